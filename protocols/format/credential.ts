import { peerIdFromString } from '@libp2p/peer-id'
import { z } from 'zod'
import { toHex } from './bytes.ts'
import { count, hex32, lenient, peerIdText, version1 } from './cbor.ts'
import type { Swarm } from './genesis.ts'
import { addressSchema, admissionFormat, isAdmittedTo, type Admission, type Invite, type Role } from './invite.ts'
import { keyPairFromSeed, type KeyPair } from './keys.ts'
import { signedFormat, type Signed } from './signed.ts'

export const MAX_PEER_ADDRESSES = 12
export const MAX_CARD_BYTES = 8192

const membershipFormat = signedFormat('membership', z.object({ v: version1, member: hex32 }), 256)
const certificateFormat = signedFormat('certificate', z.object({ v: version1, invite: hex32, peer: peerIdText }), 256)

/** The chain from a steward to a peer: steward → invite key → member key → peer. */
export interface Credential {
  admission: Signed<Admission>
  membership: Signed<{ v: 1; member: string }>
  certificate: Signed<{ v: 1; invite: string; peer: string }>
}

export const credentialSchema: z.ZodType<Credential> = z.object({
  admission: admissionFormat.schema,
  membership: membershipFormat.schema,
  certificate: certificateFormat.schema
})

export function redeemInvite(invite: Invite, member: KeyPair, peer: string): Credential {
  return {
    admission: invite.admission,
    membership: membershipFormat.sign({ v: 1, member: member.publicKey }, keyPairFromSeed(invite.seed)),
    certificate: certificateFormat.sign({ v: 1, invite: invite.admission.value.invite, peer }, member)
  }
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
    isAdmittedTo(credential.admission, swarm) &&
    membershipFormat.isSignedBy(credential.membership, invite) &&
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
  /** Which protocols the peer speaks. The first release gives none. */
  level?: number
  /** The percentage of recent days for which the peer has been online, by its own account. */
  uptime?: number
}>

export const PEER_LEVEL = 2

/** Whether a peer keeps spares, and answers for many shares at once. */
export function isUpgraded(card: Card | undefined): boolean {
  return (card?.value.level ?? 1) >= 2
}

export const cardFormat = signedFormat<Card['value']>(
  'card',
  z.object({
    v: version1,
    credential: credentialSchema,
    addresses: z.array(addressSchema).max(MAX_PEER_ADDRESSES),
    sequence: count,
    level: lenient(count),
    uptime: lenient(count.max(100))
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
