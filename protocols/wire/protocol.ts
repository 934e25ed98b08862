import { z } from 'zod'

/** A libp2p protocol of Weft's, and the limits that every stream of it is held to. */
export interface Protocol {
  readonly id: string
  /** Whether a reader may open it. */
  readonly openToReaders: boolean
  readonly maxMessageBytes: number
  readonly maxBulkBytes: number
  /** Streams that one member, or all the readers of one invite, may have open at once. */
  readonly streamsPerAccount: number
}

/** Every frame is a kind (1 byte), a length (3 bytes, big-endian) and that many bytes. */
export const FRAME = {
  /** CBOR. */
  message: 0,
  /** Raw bytes. */
  bulk: 1,
  /** Empty: the sender is still at work. */
  pulse: 2,
  /** One of `REFUSALS`, in ASCII. It ends the stream. */
  refusal: 3
} as const

export const FRAME_HEADER_BYTES = 4
export const MAX_REFUSAL_BYTES = 32

/** All that a peer ever says about a failure. `unavailable` is the holder's own trouble, and counts as offline. */
export const REFUSALS = [
  'malformed',
  'not-allowed',
  'busy',
  'unavailable',
  'no-space',
  'over-quota',
  'deleted',
  'superseded',
  'lost',
  'stale'
] as const
export type RefusalReason = (typeof REFUSALS)[number]

/** Thrown by a handler to refuse, and again on the other side of the stream. */
export class Refusal extends Error {
  override readonly name = 'Refusal'
  readonly reason: RefusalReason

  constructor(reason: RefusalReason) {
    super(`refused: ${reason}`)
    this.reason = reason
  }
}

export function refusalOf(error: unknown): RefusalReason | undefined {
  return error instanceof Refusal ? error.reason : undefined
}

/** A message that only says "done". */
export const done = z.object({})
