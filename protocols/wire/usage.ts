import { z } from 'zod'
import { count, hex32, version1 } from '../format/cbor.ts'
import type { Protocol } from './protocol.ts'

/** Asks a peer how much room it offers, and whose shares take it up. */
export const USAGE: Protocol = {
  id: '/weft/usage/1',
  openToReaders: false,
  maxMessageBytes: 64 * 1024,
  maxBulkBytes: 0,
  streamsPerAccount: 8
}

export const MAX_USAGE_OWNERS = 1000
export const MAX_USAGE_BYTES = 2 ** 50
const byteCount = count.max(MAX_USAGE_BYTES)

export const usageRequest = z.object({ v: version1 })

export type UsageAnswer = z.infer<typeof usageAnswer>
export const usageAnswer = z.object({
  capacityBytes: byteCount,
  held: z.array(z.object({ owner: hex32, bytes: byteCount })).max(MAX_USAGE_OWNERS)
})
