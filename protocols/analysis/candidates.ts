import { CODE_NAMES, type Code, type CodeSpec } from '../coding/code.ts'
import { chooseCode, type CodeRequest } from '../coding/codes.ts'
import { seededRandom } from '../coding/random.ts'
import { binomial, range } from '../coding/subsets.ts'
import { WeftError } from '../errors.ts'
import { measureRepair } from './repair-cost.ts'

export interface Threats {
  /** Holders that may vanish at once. */
  losses: number
  /** Holders that may serve wrong bytes, besides those. */
  liars: number
  /** Holders that may pool what they see, and break the cipher. */
  eavesdroppers: number
}

/**
 * Each draw of `rlnc` rows is checked against sets of other slots. With more sets than this, draws are slow and often
 * fail.
 */
const MOST_RLNC_SETS = 640
const TRIAL_REPAIRS = 6
const TRIAL_EXCESS = 1.05

function unlessRefused<T>(attempt: () => T): T | undefined {
  try {
    return attempt()
  } catch (error) {
    if (error instanceof WeftError && error.code === 'bad-code') return undefined
    throw error
  }
}

function* requests(n: number, k: number, { losses, liars, eavesdroppers: secrecy }: Threats): Generator<CodeRequest> {
  const helperCounts = range(Math.max(2, n)).slice(k)
  const rlncSets = range(k).reduce((sum, size) => sum + binomial(n - 1, size), 0)
  for (const code of n - k >= losses + liars ? CODE_NAMES : []) {
    if (code === 'rskr') yield { code, n, k, secrecy }
    else if (code !== 'rlnc') yield* helperCounts.map(d => ({ code, n, k, d, secrecy }))
    // Below α = d−k+1, the last helpers add traffic and no data.
    else if (secrecy === 0 && rlncSets <= MOST_RLNC_SETS)
      yield* helperCounts.flatMap(d => range(k).map(i => ({ code, n, k, d, alpha: d - i })))
  }
  if (liars > 0) yield* [false, true].map(hashTable => ({ code: 'rskr' as const, n, k, secrecy, liars, hashTable }))
}

/** The codes of n slots that withstand the threats. `chooseCode` alone decides which exist. */
export function codesWith(n: number, threats: Threats): Code[] {
  return range(Math.max(0, n - threats.losses)).flatMap(i =>
    i < threats.eavesdroppers
      ? []
      : [...requests(n, i + 1, threats)].flatMap(request => unlessRefused(() => chooseCode(request, n)) ?? [])
  )
}

/** Valid `rlnc` parameters may still need extra fragments in a field as small as GF(2^8), which only a trial shows. */
export function repairsAsStated(code: Code): boolean {
  const { name, n, d } = code.spec
  if (name !== 'rlnc' || n === 1) return true
  return (
    (unlessRefused(() => measureRepair(code, d, TRIAL_REPAIRS, seededRandom('plan'))) ?? Infinity) <= d * TRIAL_EXCESS
  )
}

/** What to give `put` for this code, in a swarm of any size. */
export function flagsOf({ name, n, k, d, alpha, secrecy, liars, hashTable }: CodeSpec): string {
  return [
    `--code ${name} -n ${n} -k ${k}`,
    name !== 'rskr' && `-d ${d}`,
    name === 'rlnc' && `--alpha ${alpha}`,
    secrecy > 0 && `--secrecy ${secrecy}`,
    liars > 0 && `--liars ${liars}`,
    hashTable && '--hash-table'
  ]
    .filter(Boolean)
    .join(' ')
}
