import { Basis } from '../coding/basis.ts'
import type { Field } from '../coding/field.ts'
import { express, type Matrix } from '../coding/matrix.ts'

/**
 * What a fragment claims: its row times the source equals its value. It is held as one array, the row and then
 * the value. The value may be the fragment itself, or any linear image of it, such as its fingerprint.
 */
export type Equation = Uint8Array

export function equation (row: Uint8Array, value: Uint8Array): Equation {
  const joined = new Uint8Array(row.length + value.length)
  joined.set(row)
  joined.set(value, row.length)
  return joined
}

/** Equations in `unknowns` source rows that do not contradict each other. */
export class LinearSystem {
  readonly #basis: Basis
  readonly #unknowns: number

  constructor (field: Field, unknowns: number) {
    this.#basis = new Basis(field, unknowns)
    this.#unknowns = unknowns
  }

  get rank (): number {
    return this.#basis.rank
  }

  get decodable (): boolean {
    return this.#basis.rank === this.#unknowns
  }

  /** Adds all of them, or none if that would be a contradiction. Says which. */
  tryAdd (equations: readonly Equation[]): boolean {
    const before = this.#basis.rank
    const consistent = equations.every(each => this.#basis.add(each) || this.#basis.reduce(each).every(value => value === 0))
    if (!consistent) this.#basis.truncate(before)
    return consistent
  }

  /** Returns to the state in which the rank was `rank`. */
  truncate (rank: number): void {
    this.#basis.truncate(rank)
  }
}

/** Whether the rows decode, and still do with any one of them left out (Gaeta and Grangetto, Definition 2.1). */
export function isCertain (field: Field, rows: Matrix): boolean {
  const basis = new Basis(field)
  const needed = rows.map(row => basis.add(row))
  const spare = rows.filter((_, i) => !needed[i])
  if (spare.length === 0 || basis.rank < rows[0].length) return false
  // A basis row can be left out exactly if some spare row depends on it.
  const uses = express(field, spare, rows.filter((_, i) => needed[i])) ?? []
  return uses[0].every((_, column) => uses.some(use => use[column] !== 0))
}
