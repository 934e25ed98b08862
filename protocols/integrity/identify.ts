import { Basis } from '../coding/basis.ts'
import type { Code } from '../coding/code.ts'
import { multiplyRows, splitRows } from '../coding/kernel.ts'
import { invert } from '../coding/matrix.ts'
import type { Random } from '../coding/random.ts'
import { range } from '../coding/subsets.ts'
import { sameBytes, sha256 } from '../format/bytes.ts'
import { HASH_BYTES } from '../format/object-index.ts'
import { equation, LinearSystem, type Equation } from './equations.ts'
import { fingerprint } from './fingerprint.ts'
import { comparisonTable, trustedSets, unpackTable, type Witness } from './hash-table.ts'
import { mind } from './mind.ts'

/** What found the clean set. */
export type Detector = 'hash-table' | 'on-demand' | 'puncturing' | 'mind' | 'search'

/** With 2 liars among 10, all of these miss once in 3,000 times, and the search takes over. */
const MIND_ATTEMPTS = 32
/** The search gives up after this many field operations on fingerprints, or this many full decodings. */
const SEARCH_WORK = 1e10
const SEARCH_DECODINGS = 4000
/** Field operations between two pauses. */
const WORK_PER_STEP = 1e7

/** What one slot sent for a segment: any of its fragments, in order and without their tags. */
export interface Testimony extends Witness {
  slot: number
}

export interface Verdict<T extends Testimony> {
  /** The source rows, end to end. They match the segment's hash. */
  source: Uint8Array
  /** The testimonies whose bytes differ from those that the verified source encodes to. */
  liars: T[]
  detector: Detector
}

/** Positions of testimonies that might all be true, or nothing as a sign of life. */
type Candidate = { detector: Detector; set: number[] } | undefined

/** Every smallest set of slots that decodes without contradiction, in the order given. */
function* search(code: Code, equations: ReadonlyArray<readonly Equation[]>): Generator<Candidate> {
  const system = new LinearSystem(code.field, code.sourceRows)
  const workPerSlot = code.spec.alpha * code.sourceRows * equations.flat()[0].length
  let work = 0
  function* extend(set: number[]): Generator<Candidate> {
    const before = system.rank
    for (let next = (set.at(-1) ?? -1) + 1; next < equations.length && work < SEARCH_WORK; next++) {
      if (Math.floor(work / WORK_PER_STEP) < Math.floor((work += workPerSlot) / WORK_PER_STEP)) yield undefined
      if (!system.tryAdd(equations[next]) || system.rank === before) continue
      if (system.decodable) yield { detector: 'search', set: [...set, next] }
      else yield* extend([...set, next])
      system.truncate(before)
    }
  }
  yield* extend([])
}

function* candidates(
  code: Code,
  testimonies: readonly Testimony[],
  table: Uint8Array,
  equations: () => Equation[][],
  random: Random
): Generator<Candidate> {
  const { field, sourceRows, spec, corrector } = code
  if (table.length > 0) {
    const agree = comparisonTable(field, unpackTable(table, sourceRows), testimonies)
    for (const set of trustedSets(field, agree, testimonies)) yield { detector: 'hash-table', set }
  }
  // A spare speaks for the same slot as its successor, and a corrector takes each slot once.
  const isFirstOfSlot = (each: number): boolean =>
    testimonies.findIndex(({ slot }) => slot === testimonies[each].slot) === each
  const whole = range(testimonies.length).filter(
    each => testimonies[each].rows.length === spec.alpha && isFirstOfSlot(each)
  )
  if (corrector !== undefined && whole.length >= spec.k) {
    const wrong = corrector.inShares(
      whole.map(each => ({
        slot: testimonies[each].slot,
        values: equations()[each].map(claim => claim.subarray(sourceRows))
      }))
    )
    if (wrong !== undefined)
      yield { detector: corrector.method, set: whole.filter(each => !wrong.includes(testimonies[each].slot)) }
  }
  // A slot is a virtual node. The working set is as small as can decode, which makes it likeliest to be clean.
  const basis = new Basis(field)
  const w = 1 + testimonies.findIndex(({ rows }) => basis.addAll(rows).rank === sourceRows)
  const result = mind(field, equations(), { k: sourceRows, x: spec.alpha, w, attempts: MIND_ATTEMPTS }, random)
  if (result.kind === 'hit') yield { detector: 'mind', set: result.honest.map(({ node }) => node) }
  yield* search(code, equations())
}

function decode(code: Code, set: readonly Testimony[]): Uint8Array | undefined {
  const basis = new Basis(code.field)
  const chosen = set
    .flatMap(({ rows, fragments }) => rows.map((row, i) => ({ row, fragment: fragments[i] })))
    .filter(({ row }) => basis.add(row))
  const inverse = invert(
    code.field,
    chosen.map(({ row }) => row)
  )
  return (
    inverse &&
    multiplyRows(
      inverse,
      chosen.map(({ fragment }) => fragment)
    )
  )
}

/** Blame rests on this alone, never on a detector's word. */
export function liarsGiven<T extends Testimony>(code: Code, source: Uint8Array, testimonies: readonly T[]): T[] {
  const rows = testimonies.flatMap(testimony => testimony.rows)
  const expected = splitRows(multiplyRows(rows, splitRows(source, code.sourceRows)), rows.length).values()
  return testimonies.filter(
    ({ fragments }) =>
      fragments.filter(fragment => !sameBytes(fragment, expected.next().value as Uint8Array)).length > 0
  )
}

/**
 * Finds a segment's true source among conflicting testimonies, most trusted first, or returns nothing.
 * Detectors only propose; the hash at the start of `digest` decides. The generator pauses between
 * steps of a few milliseconds, so that its caller can let other work run.
 */
export function* identify<T extends Testimony>(
  code: Code,
  testimonies: readonly T[],
  digest: Uint8Array,
  random: Random
): Generator<void, Verdict<T> | undefined> {
  if (new Basis(code.field).addAll(testimonies.flatMap(({ rows }) => rows)).rank < code.sourceRows) return undefined
  let known: Equation[][] | undefined
  const equations = (): Equation[][] => {
    if (known !== undefined) return known
    const prints = fingerprint(
      testimonies.flatMap(({ fragments }) => fragments),
      random
    ).values()
    return (known = testimonies.map(({ rows }) => rows.map(row => equation(row, prints.next().value as Uint8Array))))
  }
  /** Each holds the slots that agree on one source which failed the hash. */
  const refuted: Array<Set<number>> = []
  for (const candidate of candidates(code, testimonies, digest.subarray(HASH_BYTES), equations, random)) {
    if (candidate === undefined) yield
    if (candidate === undefined || refuted.some(agreeing => candidate.set.every(each => agreeing.has(each)))) continue
    const source = decode(
      code,
      candidate.set.map(each => testimonies[each])
    )
    if (source !== undefined && sameBytes(sha256(source), digest.subarray(0, HASH_BYTES))) {
      return { source, liars: liarsGiven(code, source, testimonies), detector: candidate.detector }
    }
    const system = new LinearSystem(code.field, code.sourceRows)
    const consistent = candidate.set.every(each => system.tryAdd(equations()[each])) && system.decodable
    if (
      refuted.push(
        new Set(consistent ? range(testimonies.length).filter(each => system.tryAdd(equations()[each])) : [])
      ) >= SEARCH_DECODINGS
    )
      break
    yield
  }
  return undefined
}
