import { z } from 'zod'
import { hex32, hexOf } from '../format/cbor.ts'
import { manifestBytes, MAX_MANIFEST_BYTES } from '../format/manifest.ts'
import type { Protocol } from './protocol.ts'

export const LOCATORS_PER_PAGE = 4096

/** Lists the caller's own objects, and nobody else's. Any number of requests, each answered in turn. */
export const LIST: Protocol = {
  id: '/weft/list/1',
  openToReaders: false,
  maxMessageBytes: MAX_MANIFEST_BYTES + 256,
  maxBulkBytes: 0,
  streamsPerAccount: 8
}

/** With `locator`, answered by `listedManifest`. Otherwise by the next `locatorPage`. */
export const listRequest = z.object({
  after: hex32.optional(),
  locator: hex32.optional(),
  /** The digest of the locators that the caller expects. If they are all that there is, the page is empty. */
  unless: hexOf(16).optional()
})

/** Ascending. A short page is the last. */
export const locatorPage = z.array(hex32).max(LOCATORS_PER_PAGE)
export const listedManifest = z.object({ manifest: manifestBytes.optional() })
