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

  const everySubset = (from: number, size: number): boolean => {
    const before = basis.rank
    for (let i = from; i < others.length && size <= depth; i++) {
      if (basis.addAll(others[i]).rank < floors[size] || !everySubset(i + 1, size + 1)) return false
      basis.truncate(before)
    }
    return true
  }
  const randomChain = (): boolean => {
    basis.truncate(floors[0])
    return shuffled(random, others)
      .slice(0, depth)
      .every((other, i) => basis.addAll(other).rank >= floors[i + 1])
  }

  const subsetCount = range(depth).reduce((sum, i) => sum + binomial(others.length, i + 1), 0)
  return subsetCount <= affordable ? everySubset(0, 1) : range(Math.ceil(affordable / depth)).every(randomChain)
}

/** The slots to give up so that any k of the rest decode. Of those that clash, the later ones go. */
export function deficientAmong(code: Code, rows: SlotRows, random: Random): number[] {
  const left = new Map(rows)
  const deficient = []
  for (let slot; (slot = code.findDeficient(left, random)) !== undefined; left.delete(slot)) deficient.push(slot)
  return deficient
}
