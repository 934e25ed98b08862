import { z } from 'zod'
import { hex32 } from '../format/cbor.ts'
import type { Protocol } from './protocol.ts'

export const LOCATORS_PER_ANNOUNCEMENT = 1024

/** Files the caller in the DHT as a holder of many locators at once. It is answered with an empty message. */
export const ANNOUNCE: Protocol = {
  id: '/weft/announce/1',
  openToReaders: false,
  maxMessageBytes: 36 * LOCATORS_PER_ANNOUNCEMENT,
  maxBulkBytes: 0,
  streamsPerAccount: 8
}

export const announcement = z.array(hex32).max(LOCATORS_PER_ANNOUNCEMENT)
