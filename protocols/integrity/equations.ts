import { Basis } from '../coding/basis.ts'
import { BitBasis } from '../coding/bit-basis.ts'
import type { Field } from '../coding/field.ts'
import type { Matrix } from '../coding/matrix.ts'

/**
 * What a fragment claims: its row times the source equals its value. It is held as one array, the row and then
 * the value. The value may be the fragment itself, or any linear image of it, such as its fingerprint.
 */
export type Equation = Uint8Array

export function equation(row: Uint8Array, value: Uint8Array): Equation {
  const joined = new Uint8Array(row.length + value.length)
  joined.set(row)
  joined.set(value, row.length)
  return joined
}

/** Equations in `unknowns` source rows that do not contradict each other. */
export class LinearSystem {
  readonly #basis: Basis | BitBasis
  readonly #unknowns: number

  constructor(field: Field, unknowns: number) {
    this.#basis = field.order === 2 ? new BitBasis(unknowns) : new Basis(field, unknowns)
    this.#unknowns = unknowns
  }

  get rank(): number {
    return this.#basis.rank
  }

  get decodable(): boolean {
    return this.#basis.rank === this.#unknowns
  }

  /** Adds all of them, or none if that would be a contradiction. Says which. */
  tryAdd(equations: readonly Equation[]): boolean {
    const before = this.#basis.rank
    const consistent = equations.every(each => this.#basis.absorb(each))
    if (!consistent) this.#basis.truncate(before)
    return consistent
  }

  /** Returns to the state in which the rank was `rank`. */
  truncate(rank: number): void {
    this.#basis.truncate(rank)
  }
}

/**
 * Whether, with any one of `groups` left out, the rest either decode or pass `excused`. The groups must not contradict
 * each other. Each half is added once for all the omissions in the other, so n groups cost at most n log n additions.
 */
export function decodesWithoutAny(
  field: Field,
  unknowns: number,
  groups: ReadonlyArray<readonly Equation[]>,
  excused: (rest: LinearSystem) => boolean
): boolean {
  const system = new LinearSystem(field, unknowns)
  const addThenOmit = (added: typeof groups, omitted: typeof groups): boolean => {
    const before = system.rank
    for (let i = 0; i < added.length && !system.decodable; i++) system.tryAdd(added[i])
    const holds = system.decodable || omitEach(omitted)
    system.truncate(before)
    return holds
  }
  const omitEach = (some: typeof groups): boolean => {
    if (some.length <= 1) return excused(system)
    const left = some.slice(0, some.length >> 1)
    const right = some.slice(some.length >> 1)
    return addThenOmit(left, right) && addThenOmit(right, left)
  }
  return omitEach(groups)
}

/** Whether the rows decode, and still do with any one of them left out (Gaeta and Grangetto, Definition 2.1). */
export function isCertain(field: Field, rows: Matrix): boolean {
  return (
    rows.length > 0 &&
    decodesWithoutAny(
      field,
      rows[0].length,
      rows.map(row => [row]),
      () => false
    )
  )
}
