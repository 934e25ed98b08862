import { Basis } from './basis.ts'
import type { Code, SlotRows } from './code.ts'
import type { Field } from './field.ts'
import type { Matrix } from './matrix.ts'
import { shuffled, type Random } from './random.ts'
import { binomial, range } from './subsets.ts'

/** Field operations that one check may spend. Codes with more subsets than this covers are sampled. */
const WORK_LIMIT = 5e7

/**
 * Whether `rows` together with any j−1 of `others` reach rank `floors[j−1]`, for every j.
 * The floors below k matter too: a slot that misses one can leave a later repair with no solution.
 */
export function keepsRank(
  field: Field,
  floors: readonly number[],
  rows: Matrix,
  others: readonly Matrix[],
  random: Random
): boolean {
  const basis = new Basis(field).addAll(rows)
  if (basis.rank < floors[0]) return false
  const depth = Math.min(floors.length - 1, others.length)
  const affordable = WORK_LIMIT / (rows.length * rows[0].length ** 2)

  // Each step takes what it has added out of the slots that are left, so that no subset repeats the work of a smaller one.
  const everySubset = (added: Basis, left: readonly Matrix[], rank: number, size: number): boolean => {
    if (size > depth) return true
    const reduced = left.map(slot => slot.map(row => added.remainder(row)))
    return reduced.every((slot, i) => {
      const next = new Basis(field).addAll(slot)
      return rank + next.rank >= floors[size] && everySubset(next, reduced.slice(i + 1), rank + next.rank, size + 1)
    })
  }
  const randomChain = (): boolean => {
    basis.truncate(floors[0])
    return shuffled(random, others)
      .slice(0, depth)
      .every((other, i) => basis.addAll(other).rank >= floors[i + 1])
  }

  const subsetCount = range(depth).reduce((sum, i) => sum + binomial(others.length, i + 1), 0)
  return subsetCount <= affordable
    ? everySubset(basis, others, basis.rank, 1)
    : range(Math.ceil(affordable / depth)).every(randomChain)
}

/** The slots to give up so that any k of the rest decode. Of those that clash, the later ones go. */
export function deficientAmong(code: Code, rows: SlotRows, random: Random): number[] {
  const left = new Map(rows)
  const deficient = []
  for (let slot; (slot = code.findDeficient(left, random)) !== undefined; left.delete(slot)) deficient.push(slot)
  return deficient
}
