import { z } from 'zod'
import { bytesOf, count, hex32, peerIdText, version1 } from '../format/cbor.ts'
import { signedFormat } from '../format/signed.ts'
import { tombstoneFormat } from '../format/tombstone.ts'
import type { Protocol } from './protocol.ts'

export const BIN_MS = 30 * 24 * 60 * 60_000
export const BIN_ROWS_PER_MESSAGE = 256
export const MAX_BIN_MESSAGES = 4096
export const LOCATORS_PER_EMPTYING = 2048

/**
 * What a holder has in its bin of the caller's member. For `list`, it sends rows, and ends with none. For `empty`, it
 * sends a nonce, and then answers each emptying until the caller closes. For `time`, it shows its clock, by which the
 * caller judges its own.
 */
export const BIN: Protocol = {
  id: '/weft/bin/1',
  openToReaders: false,
  maxMessageBytes: 256 * 1024,
  maxBulkBytes: 0,
  streamsPerAccount: 16
}

export const binRequest = z.object({ action: z.enum(['list', 'empty', 'time']) })

export const timeAnswer = z.object({ now: count })

/** One object's shares in one holder's bin. */
export type BinRow = z.infer<typeof binRow>
const binRow = z.object({
  locator: hex32,
  /** The room that they take. */
  bytes: count,
  /** How long the latest of them has been there, by the holder's clock. */
  ageMs: count,
  /** The object lives on, and these shares have been rebuilt elsewhere. */
  replaced: z.literal(true).optional(),
  /** Absent if they were replaced, or the holder has lost it. */
  tombstone: tombstoneFormat.schema.optional()
})
export const binRows = z.array(binRow).max(BIN_ROWS_PER_MESSAGE)

export const binNonce = z.object({ nonce: bytesOf(16) })

/** Only the member key signs it. It names the holder and its nonce, so it is of no use a second time. */
export const emptyingFormat = signedFormat(
  'emptying',
  z.object({
    v: version1,
    holder: peerIdText,
    nonce: bytesOf(16),
    locators: z.array(hex32).max(LOCATORS_PER_EMPTYING),
    /** Shares that have been in the bin for less stay. */
    olderThanMs: count
  }),
  128 * 1024
)
export const emptyingRequest = z.object({ emptying: emptyingFormat.schema })
export const emptyingAnswer = z.object({ freedBytes: count })
