import { z } from 'zod'
import { bytesOf, bytesUpTo } from '../format/cbor.ts'
import { objectKeySchema } from '../format/header.ts'
import { shareIdSchema, slotNumber } from '../format/slot-record.ts'
import { MAX_SPOT_PROOF_BYTES, SAMPLED_BLOCKS } from '../integrity/challenge.ts'
import type { Protocol } from './protocol.ts'

export const SPOTS_PER_MESSAGE = 16
export const MAX_SPOT_MESSAGES = 64

/** Small challenges to many shares, from their owner or a keeper. Each message is answered in turn, spot for spot. */
export const SPOT: Protocol = {
  id: '/weft/spot/1',
  openToReaders: false,
  maxMessageBytes: SPOTS_PER_MESSAGE * (MAX_SPOT_PROOF_BYTES + 64),
  maxBulkBytes: 0,
  streamsPerAccount: 16
}

const spot = objectKeySchema.extend({
  slot: slotNumber,
  share: shareIdSchema,
  seed: bytesOf(32),
  blocks: z.int().min(1).max(SAMPLED_BLOCKS)
})

export type Spot = z.infer<typeof spot>

export const spotRequest = z.array(spot).max(SPOTS_PER_MESSAGE)

/** A proof, or why there is none. */
const answer = z.union([bytesUpTo(MAX_SPOT_PROOF_BYTES), z.enum(['lost', 'stale'])])
export type SpotAnswer = z.infer<typeof answer>
export const spotAnswers = z.array(answer).max(SPOTS_PER_MESSAGE)
