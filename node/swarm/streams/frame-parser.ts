import {
  FRAME,
  FRAME_HEADER_BYTES,
  MAX_REFUSAL_BYTES,
  Refusal,
  type Protocol
} from '../../../protocols/wire/protocol.ts'

export interface Frame {
  kind: number
  bytes: Uint8Array
}

export function frameHeader(kind: number, length: number): Uint8Array {
  return Uint8Array.of(kind, length >> 16, (length >> 8) & 0xff, length & 0xff)
}

/** Cuts a stream into frames. A frame over its protocol's limit is refused on its header alone. */
export class FrameParser {
  readonly #limits: Record<number, number | undefined>
  readonly #header = new Uint8Array(FRAME_HEADER_BYTES)
  #frame?: Frame
  #filled = 0

  constructor({ maxMessageBytes, maxBulkBytes }: Protocol) {
    this.#limits = {
      [FRAME.message]: maxMessageBytes,
      [FRAME.bulk]: maxBulkBytes,
      [FRAME.pulse]: 0,
      [FRAME.refusal]: MAX_REFUSAL_BYTES
    }
  }

  /** Whether the input so far stops inside a frame. */
  get midFrame(): boolean {
    return this.#frame !== undefined || this.#filled > 0
  }

  /** Returns how many bytes of `chunk` were payload. */
  push(chunk: Uint8Array, onFrame: (frame: Frame) => void): number {
    let payloadBytes = 0
    while (chunk.length > 0) {
      const target = this.#frame?.bytes ?? this.#header
      const taken = chunk.subarray(0, target.length - this.#filled)
      target.set(taken, this.#filled)
      this.#filled += taken.length
      chunk = chunk.subarray(taken.length)
      if (this.#frame !== undefined) payloadBytes += taken.length
      if (this.#filled < target.length) break
      this.#filled = 0
      const frame = this.#frame ?? this.#begin()
      this.#frame = this.#frame === undefined && frame.bytes.length > 0 ? frame : undefined
      if (this.#frame === undefined) onFrame(frame)
    }
    return payloadBytes
  }

  #begin(): Frame {
    const [kind, high, middle, low] = this.#header
    const length = (high << 16) | (middle << 8) | low
    if (length > (this.#limits[kind] ?? -1)) throw new Refusal('malformed')
    return { kind, bytes: Buffer.allocUnsafe(length) }
  }
}
