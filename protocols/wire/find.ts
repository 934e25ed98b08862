import { z } from 'zod'
import { MAX_SLOTS } from '../coding/code.ts'
import { accessProofSchema } from '../format/access-proof.ts'
import { manifestBytes, MAX_MANIFEST_BYTES } from '../format/manifest.ts'
import { recordFormat, shareIdSchema } from '../format/slot-record.ts'
import { tombstoneFormat } from '../format/tombstone.ts'
import type { Protocol } from './protocol.ts'

/** Asks what a peer has under a locator. It sends one findAnswer per owner, and closes. */
export const FIND: Protocol = {
  id: '/weft/find/1',
  openToReaders: true,
  maxMessageBytes: MAX_MANIFEST_BYTES + 4096,
  maxBulkBytes: 0,
  streamsPerAccount: 128
}

export const MAX_FIND_ANSWERS = 32

export const findRequest = z.object({ proof: accessProofSchema })

export const findAnswer = z.union([
  z.object({
    manifest: manifestBytes,
    /** Those that the owner wrote or confirmed come first, and then the oldest. */
    shares: z.array(shareIdSchema).max(2 * MAX_SLOTS),
    /** The records of those shares that the manifest no longer names. */
    spares: z.array(recordFormat.schema).max(MAX_SLOTS).optional(),
    /** Those of the shares that the owner has confirmed. */
    confirmed: z
      .array(shareIdSchema)
      .max(2 * MAX_SLOTS)
      .optional()
  }),
  z.object({ tombstone: tombstoneFormat.schema })
])

export type FindAnswer = z.infer<typeof findAnswer>
