import type { Field } from './field.ts'

/** The span of the rows added so far, in echelon form. Rows can be taken back in reverse order. */
export class Basis {
  readonly #field: Field
  readonly #pivotColumns: number
  readonly #rows: Uint8Array[] = []
  readonly #pivots: number[] = []

  /** Only the first `pivotColumns` columns count towards the rank; any others are carried along. */
  constructor(field: Field, pivotColumns: number = Infinity) {
    this.#field = field
    this.#pivotColumns = pivotColumns
  }

  get rank(): number {
    return this.#rows.length
  }

  /** A copy of `row` less its part within the span. */
  reduce(row: Uint8Array): Uint8Array {
    const rest = new Uint8Array(row)
    for (let i = 0; i < this.#rows.length; i++) {
      const factor = rest[this.#pivots[i]]
      if (factor !== 0) this.#field.addScaled(rest, this.#rows[i], this.#field.neg(factor))
    }
    return rest
  }

  /** The same, without the pivots' columns, in which it has only zeros. */
  remainder(row: Uint8Array): Uint8Array {
    const rest = this.reduce(row)
    const shorter = new Uint8Array(rest.length - this.rank)
    for (let from = 0, to = 0; to < shorter.length; from++) if (!this.#pivots.includes(from)) shorter[to++] = rest[from]
    return shorter
  }

  /** Adds `row` if it is independent of the others, and says whether it was. */
  add(row: Uint8Array): boolean {
    return this.#rows.length < Math.min(row.length, this.#pivotColumns) && this.#keep(this.reduce(row))
  }

  /** Adds `row` if it is independent, and says whether it now lies in the span, carried columns and all. */
  absorb(row: Uint8Array): boolean {
    const rest = this.reduce(row)
    return this.#keep(rest) || rest.every(value => value === 0)
  }

  /** Takes a reduced row for its own, unless it has no pivot. */
  #keep(rest: Uint8Array): boolean {
    const columns = Math.min(rest.length, this.#pivotColumns)
    let pivot = 0
    while (pivot < columns && rest[pivot] === 0) pivot++
    if (pivot === columns) return false
    const scale = this.#field.inv(rest[pivot])
    for (let i = pivot; i < rest.length; i++) rest[i] = this.#field.mul(rest[i], scale)
    this.#rows.push(rest)
    this.#pivots.push(pivot)
    return true
  }

  addAll(rows: readonly Uint8Array[]): this {
    for (const row of rows) this.add(row)
    return this
  }

  /** Returns to the state in which the rank was `rank`. */
  truncate(rank: number): void {
    this.#rows.length = rank
    this.#pivots.length = rank
  }
}
