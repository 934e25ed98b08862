import { GF256, primeField, type Field } from '../coding/field.ts'
import { seededRandom } from '../coding/random.ts'
import { symbolsIn } from '../coding/repetition-layout.ts'
import { rskrRows } from '../coding/rskr-limits.ts'
import { range } from '../coding/subsets.ts'
import { WeftError } from '../errors.ts'
import { simulateLimited, type LimitedResult } from './limited-adversary.ts'
import { simulateOmniscient, type OmniscientResult } from './omniscient-adversary.ts'

export interface AdversaryRequest {
  /** If left out, both, or only the omniscient one where the code is too small for a hash table. */
  kind?: 'omniscient' | 'limited'
  n: number
  k: number
  liars: number
  /** The field's order. By default it is the smallest that will do, where failures are common enough to count. */
  field?: number
  trials: number
  seed: string
}

export interface AdversaryResult extends Required<Omit<AdversaryRequest, 'kind'>> {
  omniscient?: OmniscientResult
  limited?: LimitedResult
}

function isPrime(value: number): boolean {
  return (
    value >= 2 &&
    range(value)
      .slice(2)
      .every(divisor => value % divisor !== 0)
  )
}

function fieldFor({ n, field }: AdversaryRequest, isRepetition: boolean): Field {
  const symbols = symbolsIn(n, n)
  const least = range(256).find(order => order >= symbols && isPrime(order)) ?? 256
  const order = field ?? least
  if (order === 256) return GF256
  if (order > 256 || !isPrime(order))
    throw new WeftError('usage', `--field is 256 or a prime below it, and ${order} is neither. Try --field ${least}.`)
  if (order < symbols && !isRepetition)
    throw new WeftError('bad-code', `${n} slots need a field of at least ${symbols} elements. Try --field ${least}.`)
  return primeField(order)
}

/**
 * Pawar et al.'s two active adversaries. Each has its own stream of the seed, so its figures are the same when it runs
 * alone.
 */
export function simulateAdversary(request: AdversaryRequest): AdversaryResult {
  const { kind, n, k, liars, trials, seed } = request
  if (k >= n || k <= 2 * liars) {
    const fitting = Math.max(2 * liars + 1, Math.min(k, n - 1))
    throw new WeftError(
      'bad-code',
      `-k must be more than twice --liars, and less than -n. Try -n ${Math.max(n, fitting + 1)} -k ${fitting}.`
    )
  }
  const rowsWith = (hashTable: boolean): number => rskrRows({ n, k, liars, secrecy: 0, hashTable }).sourceRows
  // Theorem 15's condition.
  const isLimited = symbolsIn(n, liars) < rowsWith(true)
  if (kind === 'limited' && !isLimited) {
    throw new WeftError(
      'bad-code',
      `With -n ${n} -k ${k} --liars ${liars} the liars hold enough to work out all the data. ` +
        'Try --kind omniscient, or fewer liars in a wider code.'
    )
  }
  const runsLimited = isLimited && kind !== 'omniscient'
  const scenario = { n, k, liars, trials, field: fieldFor(request, !runsLimited && rowsWith(false) === 1) }
  const omniscient = kind === 'limited' ? undefined : simulateOmniscient(scenario, seededRandom(`omniscient ${seed}`))
  const limited = runsLimited ? simulateLimited(scenario, seededRandom(`limited ${seed}`)) : undefined
  return { n, k, liars, field: scenario.field.order, trials, seed, omniscient, limited }
}
