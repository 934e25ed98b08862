import { z } from 'zod'
import { hex32, version1 } from '../format/cbor.ts'
import { addressSchema } from '../format/invite.ts'
import { signedFormat } from '../format/signed.ts'
import type { Protocol } from './protocol.ts'

/**
 * Finds out whether two connections to one peer end in two processes, and proves it to both. The witness holds this
 * conversation on each: `runRequest`, answered by `runAnswer`; and if the runs differ, the other's challenge in a
 * `signRequest`, answered by `signOfLife`; then the other's `signOfLife`. A witness cannot make that up or replay it.
 */
export const COPIES: Protocol = {
  id: '/weft/copies/1',
  openToReaders: false,
  maxMessageBytes: 1024,
  maxBulkBytes: 0,
  streamsPerAccount: 8
}

export const runRequest = z.object({ v: version1 })

/** `run` is drawn when the peer starts, and `challenge` for each conversation. */
export const runAnswer = z.object({ run: hex32, challenge: hex32 })

export const signRequest = z.object({ challenge: hex32 })

/** Signed with the peer key. */
export const signOfLifeFormat = signedFormat(
  'sign-of-life',
  z.object({
    v: version1,
    run: hex32,
    challenge: hex32,
    /** Helps the operator to find the copy. */
    address: addressSchema.optional()
  }),
  768
)

export const signOfLife = z.object({ sign: signOfLifeFormat.schema })
