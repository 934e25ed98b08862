import type { Field } from './field.ts'
import { express, multiply, transpose, type Matrix } from './matrix.ts'
import { range } from './subsets.ts'

/** 1, x, x², … with 0⁰ = 1: one row of a Vandermonde matrix. */
export function powers(field: Field, x: number, count: number): Uint8Array {
  const row = new Uint8Array(count).fill(1)
  for (let i = 1; i < count; i++) row[i] = field.mul(row[i - 1], x)
  return row
}

/** Π (x − root). */
export function vanishing(field: Field, roots: readonly number[], x: number): number {
  return roots.reduce((product, root) => field.mul(product, field.add(x, field.neg(root))), 1)
}

export function scaled(field: Field, row: Uint8Array, factor: number): Uint8Array {
  return row.map(value => field.mul(value, factor))
}

/** The rows end to end, as one. */
export function joinRows(rows: Matrix): Uint8Array {
  const joined = new Uint8Array(rows.reduce((sum, row) => sum + row.length, 0))
  let at = 0
  for (const row of rows) {
    joined.set(row, at)
    at += row.length
  }
  return joined
}

/**
 * Each column of `values` should be a polynomial of degree below `dimension`, evaluated at the distinct `points`.
 * Returns the positions of the rows that are not, if they number at most half the redundancy.
 *
 * This is Peterson's decoder, on all columns at once: the syndromes obey a linear recurrence whose
 * characteristic polynomial has the wrong points as its roots.
 */
export function locateErrors(
  field: Field,
  points: readonly number[],
  dimension: number,
  values: Matrix
): number[] | undefined {
  const checks = points.length - dimension
  if (checks <= 0) return checks === 0 ? [] : undefined
  const parity = points.map((x, i) =>
    scaled(field, powers(field, x, checks), field.inv(vanishing(field, points.toSpliced(i, 1), x)))
  )
  const syndromes = multiply(field, transpose(parity), values)
  if (syndromes.every(row => row.every(value => value === 0))) return []

  for (let count = 1; 2 * count <= checks; count++) {
    const shifts = range(count + 1).map(by => joinRows(syndromes.slice(by, by + checks - count)))
    const recurrence = express(field, shifts.slice(count), shifts.slice(0, count))
    if (recurrence === undefined) continue
    const locator = Uint8Array.of(...recurrence[0], field.neg(1))
    const [atPoints] = multiply(field, [locator], transpose(points.map(x => powers(field, x, count + 1))))
    const wrong = range(points.length).filter(i => atPoints[i] === 0)
    return wrong.length === count ? wrong : undefined
  }
  return undefined
}
