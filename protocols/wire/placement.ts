import { z } from 'zod'
import { MAX_SLOTS } from '../coding/code.ts'
import { hex32 } from '../format/cbor.ts'
import { manifestBytes, MAX_MANIFEST_BYTES } from '../format/manifest.ts'
import { shareIdSchema } from '../format/slot-record.ts'
import { tombstoneFormat } from '../format/tombstone.ts'
import type { Protocol } from './protocol.ts'

/**
 * Tells a holder the news of one object, and gets back what it knows once that is on its disk.
 * Having a valid manifest, or being the owner or a keeper, is what entitles the caller to the holder's.
 */
export const PLACEMENT: Protocol = {
  id: '/weft/placement/1',
  openToReaders: false,
  maxMessageBytes: MAX_MANIFEST_BYTES + 1024,
  maxBulkBytes: 0,
  streamsPerAccount: 128
}

/** As an answer, it is empty from a peer that holds nothing of the object. */
export const news = z.object({
  manifest: manifestBytes.optional(),
  tombstone: tombstoneFormat.schema.optional(),
  /** In an answer to the owner: the manifest is of shares in the bin. */
  binned: z.literal(true).optional(),
  /** In place of either, from an owner who knows no more of its object than this. */
  locator: hex32.optional(),
  /** With a locator, from a keeper. */
  owner: hex32.optional(),
  /**
   * With a manifest, the owner's own word that these shares have the right data. The holder answers with those that it
   * has. It keeps them as it keeps one that the owner wrote, and lets go of the spares that they replace.
   */
  confirmed: z.array(shareIdSchema).max(MAX_SLOTS).optional()
})

export type News = z.infer<typeof news>
