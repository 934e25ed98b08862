import type { Code } from '../coding/code.ts'
import type { Random } from '../coding/random.ts'
import { range } from '../coding/subsets.ts'

/** What repairs cost, in objects' worth of bytes. Tags, which add 1%, are left out. */
export interface Tariff {
  /** Rebuilding one slot from streams, by the number of slots online. Infinity where the code cannot. */
  direct: readonly number[]
  /** Rebuilding `slots` at once from one reading of the object. */
  decoded: (slots: number) => number
}

/** Mean fragments moved in a run of real repairs, each slot in turn, with `online` others answering. */
export function measureRepair(
  code: Code,
  online: number,
  repairs: number,
  random: Random,
  drawn = code.drawRows(random)
): number {
  const { n } = code.spec
  const rows = new Map(drawn.entries())
  let fragments = 0
  for (const slot of range(repairs).map(i => i % n)) {
    rows.delete(slot)
    const plan = code.planRepair({ slot, others: rows, helpers: range(online).map(i => (slot + 1 + i) % n), random })
    if (plan === undefined) return Infinity
    rows.set(slot, plan.rows)
    fragments += plan.combine[0].length
  }
  return fragments / repairs
}

/** The keeper reads B fragments, and sends each newcomer its α. */
export function decodedCost({ spec, sourceRows, dataRows }: Code, slots: number): number {
  return (sourceRows + slots * spec.alpha) / dataRows
}

export function tariffOf(code: Code, random: Random): Tariff {
  const { n, k } = code.spec
  const drawn = code.drawRows(random)
  return {
    direct: range(n).map(online =>
      online < k ? Infinity : measureRepair(code, online, n, random, drawn) / code.dataRows
    ),
    decoded: slots => decodedCost(code, slots)
  }
}

/** Reed-Solomon at its best: one newcomer reads k shares, keeps its own and passes on the others. */
export function reedSolomonTariff(k: number): Tariff {
  return { direct: [], decoded: slots => (k + slots - 1) / k }
}

/**
 * The keeper's choice: slot after slot from streams, each new share helping the next, unless decoding once is cheaper.
 */
export function cheapestRepair(tariff: Tariff, online: number, slots: number): number {
  if (slots === 0) return 0
  const steps = range(slots).map(i => tariff.direct[online + i] ?? Infinity)
  const decoded = tariff.decoded(slots)
  return steps.reduce((sum, step) => sum + step) <= decoded
    ? steps[0] + cheapestRepair(tariff, online + 1, slots - 1)
    : decoded
}
