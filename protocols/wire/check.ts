import { MAX_SOURCE_ROWS } from '../coding/code.ts'
import { bytesOf } from '../format/cbor.ts'
import { FINGERPRINT_BYTES } from '../integrity/fingerprint.ts'
import type { Protocol } from './protocol.ts'
import { shareRequest } from './read.ts'

/** Asks for a fingerprint of each of a share's α fragments, over all its segments. They come in one bulk frame. */
export const CHECK: Protocol = {
  id: '/weft/check/1',
  openToReaders: true,
  maxMessageBytes: 1024,
  maxBulkBytes: MAX_SOURCE_ROWS * FINGERPRINT_BYTES,
  streamsPerAccount: 16
}

export const checkRequest = shareRequest.extend({ seed: bytesOf(32) })

/** A holder reads this many bytes in a millisecond for one account's checks. */
export const CHECK_BYTES_PER_MS = 100_000
