import { z } from 'zod'
import { MAX_SLOTS, MAX_SOURCE_ROWS } from '../coding/code.ts'
import { count, peerIdText } from '../format/cbor.ts'
import { MAX_PIECE_BYTES } from '../format/layout.ts'
import { manifestBytes, MAX_MANIFEST_BYTES } from '../format/manifest.ts'
import { matrixSchema, orderFormat } from '../format/repair-order.ts'
import { slotNumber } from '../format/slot-record.ts'
import { challengeSchema } from '../integrity/challenge.ts'
import type { Protocol } from './protocol.ts'

/**
 * Gives a peer a share. After `storeRequest` is answered, each bulk frame is one segment's α fragments.
 * Then come steps. Nothing is kept unless the stream reaches `commit`, whose answer means "on disk".
 */
export const STORE: Protocol = {
  id: '/weft/store/1',
  openToReaders: false,
  maxMessageBytes: MAX_MANIFEST_BYTES + 256 * 1024,
  maxBulkBytes: MAX_PIECE_BYTES,
  streamsPerAccount: 256
}

export const storeRequest = z.object({
  alpha: z.int().min(1).max(MAX_SOURCE_ROWS),
  /** Space to set aside at once; 0 if unknown. */
  expectedBytes: count,
  /** Present in a repair. Without it, the caller is the owner of an object that has no name yet. */
  manifest: manifestBytes.optional(),
  /** The share is of a vault's history, which may go a little over the quota. */
  history: z.boolean().optional()
})

const pullStep = z.object({
  step: z.literal('pull'),
  helpers: z
    .array(z.object({ peer: peerIdText, order: orderFormat.schema }))
    .min(1)
    .max(MAX_SLOTS),
  /** Makes the share's α fragments from all the helpers' fragments, in order. */
  combine: matrixSchema,
  streamChallenge: challengeSchema,
  /** There are more than d streams: find the wrong ones and do without them, in place of `combine`. */
  correct: z.boolean().optional()
})

export const pullOutcome = z.object({
  /** Positions of the helpers whose streams broke. */
  failed: z.array(count).max(MAX_SLOTS),
  /** Positions of the helpers whose streams were corrected. */
  wrong: z.array(count).max(MAX_SLOTS),
  /** Whether the share was built. */
  whole: z.boolean(),
  bytes: count
})

export type PullStep = z.infer<typeof pullStep>
export type PullOutcome = z.infer<typeof pullOutcome>

export const storeStep = z.discriminatedUnion('step', [
  // In a repair only, and in place of the pieces. Answered with a `pullOutcome`.
  pullStep,
  // After a pull. Answered with one bulk frame for each helper: its stream's proof for `streamChallenge`.
  z.object({ step: z.literal('proofs') }),
  // In a repair only. Answered with a proof, in a bulk frame.
  z.object({ step: z.literal('challenge'), challenge: challengeSchema }),
  z.object({ step: z.literal('commit'), manifest: manifestBytes, slot: slotNumber })
])

export type StoreStep = z.infer<typeof storeStep>

/** How long a holder waits for the next piece from a sender who keeps saying that it is still at work. */
export const STORE_PAUSE_MS = 60 * 60_000
/** How long a sender waits for a share to reach the disk. */
export const COMMIT_MS = 10 * 60_000
