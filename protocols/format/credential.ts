import { peerIdFromString } from '@libp2p/peer-id'
import { z } from 'zod'
import { toHex } from './bytes.ts'
import { count, hex32, lenient, peerIdText, version1 } from './cbor.ts'
import type { Swarm } from './genesis.ts'
import { addressSchema, admissionFormat, isAdmittedTo, type Admission, type Invite, type Role } from './invite.ts'
import { keyPairFromSeed, type KeyPair } from './keys.ts'
import { memberName } from './member-name.ts'
import { signedFormat, type Signed } from './signed.ts'
import { WIRE_LEVEL } from './wire-level.ts'

export const MAX_PEER_ADDRESSES = 12
export const MAX_CARD_BYTES = 8192

const membershipFormat = signedFormat('membership', z.object({ v: version1, member: hex32 }), 256)
const certificateFormat = signedFormat<Credential['certificate']['value']>(
  'certificate',
  z.object({ v: version1, invite: hex32, peer: peerIdText, name: lenient(memberName) }),
  384
)

/** The chain from a steward to a peer: steward → invite key → member key → peer. */
export interface Credential {
  admission: Signed<Admission>
  membership: Signed<{ v: 1; member: string }>
  /** `name` is the machine's. Formats 1 and 2 give none. */
  certificate: Signed<{ v: 1; invite: string; peer: string; name?: string }>
}

/** The part of the chain that ends at the member. It is public, and of use only with the member's key. */
export type Enrolment = Pick<Credential, 'admission' | 'membership'>

export const enrolmentSchema = z.object({ admission: admissionFormat.schema, membership: membershipFormat.schema })

export const credentialSchema: z.ZodType<Credential> = enrolmentSchema.extend({ certificate: certificateFormat.schema })

export function enrol({ admission, seed }: Pick<Invite, 'admission' | 'seed'>, member: string): Enrolment {
  return { admission, membership: membershipFormat.sign({ v: 1, member }, keyPairFromSeed(seed)) }
}

export function certify(
  { admission, membership }: Enrolment,
  member: KeyPair,
  peer: string,
  name?: string
): Credential {
  const certificate = certificateFormat.sign({ v: 1, invite: admission.value.invite, peer, name }, member)
  return { admission, membership, certificate }
}

export function isEnrolmentOf(member: string, { admission, membership }: Enrolment, swarm: Swarm): boolean {
  return (
    membership.value.member === member &&
    isAdmittedTo(admission, swarm) &&
    membershipFormat.isSignedBy(membership, admission.value.invite)
  )
}

/** Who a peer is. */
export interface Identity {
  peer: string
  member: string
  invite: string
  role: Role
}

export function identityOf({ admission, membership, certificate }: Credential): Identity {
  return {
    peer: certificate.value.peer,
    member: membership.value.member,
    invite: admission.value.invite,
    role: admission.value.role
  }
}

/** Whose allowance a peer uses. Readers can make member keys at will, so all who share an invite count as one. */
export function accountOf({ role, member, invite }: Identity): string {
  return role === 'reader' ? invite : member
}

export function isValidCredential(credential: Credential, swarm: Swarm): boolean {
  const { member, invite } = identityOf(credential)
  return (
    credential.certificate.value.invite === invite &&
    isEnrolmentOf(member, credential, swarm) &&
    certificateFormat.isSignedBy(credential.certificate, member)
  )
}

/** A peer's credential and addresses, signed by the peer. A higher sequence number replaces a lower one. */
export type Card = Signed<{
  v: 1
  credential: Credential
  addresses: string[]
  /** When it was signed, if the peer's clock is right. */
  sequence: number
  /** Which protocols the peer speaks. Format 1 gives none. */
  level?: number
  /** The percentage of recent days for which the peer has been online, by its own account. */
  uptime?: number
  /** The name that its operator has chosen, and since when. Among a member's peers, the latest choice counts. */
  name?: string
  namedAt?: number
  /** The X25519 key to which owners seal the keys of what its member keeps. Absent if it does not keep for others. */
  keepingKey?: string
  /** The X25519 key to which its member seals the secret of a new era. */
  machineKey?: string
  /** The recovery key is not on it. */
  keyless?: true
  /** Its member wants the swarm's keepers. Objects do not show that if there were none to be had. */
  wantsKeepers?: true
  /** Its operator has run `weft leave`. */
  left?: true
  /** It has not been started since `weft join`, as when a recovery was only tried out. */
  justJoined?: true
}>

export { WIRE_LEVEL }

/** How a peer's release compares with this one. Nothing if the two can talk. */
export function otherRelease({ value: { level = 1 } }: Card): 'older' | 'newer' | undefined {
  if (level === WIRE_LEVEL) return undefined
  return level < WIRE_LEVEL ? 'older' : 'newer'
}

export const cardFormat = signedFormat<Card['value']>(
  'card',
  z.object({
    v: version1,
    credential: credentialSchema,
    addresses: z.array(addressSchema).max(MAX_PEER_ADDRESSES),
    sequence: count,
    level: lenient(count),
    uptime: lenient(count.max(100)),
    name: lenient(memberName),
    namedAt: lenient(count),
    keepingKey: lenient(z.string().regex(/^[0-9a-f]{64}$/)),
    machineKey: lenient(z.string().regex(/^[0-9a-f]{64}$/)),
    keyless: lenient(z.literal(true)),
    wantsKeepers: lenient(z.literal(true)),
    left: lenient(z.literal(true)),
    justJoined: lenient(z.literal(true))
  }),
  MAX_CARD_BYTES
)

export function isValidCard(card: Card, swarm: Swarm): boolean {
  try {
    const key = peerIdFromString(identityOf(card.value.credential).peer).publicKey
    return (
      key !== undefined &&
      cardFormat.isSignedBy(card, toHex(key.raw)) &&
      isValidCredential(card.value.credential, swarm)
    )
  } catch {
    return false
  }
}

/** A peer, by its newest card. */
export interface KnownPeer extends Identity {
  card: Card
}
