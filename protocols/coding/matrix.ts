import { Basis } from './basis.ts'
import type { Field } from './field.ts'
import { randomBelow, type Random } from './random.ts'

/** Rows of equal length. No function here changes its arguments. */
export type Matrix = readonly Uint8Array[]

export function unitRow(length: number, index: number): Uint8Array {
  const row = new Uint8Array(length)
  row[index] = 1
  return row
}

export function identity(size: number): Matrix {
  return Array.from({ length: size }, (_, i) => unitRow(size, i))
}

export function randomMatrix(field: Field, rows: number, columns: number, random: Random): Matrix {
  if (field.order === 256) return Array.from({ length: rows }, () => new Uint8Array(random(columns)))
  return Array.from({ length: rows }, () =>
    256 % field.order === 0
      ? new Uint8Array(random(columns)).map(byte => byte % field.order)
      : Uint8Array.from({ length: columns }, () => randomBelow(random, field.order))
  )
}

export function transpose(matrix: Matrix): Matrix {
  return Array.from(matrix[0], (_, column) => Uint8Array.from(matrix, row => row[column]))
}

/** a × b, one element at a time. Bulk data goes through the kernel instead. */
export function multiply(field: Field, a: Matrix, b: Matrix): Matrix {
  return a.map(coefficients => {
    const row = new Uint8Array(b[0].length)
    coefficients.forEach((factor, i) => {
      if (factor !== 0) field.addScaled(row, b[i], factor)
    })
    return row
  })
}

export function rank(field: Field, matrix: Matrix): number {
  return new Basis(field).addAll(matrix).rank
}

/** Some X with X × rows = targets, or nothing if a target lies outside the span of the rows. */
export function express(field: Field, targets: Matrix, rows: Matrix): Matrix | undefined {
  const columns = targets[0].length
  const widen = (row: Uint8Array): Uint8Array => {
    const wide = new Uint8Array(columns + rows.length)
    wide.set(row)
    return wide
  }
  // Each row carries −e_i, so reducing a target to zero leaves its coefficients in the extra columns.
  const basis = new Basis(field, columns)
  rows.forEach((row, i) => basis.add(widen(row).fill(field.neg(1), columns + i, columns + i + 1)))
  const reduced = targets.map(target => basis.reduce(widen(target)))
  if (reduced.some(row => row.subarray(0, columns).some(value => value !== 0))) return undefined
  return reduced.map(row => row.subarray(columns))
}

/** A left inverse: the matrix that turns fragments with these rows back into the source rows. */
export function invert(field: Field, rows: Matrix): Matrix | undefined {
  return express(field, identity(rows[0].length), rows)
}
