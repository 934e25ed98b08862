// Gaeta and Grangetto, Eq. 16: of the allocations that resist collusion, the one with the highest hit probability.
// Sizes are in virtual nodes, largest first, until the result is given in fragments.
import { range } from '../coding/subsets.ts'
import { colludingPotential, scoreAllocation, Scorer, type Score, type Threat } from './allocation-score.ts'
import { refuse } from './mind-limits.ts'
import { sum, type MindSetting } from './mind-model.ts'

/** In table cells, each some nanoseconds. The cases of §6.4 fit well within the first. */
const SEARCH_WORK = { exhaustive: 2e9, heuristic: 1e9 }
/** What a candidate costs besides its cells. */
const CANDIDATE_WORK = 100
/** Differences below this are rounding. The earlier candidate, which is the more even, then stands. */
const TIE = 1e-13

export interface AllocationProblem extends Threat {
  /** Fragments to share out. */
  n: number
  /** N. If it is left out, the search chooses that too. */
  holders?: number
}

export interface BestAllocation extends Score {
  allocation: number[]
  /** Whether the search was cut short, so that a better allocation may exist. */
  heuristic: boolean
  /** Allocations scored. */
  examined: number
}

interface Search {
  scorer: Scorer
  nodes: number
  liars: number
  /** The most virtual nodes that the liars may hold. */
  cap: number
  leastHolders: number
  mostHolders: number
  best: { sizes: number[]; hit: number }
  examined: number
}

function evenly(nodes: number, holders: number): number[] {
  return range(holders).map(i => Math.ceil((nodes - i) / holders))
}

/** The least that the `count` largest of `holders` can hold, which they do when `nodes` are spread evenly. */
function leastHeld(nodes: number, holders: number, count: number): number {
  return nodes === 0 || count <= 0
    ? 0
    : Math.min(count, holders) * Math.floor(nodes / holders) + Math.min(count, nodes % holders)
}

/**
 * Scores every resistant allocation, and says whether `budget` was enough. Those that begin alike share that part of
 * the count.
 */
function tryAll(search: Search, budget: number): boolean {
  const { scorer, nodes, liars, cap, leastHolders, mostHolders } = search
  const tables = range(mostHolders + 1).map(() => scorer.empty())
  const sizes: number[] = []
  function extend(left: number, largest: number, held: number): boolean {
    const placed = sizes.length
    if ((scorer.work += CANDIDATE_WORK) > budget) return false
    if (placed + left <= mostHolders) {
      const hit = scorer.hit(tables[placed], left, placed + left)
      search.examined++
      if (hit > search.best.hit + TIE) search.best = { sizes: [...sizes, ...new Array<number>(left).fill(1)], hit }
    }
    if (left === 0) return true
    const most = Math.min(largest, left - Math.max(0, leastHolders - placed - 1))
    for (let size = Math.max(2, Math.ceil(left / (mostHolders - placed))); size <= most; size++) {
      const nowHeld = placed < liars ? held + size : held
      if (nowHeld + leastHeld(left - size, mostHolders - placed - 1, liars - placed - 1) > cap) break
      tables[placed + 1].set(tables[placed])
      scorer.add(tables[placed + 1], size)
      sizes.push(size)
      if (!extend(left - size, size, nowHeld)) return false
      sizes.pop()
    }
    return true
  }
  return extend(nodes, nodes, 0)
}

/**
 * The shapes of §6.4's optima: even, or one member as large as resistance allows, then a plateau, then single nodes.
 */
function* shapes({ nodes, liars, cap, leastHolders, mostHolders }: Search): Generator<number[]> {
  const counts = range(mostHolders + 1)
    .slice(leastHolders)
    .reverse()
  for (const holders of counts) yield evenly(nodes, holders)
  for (let plateau = 1; plateau * liars <= cap; plateau++) {
    for (const holders of counts) {
      let left = nodes - holders
      const sizes = range(holders).map(i => {
        const extra = Math.min(left, (i === 0 ? cap - (liars - 1) * plateau : plateau) - 1)
        left -= extra
        return 1 + extra
      })
      if (left === 0) yield sizes
    }
  }
}

/** Every allocation that moving some of one member's nodes to another, or to a newcomer, gives. */
function* neighbours(sizes: readonly number[]): Generator<number[]> {
  const padded = [...sizes, 0]
  for (const giver of new Set(sizes)) {
    for (const taker of new Set(padded)) {
      const from = padded.indexOf(giver)
      const to = padded.lastIndexOf(taker)
      for (let moved = 1; moved <= giver && from !== to; moved++) {
        yield padded
          .with(from, giver - moved)
          .with(to, taker + moved)
          .filter(size => size > 0)
          .sort((a, b) => b - a)
      }
    }
  }
}

/** Tries the likely shapes, then climbs from the best so far. */
function tryLikely(search: Search, budget: number): void {
  const { scorer, liars, cap, leastHolders, mostHolders } = search
  const tryEach = (candidates: Iterable<number[]>, until: number): boolean => {
    const before = search.best
    for (const sizes of candidates) {
      if ((scorer.work += CANDIDATE_WORK * sizes.length) > until) break
      if (sizes.length < leastHolders || sizes.length > mostHolders || sum(sizes.slice(0, liars)) > cap) continue
      const { hit } = scorer.score(sizes)
      search.examined++
      if (hit > search.best.hit + TIE) search.best = { sizes, hit }
    }
    return search.best !== before
  }
  const end = scorer.work + budget
  tryEach(shapes(search), end - budget / 3)
  while (tryEach(neighbours(search.best.sizes), end));
}

export function bestAllocation(
  setting: MindSetting,
  problem: AllocationProblem,
  work: typeof SEARCH_WORK = SEARCH_WORK
): BestAllocation {
  const { k, x } = setting
  const { n, members, liars, holders } = problem
  const nodes = n / x
  const mostHolders = holders ?? Math.min(members, nodes)
  if (mostHolders > Math.min(members, nodes))
    refuse(
      `Each holder is one of ${members} members, and needs one of ${nodes} virtual nodes.\n` +
        `Try --holders ${Math.min(members, nodes)} or fewer.`
    )
  const cap = Math.ceil(k / x) - 1
  const even = evenly(nodes, mostHolders)
  if (colludingPotential(even, liars) > cap) {
    const resisted = range(liars).findLast(count => colludingPotential(even, count) <= cap) ?? 0
    refuse(
      `No allocation resists this collusion: however ${n} fragments are spread, ` +
        `the liars can hold ${x * colludingPotential(even, liars)}, and forging takes ${k}.\n` +
        (`${resisted > 0 ? `Try --liars ${resisted}, or raise` : 'Raise'} -k, ` +
          `or spread them wider with more ${holders === undefined ? '--members' : '--holders'} or a smaller --x.`)
    )
  }
  const scorer = new Scorer(setting, n, problem, cap)
  const search = {
    scorer,
    nodes,
    liars,
    cap,
    leastHolders: holders ?? 1,
    mostHolders,
    best: { sizes: even, hit: scorer.score(even).hit },
    examined: 0
  }
  const heuristic = !tryAll(search, work.exhaustive)
  if (heuristic) tryLikely(search, work.heuristic)
  const allocation = search.best.sizes.map(size => size * x)
  return { allocation, ...scoreAllocation(setting, allocation, problem), heuristic, examined: search.examined }
}
