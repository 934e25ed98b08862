import { z } from 'zod'
import { manifestBytes, MAX_MANIFEST_BYTES } from '../format/manifest.ts'
import { tombstoneFormat } from '../format/tombstone.ts'
import type { Protocol } from './protocol.ts'

/**
 * Tells a holder the news of one object, and gets back what it knows once that is on its disk.
 * Having a valid manifest is what entitles the caller to a newer one.
 */
export const PLACEMENT: Protocol = {
  id: '/weft/placement/1',
  openToReaders: false,
  maxMessageBytes: MAX_MANIFEST_BYTES + 256,
  maxBulkBytes: 0,
  streamsPerAccount: 128
}

/** As an answer, it is empty from a peer that holds nothing of the object. */
export const news = z.object({ manifest: manifestBytes.optional(), tombstone: tombstoneFormat.schema.optional() })

export type News = z.infer<typeof news>
