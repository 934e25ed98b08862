import { z } from 'zod'
import { MAX_SLOTS } from '../coding/code.ts'
import { version1 } from '../format/cbor.ts'
import { manifestBytes, MAX_MANIFEST_BYTES } from '../format/manifest.ts'
import { shareIdSchema } from '../format/slot-record.ts'
import type { Protocol } from './protocol.ts'

/**
 * The owner's own word to a holder that these shares have the right data. The holder then keeps its own among them as
 * it keeps one that the owner wrote, and lets go of the spares that they replace. The answer means "on disk".
 */
export const CONFIRM: Protocol = {
  id: '/weft/confirm/1',
  openToReaders: false,
  maxMessageBytes: MAX_MANIFEST_BYTES + 1024,
  maxBulkBytes: 0,
  streamsPerAccount: 16
}

export const confirmation = z.object({
  v: version1,
  manifest: manifestBytes,
  shares: z.array(shareIdSchema).max(MAX_SLOTS)
})

/** Those of the shares that the holder has, and will now keep. */
export const confirmAnswer = z.object({ held: z.array(shareIdSchema).max(MAX_SLOTS) })
