import { z } from 'zod'
import { bytesOf, count, hexOf } from '../format/cbor.ts'
import { objectKeySchema } from '../format/header.ts'
import type { Protocol } from './protocol.ts'

/** By the first byte of the locator. */
export const INVENTORY_BUCKETS = 256
export const ROWS_PER_MESSAGE = 512
export const MAX_INVENTORY_MESSAGES = 2048

/**
 * Compares what a peer has with what the caller expects of it, at the cost of one digest if they agree. Otherwise the
 * answer has a digest for each bucket, the caller names those that differ, and the peer sends their rows and closes.
 */
export const INVENTORY: Protocol = {
  id: '/weft/inventory/1',
  openToReaders: false,
  maxMessageBytes: 64 * 1024,
  maxBulkBytes: 0,
  streamsPerAccount: 32
}

/**
 * Which objects are meant. A holder answers for those that the caller `owns` or `keeps`, or for
 * those that the caller `holds` too. For `stored`, it names all the caller's own of which it has any share. For
 * `sealed`, it names those whose grants have keys for the caller.
 */
export const INVENTORY_SCOPES = ['owns', 'keeps', 'holds', 'stored', 'sealed'] as const
export type InventoryScope = (typeof INVENTORY_SCOPES)[number]

const digest = hexOf(16)

export const inventoryRequest = z.object({ scope: z.enum(INVENTORY_SCOPES), digest })

export const inventoryAnswer = z.object({
  /** Absent if the digests agree. */
  buckets: bytesOf(16 * INVENTORY_BUCKETS).optional(),
  /** The peer wants its shares moved elsewhere. */
  leaving: z.boolean().optional()
})

export const bucketRequest = z.array(count.max(INVENTORY_BUCKETS - 1)).max(INVENTORY_BUCKETS)

export const inventoryRow = objectKeySchema.extend({
  /** Of the manifest. It is absent where only the object's presence counts. */
  digest: digest.optional(),
  /** A share is missing or damaged, or waits for the owner's confirmation. No caller expects such a row. */
  needsAttention: z.literal(true).optional()
})
export type InventoryRow = z.infer<typeof inventoryRow>
export const inventoryRows = z.array(inventoryRow).max(ROWS_PER_MESSAGE)
