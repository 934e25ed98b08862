import type { Code } from '../../../protocols/coding/code.ts'
import { multiplyInto, splitRows } from '../../../protocols/coding/kernel.ts'
import type { Matrix } from '../../../protocols/coding/matrix.ts'
import { fragmentBytesFor } from '../../../protocols/format/layout.ts'
import type { Tagger } from '../../../protocols/integrity/tags.ts'

/** Turns a segment's source rows into one piece for each slot: its α fragments, tags included. */
export function encodeSegment(
  code: Code,
  slotRows: readonly Matrix[],
  tagger: Tagger,
  segment: number,
  source: Uint8Array
): Uint8Array[] {
  const rows = splitRows(source, code.sourceRows)
  const rowBytes = rows[0].length
  const matrix = slotRows.flat()
  const pieces = slotRows.map(() => Buffer.allocUnsafe(code.spec.alpha * fragmentBytesFor(rowBytes)))
  const fragments = pieces.flatMap(piece => splitRows(piece, code.spec.alpha))
  multiplyInto(matrix, rows, fragments)
  multiplyInto(
    matrix,
    tagger.tagSource(segment, rows),
    fragments.map(fragment => fragment.subarray(rowBytes))
  )
  return pieces
}

/** Gathers chunks of any size into payloads of one size, the last excepted. */
export class Segmenter {
  readonly #buffer: Uint8Array
  readonly #emit: (payload: Uint8Array) => Promise<void>
  readonly #opening: () => Uint8Array
  #filled = 0

  /** `emit` must be done with a payload when it resolves. Each payload starts with the bytes of `opening`. */
  constructor(
    segmentBytes: number,
    emit: (payload: Uint8Array) => Promise<void>,
    opening: () => Uint8Array = () => new Uint8Array(0)
  ) {
    this.#buffer = Buffer.allocUnsafe(segmentBytes)
    this.#emit = emit
    this.#opening = opening
  }

  async write(chunk: Uint8Array): Promise<void> {
    while (chunk.length > 0) {
      if (this.#filled === 0) this.#take(this.#opening())
      chunk = chunk.subarray(this.#take(chunk))
      if (this.#filled === this.#buffer.length) await this.flush()
    }
  }

  async flush(): Promise<void> {
    if (this.#filled > 0) await this.#emit(this.#buffer.subarray(0, this.#filled))
    this.#filled = 0
  }

  #take(chunk: Uint8Array): number {
    const taken = chunk.subarray(0, this.#buffer.length - this.#filled)
    this.#buffer.set(taken, this.#filled)
    this.#filled += taken.length
    return taken.length
  }
}
