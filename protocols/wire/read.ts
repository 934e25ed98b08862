import { z } from 'zod'
import { MAX_SOURCE_ROWS } from '../coding/code.ts'
import { accessProofSchema } from '../format/access-proof.ts'
import { bytesUpTo, count, hex32 } from '../format/cbor.ts'
import { MAX_PIECE_BYTES } from '../format/layout.ts'
import { shareIdSchema, slotNumber } from '../format/slot-record.ts'
import type { Protocol } from './protocol.ts'

/**
 * Reads from one share. After `shareRequest` come any number of `pieceRequest`s, answered in order: by a bulk
 * frame with the fragments end to end, tags included, or by an empty message if the disk has damaged them.
 */
export const READ: Protocol = {
  id: '/weft/read/1',
  openToReaders: true,
  maxMessageBytes: 1024,
  maxBulkBytes: MAX_PIECE_BYTES,
  streamsPerAccount: 128
}

/**
 * Names one share. A holder that has another share in that slot refuses with `stale`; one that has none, with `lost`.
 */
export const shareRequest = z.object({ proof: accessProofSchema, owner: hex32, slot: slotNumber, share: shareIdSchema })

export type ShareRequest = z.infer<typeof shareRequest>

export const pieceRequest = z.object({
  segment: count,
  /** Ascending. */
  fragments: z.array(count).min(1).max(MAX_SOURCE_ROWS),
  /** A coefficient for each of `fragments`. If present, only their sum is sent. */
  mix: bytesUpTo(MAX_SOURCE_ROWS).optional()
})
