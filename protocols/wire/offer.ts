import { z } from 'zod'
import { count, hex32 } from '../format/cbor.ts'
import type { Protocol } from './protocol.ts'

/** Asks how much room a peer offers, and whose shares take it up. */
export const OFFER: Protocol = {
  id: '/weft/offer/1',
  openToReaders: false,
  maxMessageBytes: 64 * 1024,
  maxBulkBytes: 0,
  streamsPerAccount: 64
}

export const MAX_OFFER_OWNERS = 1000
export const MAX_OFFER_BYTES = 2 ** 50
const byteCount = count.max(MAX_OFFER_BYTES)

export const offerRequest = z.object({
  /** Narrows the answer to one owner. Without it, the free room is the caller's, and all owners are listed. */
  owner: hex32.optional(),
  /** The share would replace one, so the owner's replaced shares here do not stand in its way. */
  repair: z.boolean().optional(),
  /** The share would be of a vault's history, which may go a little over the quota. */
  history: z.boolean().optional()
})

export const offerAnswer = z.object({
  /** False for a peer that takes no shares at all. */
  holding: z.boolean(),
  freeBytes: count,
  /** Whether the owner's quota, and not the capacity, sets `freeBytes`. */
  quotaBound: z.boolean(),
  /** How much of that owner's is in the bin. */
  binnedBytes: byteCount,
  capacityBytes: byteCount,
  /** The largest first. `bytes` includes the bin. */
  held: z.array(z.object({ owner: hex32, bytes: byteCount, binnedBytes: byteCount.optional() })).max(MAX_OFFER_OWNERS)
})

export type Offer = z.infer<typeof offerAnswer>
