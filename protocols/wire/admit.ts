import { z } from 'zod'
import { count, hex32, peerIdText, version1 } from '../format/cbor.ts'
import { cardFormat, enrolmentSchema, MAX_CARD_BYTES } from '../format/credential.ts'
import { admissionFormat } from '../format/invite.ts'
import { signedFormat } from '../format/signed.ts'

/**
 * Negotiated as the connection's security protocol: a Noise handshake, then the dialler's greeting and
 * the listener's answer. No stream multiplexer starts before both have passed.
 */
export const ADMIT_ID = '/weft/admit/1'
export const MAX_GREETING_BYTES = MAX_CARD_BYTES + 128

const DENIALS = [
  'other-swarm',
  'not-invited',
  'invite-used',
  'revoked',
  'retired',
  'too-many-peers',
  'too-many-machines',
  'other-release'
] as const
export type Denial = (typeof DENIALS)[number]

export const greeting = z.object({ swarm: hex32, card: cardFormat.schema })
export const answer = z.union([
  z.object({ card: cardFormat.schema }),
  // With `other-release` comes the listener's card, so that the dialler can tell which of them is behind.
  z.object({ denied: z.enum(DENIALS), by: cardFormat.schema.optional() })
])

/**
 * Shows that the dialler has a member's key or an invite's. It names both ends, whom the handshake has authenticated, so
 * it is of no use on another connection.
 */
export const claimFormat = signedFormat(
  'claim',
  z.object({ v: version1, swarm: hex32, key: hex32, from: peerIdText, to: peerIdText }),
  512
)

/** Sent in place of a greeting by one who has no credential yet. After the answer, the connection ends. */
export const claim = z.object({ claim: claimFormat.schema })
export const opening = z.union([greeting, claim])

/** The weakest first. */
export const CLAIM_DENIALS = ['unknown', 'other-release', 'expired', 'used', 'revoked'] as const
export type ClaimAnswer = z.infer<typeof claimAnswer>
/** The answering peer's wire level. Format 2 gives none. */
const answering = z.object({ level: count.optional() })
export const claimAnswer = z.union([
  answering.extend({ enrolment: enrolmentSchema }),
  answering.extend({ admission: admissionFormat.schema }),
  answering.extend({ denied: z.enum(CLAIM_DENIALS) })
])
