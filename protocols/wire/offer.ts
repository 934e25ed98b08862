import { z } from 'zod'
import { count, hex32 } from '../format/cbor.ts'
import type { Protocol } from './protocol.ts'

/** Asks how much a peer would hold for an owner. */
export const OFFER: Protocol = {
  id: '/weft/offer/1',
  openToReaders: false,
  maxMessageBytes: 256,
  maxBulkBytes: 0,
  streamsPerAccount: 64
}

export const offerRequest = z.object({
  owner: hex32,
  /** The share would replace one, so the owner's spares here do not stand in its way. */
  repair: z.boolean().optional()
})

export const offerAnswer = z.object({
  /** False for a peer that takes no shares at all. */
  holding: z.boolean(),
  freeBytes: count,
  /** Whether the owner's quota, and not the capacity, sets `freeBytes`. */
  quotaBound: z.boolean()
})

export type Offer = z.infer<typeof offerAnswer>
