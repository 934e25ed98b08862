import type { Code } from '../../../protocols/coding/code.ts'
import { multiplyRows } from '../../../protocols/coding/kernel.ts'
import { express, type Matrix } from '../../../protocols/coding/matrix.ts'
import type { Fragment } from './segment-fetch.ts'

/**
 * Computes fixed target rows from whichever fragments are at hand. Most segments come from the same ones, so the last
 * matrix is kept.
 */
export class Mixer {
  readonly #code: Code
  readonly #targets: Matrix
  #rows: Matrix = []
  #matrix: Matrix = []

  constructor(code: Code, targets: Matrix) {
    this.#code = code
    this.#targets = targets
  }

  /** The first `width` bytes of each target, end to end. The fragments' rows span the source. */
  mix(fragments: ReadonlyArray<Pick<Fragment, 'row' | 'bytes'>>, width: number): Uint8Array {
    if (fragments.length !== this.#rows.length || fragments.some(({ row }, i) => row !== this.#rows[i])) {
      const rows = fragments.map(({ row }) => row)
      const matrix = express(this.#code.field, this.#targets, rows)
      if (matrix === undefined) throw new RangeError('the fragments do not span the source')
      this.#rows = rows
      this.#matrix = matrix
    }
    const copies = this.#matrix.map(row => (row.reduce((sum, value) => sum + value, 0) === 1 ? row.indexOf(1) : -1))
    if (!copies.includes(-1)) return Buffer.concat(copies.map(i => fragments[i].bytes.subarray(0, width)))
    return multiplyRows(
      this.#matrix,
      fragments.map(({ bytes }) => bytes.subarray(0, width))
    )
  }
}
