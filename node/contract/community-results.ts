// What the operations on members and invites answer. The command line imports only types from here.
import { z } from 'zod'
import { count, flag, text, texts } from './results.ts'

export type InviteInfo = z.infer<typeof inviteInfo>
export const inviteInfo = z.object({
  /** Its public key, by which it can be revoked. It admits nobody. */
  key: text,
  name: text.nullable(),
  /** A reader's invite is never `used`, since it can be used again. */
  state: z.enum(['open', 'used', 'expired', 'revoked']),
  reader: flag,
  issuedAt: count.nullable(),
  expiresAt: count.nullable(),
  /** Who has joined with it. */
  member: text.nullable()
})

export type MemberMeant = z.infer<typeof memberMeant>
/** Whom a revocation or an appointment is about. `member` is null for an invite that no member has used. */
export const memberMeant = z.object({ member: text.nullable(), name: text.nullable(), peers: texts })

export const reconnection = z.object({
  peersOnline: count,
  /** Some peer knows this one's invite as another member's. */
  inviteDisputed: flag,
  /** Why the peers that answered turn this one away, if all do. */
  refusal: text.optional()
})

export type MemberUsage = z.infer<typeof memberUsage>
export const memberUsage = z.object({
  member: text,
  name: text.nullable(),
  mine: flag,
  left: flag,
  /** A revoked member is listed for as long as its shares take room. */
  revoked: flag,
  /** What it offers, and holds for everyone. Null if none of its peers has ever said. */
  capacityBytes: count.nullable(),
  heldBytes: count.nullable(),
  /** What its objects take up, as their holders say. */
  storedBytes: count,
  /** The part of that which is in their bins. */
  binnedBytes: count,
  /** The part of recent days for which it was online, from 0 to 1. Null during its first day. */
  uptime: z.number().nullable(),
  /** The fields that rest on that member's own word. */
  claimed: texts,
  /** What this peer knows for itself: the shares of mine that it should have, and those of its objects that are here. */
  holdsForMeBytes: count,
  heldHereBytes: count,
  /** When it last said how much it holds. */
  asOf: count.nullable()
})

export const ownObject = z.object({
  id: text,
  name: text.nullable(),
  /** For a version of a vault: when its content was as it shows. */
  versionAt: count.optional(),
  isShare: flag.optional()
})
