import { z } from 'zod'
import { hex32 } from '../format/cbor.ts'
import { cardFormat, MAX_CARD_BYTES } from '../format/credential.ts'

/**
 * Negotiated as the connection's security protocol: a Noise handshake, then the dialler's greeting and
 * the listener's answer. No stream multiplexer starts before both have passed.
 */
export const ADMIT_ID = '/weft/admit/1'
export const MAX_GREETING_BYTES = MAX_CARD_BYTES + 128

export const DENIALS = ['other-swarm', 'not-invited', 'invite-used', 'revoked', 'too-many-peers'] as const
export type Denial = (typeof DENIALS)[number]

export const greeting = z.object({ swarm: hex32, card: cardFormat.schema })
export const answer = z.union([z.object({ card: cardFormat.schema }), z.object({ denied: z.enum(DENIALS) })])
