// How much an `rskr` code holds (Pawar et al., Table I), and which choices leave it nothing to hold.
import { WeftError } from '../errors.ts'
import { MAX_SLOTS, type CodeSpec } from './code.ts'
import { canSearch } from './puncturing.ts'
import { symbolsIn } from './repetition-layout.ts'
import { range } from './subsets.ts'

type Choice = Pick<CodeSpec, 'n' | 'k' | 'secrecy' | 'liars' | 'hashTable'>

/**
 * Liars cost the symbols of 2b slots (Theorem 7), or of b if a hash table turns their errors into erasures
 * (Theorem 15). Of what is left, as many rows are random as ℓ slots have symbols (Theorem 2). The paper treats
 * the two apart. They combine because correction needs only that the whole outer code is MDS, and secrecy only
 * that its random part is.
 */
export function rskrRows({ n, k, secrecy, liars, hashTable }: Choice): { sourceRows: number; dataRows: number } {
  const sourceRows = symbolsIn(n, k) - symbolsIn(n, Math.min(k, hashTable ? liars : 2 * liars))
  return { sourceRows, dataRows: sourceRows - symbolsIn(n, Math.min(k, secrecy)) }
}

/**
 * Repetition, and a single parity check, are MDS over every field. Any other outer code needs a point for each symbol.
 */
export function outerKind(choice: Choice): 'repetition' | 'parity' | 'vandermonde' {
  const { sourceRows, dataRows } = rskrRows(choice)
  if (sourceRows === 1) return 'repetition'
  return dataRows === 1 && sourceRows === symbolsIn(choice.n, choice.n) ? 'parity' : 'vandermonde'
}

function flaw(choice: Choice, order: number): string | undefined {
  const { n, k, secrecy, liars, hashTable } = choice
  if (k >= n) return 'rskr rebuilds a slot from all the others, so -k must be below -n.'
  if (secrecy >= k) return `Any ${k} holders can read the object, so --secrecy must be below ${k}.`
  const { sourceRows, dataRows } = rskrRows(choice)
  if (hashTable && symbolsIn(n, Math.min(k, liars)) >= sourceRows) {
    return (
      `With --liars ${liars} and -k ${k} the liars hold enough to work out the whole segment, ` +
      'and could then satisfy its hash table.'
    )
  }
  if (sourceRows <= 0)
    return `Liars must be fewer than half of the slots read, and --liars ${liars} is not with -k ${k}.`
  if (dataRows <= 0)
    return (
      `--liars ${liars} leaves ${sourceRows} of a segment's rows, ` +
      `and --secrecy ${secrecy} needs ${sourceRows - dataRows} random ones, so none is left for data.`
    )
  if (outerKind(choice) === 'vandermonde' && symbolsIn(n, n) > order) {
    return `rskr with ${n} slots needs ${symbolsIn(n, n)} different symbols, and its field has ${order}.`
  }
  if (!hashTable && !canSearch(n, liars, symbolsIn(n, 2 * liars)))
    return `Trying every ${liars} of ${n} slots as the liars would make a read too slow.`
  return undefined
}

/** The least change that works. Giving up protection counts for more than a step in n or k. */
function nearest(wanted: Choice, order: number): Choice {
  let best = { choice: wanted, distance: Infinity }
  for (let n = 2; n <= MAX_SLOTS; n++) {
    for (let k = 1; k < n; k++) {
      for (const secrecy of range(Math.min(wanted.secrecy + 1, k))) {
        for (const liars of range(Math.min(wanted.liars + 1, k))) {
          const distance =
            3 * Math.abs(n - wanted.n) +
            2 * Math.abs(k - wanted.k) +
            7 * (wanted.secrecy - secrecy + wanted.liars - liars)
          const choice = { n, k, secrecy, liars, hashTable: wanted.hashTable }
          if (distance < best.distance && flaw(choice, order) === undefined) best = { choice, distance }
        }
      }
    }
  }
  return best.choice
}

function flags({ n, k, secrecy, liars, hashTable }: Choice): string {
  return [
    `-n ${n} -k ${k} -d ${n - 1}`,
    secrecy > 0 && `--secrecy ${secrecy}`,
    liars > 0 && `--liars ${liars}`,
    hashTable && '--hash-table'
  ]
    .filter(Boolean)
    .join(' ')
}

function misfit({ n, d, alpha, systematic, repairTaps }: CodeSpec): string | undefined {
  if (d !== n - 1) return `rskr rebuilds a slot from all the others, so -d is ${n - 1}.`
  if (alpha !== n - 1)
    return `An rskr slot has one fragment in common with each other slot, so --alpha is ${n - 1} and can be left out.`
  if (systematic) return 'rskr has no --systematic form; mbr and msr have.'
  if (repairTaps !== 0)
    return 'An rskr repair moves only what the slot stores, so --secrecy covers it without --repair-taps.'
  return undefined
}

/** What is wrong with a spec of whole numbers, without the costly search for a better one. */
export function rskrFlaw(spec: CodeSpec, order: number): string | undefined {
  return flaw(spec, order) ?? misfit(spec)
}

/** Throws unless `spec` keeps its promises over a field of `order` elements. */
export function checkRskr(spec: CodeSpec, order: number): void {
  const { n, k, secrecy, liars } = spec
  if (![n - 1, k - 1, secrecy, liars].every(value => Number.isInteger(value) && value >= 0)) {
    throw new WeftError('bad-code', '-n and -k are whole numbers from 1 up, and --secrecy and --liars from 0 up.')
  }
  const reason = rskrFlaw(spec, order)
  if (reason !== undefined) throw new WeftError('bad-code', `${reason} Try ${flags(nearest(spec, order))}.`)
}
