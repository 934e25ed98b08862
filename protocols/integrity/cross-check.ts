// Which of an object's shares agree with each other, from their fingerprints alone.
import type { Code } from '../coding/code.ts'
import type { Matrix } from '../coding/matrix.ts'
import type { Random } from '../coding/random.ts'
import { range } from '../coding/subsets.ts'
import { equation, LinearSystem, type Equation } from './equations.ts'
import { mind } from './mind.ts'

const MIND_ATTEMPTS = 32
/** Sets of shares that the search tries. It covers all of a code with up to 14 slots. */
const SEARCH_STEPS = 20_000
const STEPS_PER_PAUSE = 100

/** A share's rows, with the fingerprint that its holder gave for each. */
export function claimsOf(rows: Matrix, fingerprints: readonly Uint8Array[]): Equation[] {
  return rows.map((row, i) => equation(row, fingerprints[i]))
}

/** The one source that all these shares agree on, if they fix one. */
export function agreedSource(code: Code, shares: ReadonlyArray<readonly Equation[]>): LinearSystem | undefined {
  const system = new LinearSystem(code.field, code.sourceRows)
  return shares.every(claims => system.tryAdd(claims)) && system.decodable ? system : undefined
}

/** Each set holds all the shares that agree on one source. Nothing is a sign of life. */
function* agreeingSets(code: Code, shares: readonly Equation[][], random: Random): Generator<number[] | undefined> {
  const { field, sourceRows, spec } = code
  const found = mind(field, shares, { k: sourceRows, x: spec.alpha, w: spec.k, attempts: MIND_ATTEMPTS }, random)
  if (found.kind === 'hit') yield found.honest.map(({ node }) => node)

  const system = new LinearSystem(field, sourceRows)
  let steps = 0
  function* extend(after: number): Generator<number[] | undefined> {
    const before = system.rank
    for (let next = after + 1; next < shares.length && steps < SEARCH_STEPS; next++) {
      if (++steps % STEPS_PER_PAUSE === 0) yield undefined
      if (!system.tryAdd(shares[next]) || system.rank === before) continue
      if (system.decodable) yield range(shares.length).filter(each => system.tryAdd(shares[each]))
      else yield* extend(next)
      system.truncate(before)
    }
  }
  yield* extend(-1)
}

/**
 * The positions of the largest set of shares that agree, if it has more than k and no other is as large. Any k may agree
 * by the nature of the code. The generator pauses now and then, so that its caller can let other work run.
 */
export function* largestAgreement(
  code: Code,
  shares: readonly Equation[][],
  random: Random
): Generator<void, number[] | undefined> {
  const { k } = code.spec
  let best: number[] = []
  let isTied = false
  for (const set of agreeingSets(code, shares, random)) {
    if (set === undefined) yield
    if (set === undefined || set.length < best.length || set.join() === best.join()) continue
    isTied = set.length === best.length
    best = set
    // Two sources share at most k − 1 of the shares, so no other set can be as large.
    if (best.length > shares.length - best.length + k - 1) break
  }
  return best.length > k && !isTied ? best : undefined
}
