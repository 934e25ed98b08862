// Pawar, El Rouayheb and Ramchandran, "Securing Dynamic Distributed Storage Systems against Eavesdropping
// and Adversarial Attacks", §VII. The paper stores ⟨x_i, x_j⟩ for its coded symbols. Inner products are
// bilinear, so those of the source rows predict them for any two fragments of any code, after any repair.
import { Basis } from '../coding/basis.ts'
import { GF256, type Field } from '../coding/field.ts'
import { innerProducts } from '../coding/kernel.ts'
import { multiply, transpose, type Matrix } from '../coding/matrix.ts'
import { range } from '../coding/subsets.ts'

/** Steps that the search for trusted sets may take. */
const MAX_STEPS = 10_000

/** ⟨r_i, r_j⟩ for every pair of rows. */
export function gramMatrix(field: Field, rows: Matrix): Matrix {
  return field === GF256 ? innerProducts(rows) : multiply(field, rows, transpose(rows))
}

/** A hash table as it is stored: the lower triangle, row by row. */
export function packTable(table: Matrix): Uint8Array {
  return Buffer.concat(table.map((row, i) => row.subarray(0, i + 1)))
}

export function unpackTable(packed: Uint8Array, size: number): Matrix {
  const at = (i: number, j: number): number => packed[(i * (i + 1)) / 2 + j]
  return range(size).map(i => Uint8Array.from(range(size), j => (j <= i ? at(i, j) : at(j, i))))
}

/** Fragments that are trusted or not as one: a slot's, or a single symbol as in the paper. */
export interface Witness {
  rows: Matrix
  fragments: readonly Uint8Array[]
}

/**
 * The paper's Table IV: entry (a, b) says whether every inner product between witnesses a and b is as `table` predicts.
 */
export function comparisonTable(field: Field, table: Matrix, witnesses: readonly Witness[]): boolean[][] {
  const rows = witnesses.flatMap(witness => witness.rows)
  const predicted = multiply(field, multiply(field, rows, table), transpose(rows))
  const observed = gramMatrix(
    field,
    witnesses.flatMap(witness => witness.fragments)
  )
  const owners = witnesses.flatMap((witness, i) => witness.rows.map(() => i))
  const agree = witnesses.map(() => witnesses.map(() => true))
  predicted.forEach((row, i) => {
    row.forEach((value, j) => {
      agree[owners[i]][owners[j]] &&= value === observed[i][j]
    })
  })
  return agree
}

/**
 * The largest sets of witnesses that all agree with each other and can decode, largest first. They are only
 * a hint: whoever knows enough of the data can make errors that leave every inner product as it was.
 */
export function trustedSets(field: Field, agree: boolean[][], witnesses: readonly Witness[]): number[][] {
  const found: number[][] = []
  let steps = 0
  // Bron and Kerbosch's search for maximal cliques, with a pivot.
  const extend = (chosen: number[], candidates: number[], tried: number[]): void => {
    if (candidates.length + tried.length === 0) found.push(chosen)
    const pivot = candidates[0]
    for (const next of candidates.filter(each => each === pivot || !agree[pivot][each])) {
      if (++steps > MAX_STEPS) return
      candidates = candidates.filter(each => each !== next)
      extend(
        [...chosen, next],
        candidates.filter(each => agree[next][each]),
        tried.filter(each => agree[next][each])
      )
      tried = [...tried, next]
    }
  }
  extend(
    [],
    range(witnesses.length).filter(each => agree[each][each]),
    []
  )
  const sourceRows = witnesses.flatMap(witness => witness.rows).at(0)?.length
  return found
    .sort((a, b) => b.length - a.length)
    .slice(0, 8)
    .filter(set => new Basis(field).addAll(set.flatMap(each => witnesses[each].rows)).rank === sourceRows)
}
