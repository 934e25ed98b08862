import type { Code } from '../coding/code.ts'
import { binomial, range } from '../coding/subsets.ts'
import { capacityOf, leastFunctionalRepair } from './capacity.ts'
import { decodedCost, reedSolomonTariff } from './repair-cost.ts'

/** What the figures of a code depend on, besides the code. */
export interface Conditions {
  /** Holders that serve wrong bytes. */
  liars: number
  /** The chance that a holder is online, each independently of the others. */
  uptime: number
}

/** Sizes are multiples of the object's. */
export interface Figures {
  storage: number
  /** Traffic to rebuild one slot when every other is online. */
  repair: number
  /** The same, averaged over which helpers are online. */
  meanRepair: number
  /** Holders that can vanish at once, besides the liars. */
  losses: number
  /** The chance that too few holders are online for a read. */
  unreadable: number
  /** Storage, plus the traffic to replace every holder once. */
  cost: number
}

export interface CodeFigures extends Figures {
  dataRows: number
  /** The most data rows that any code could keep with the same k, d, α and guarantees. */
  capacity: number
}

export interface Yardstick extends Figures {
  name: 'reed-solomon'
  n: number
  k: number
  /** Lost slots that a repair waits for. */
  batch: number
}

function chanceOfExactly(online: number, holders: number, uptime: number): number {
  return binomial(holders, online) * uptime ** online * (1 - uptime) ** (holders - online)
}

function chanceOfFewer(needed: number, holders: number, uptime: number): number {
  return Math.min(
    1,
    range(Math.min(needed, holders + 1)).reduce((sum, online) => sum + chanceOfExactly(online, holders, uptime), 0)
  )
}

/**
 * A repair waits until k helpers are online, and so the mean is over those cases alone. A lone slot can only be copied.
 */
function meanRepairOf(code: Code, helpers: number, uptime: number): number {
  const { spec, dataRows } = code
  if (spec.n === 1) return 1
  const costWith = (online: number): number => {
    if (online >= spec.d) return spec.d / dataRows
    return Math.min(
      decodedCost(code, 1),
      spec.name === 'rlnc' ? leastFunctionalRepair(spec, online) / dataRows : Infinity
    )
  }
  const cases = range(helpers + 1)
    .slice(spec.k)
    .map(online => ({ chance: chanceOfExactly(online, helpers, uptime), cost: costWith(online) }))
  const possible = cases.reduce((sum, { chance }) => sum + chance, 0)
  return possible === 0
    ? decodedCost(code, 1)
    : cases.reduce((sum, { chance, cost }) => sum + chance * cost, 0) / possible
}

/**
 * The segment hash lets any code read from k honest slots, so a liar costs one slot unless the code itself absorbs it.
 */
export function figuresOf(code: Code, { liars, uptime }: Conditions): CodeFigures {
  const { spec, dataRows } = code
  const useful = spec.n - Math.max(0, liars - spec.liars)
  const storage = (spec.n * spec.alpha) / dataRows
  const meanRepair = meanRepairOf(code, spec.n - 1 - liars, uptime)
  return {
    storage,
    repair: spec.d / dataRows,
    meanRepair,
    losses: useful - spec.k,
    unreadable: chanceOfFewer(spec.k, useful, uptime),
    cost: storage + spec.n * meanRepair,
    dataRows,
    capacity: capacityOf(spec)
  }
}

/** Batching saves traffic by living with batch−1 slots missing, so its safety is given for that state. */
export function reedSolomon(n: number, k: number, batch: number, { liars, uptime }: Conditions): Yardstick {
  const useful = n - liars - (batch - 1)
  const repair = reedSolomonTariff(k).decoded(batch) / batch
  return {
    name: 'reed-solomon',
    n,
    k,
    batch,
    storage: n / k,
    repair,
    meanRepair: repair,
    losses: useful - k,
    unreadable: chanceOfFewer(k, useful, uptime),
    cost: n / k + n * repair
  }
}
