// Which codes can be built, and what would fix one that cannot.
import { CODE_NAMES, MAX_SOURCE_ROWS, type CodeSpec } from './code.ts'
import { completeRequest, fixedAlpha, mostSlots, type CodeRequest } from './code-request.ts'
import { rankFloors } from './rlnc.ts'

/**
 * Each fix changes a request so that it no longer has this flaw; `undefined` leaves a flag out.
 * No later fix undoes a flaw's first one, so taking the first each time ends in a code that works.
 */
export interface Flaw {
  reason: string
  fixes: CodeRequest[]
}

export const FLAGS = {
  code: '--code',
  n: '-n',
  k: '-k',
  d: '-d',
  alpha: '--alpha',
  hashTable: '--hash-table',
  systematic: '--systematic',
  secrecy: '--secrecy',
  repairTaps: '--repair-taps',
  liars: '--liars'
} as const satisfies Record<keyof CodeRequest, string>

const LEAST = [
  ['n', 1],
  ['k', 1],
  ['d', 1],
  ['alpha', 1],
  ['secrecy', 0],
  ['repairTaps', 0],
  ['liars', 0]
] as const

function flaw(reason: string, ...fixes: CodeRequest[]): Flaw {
  return { reason, fixes }
}

function inValues(request: CodeRequest): Flaw | undefined {
  if (request.code !== undefined && !CODE_NAMES.includes(request.code))
    return flaw(`The codes are ${CODE_NAMES.join(', ')}.`, { code: 'rlnc' })
  for (const [key, least] of LEAST) {
    const value = request[key] ?? least
    if (!Number.isSafeInteger(value) || value < least)
      return flaw(`${FLAGS[key]} takes whole numbers from ${least} up.`, { [key]: undefined })
  }
  return undefined
}

function inOptions({ name, systematic, secrecy, repairTaps, liars }: CodeSpec): Flaw | undefined {
  if (liars > 0 && name !== 'rskr')
    return flaw(
      `Only rskr sets room aside for liars; ${name} finds them by reading more slots.`,
      { liars: undefined },
      { code: 'rskr' }
    )
  if (repairTaps > 0 && name !== 'msr')
    return flaw(
      '--repair-taps is for msr, where a repair shows more than the slot stores.',
      { repairTaps: undefined },
      { code: 'msr' }
    )
  if (secrecy > 0 && name === 'rlnc')
    return flaw(
      'rlnc cannot keep --secrecy: each of its repairs shows the newcomer new combinations of the data.',
      { code: 'mbr' },
      { secrecy: undefined }
    )
  if (secrecy > 0 && systematic)
    return flaw(
      '--systematic stores rows as they are, which --secrecy rules out.',
      { systematic: undefined },
      { secrecy: undefined }
    )
  if (systematic && (name === 'rlnc' || name === 'rskr'))
    return flaw(`${name} has no --systematic form.`, { systematic: undefined }, { code: 'mbr' })
  return undefined
}

function inSizes({ name, n, k, d }: CodeSpec): Flaw | undefined {
  if (n > mostSlots(name))
    return flaw(`An object has at most ${mostSlots(name)} slots with ${name}.`, { n: mostSlots(name) })
  if (n === 1 && name === 'rskr') return flaw('rskr stores every fragment in two slots.', { n: 2 })
  const most = Math.max(1, n - 1)
  if (k > most)
    return flaw(`With ${n} slots, -k ${k} leaves nothing to rebuild a lost slot from.`, { k: most }, { n: k + 1 })
  if (name === 'rskr' && d !== most)
    return flaw(`rskr rebuilds a slot from all the others, so -d must be n−1 (${most}).`, { d: most }, { n: d + 1 })
  if (d < k || d > most) return flaw(`-d must lie between k (${k}) and n−1 (${most}).`, { d: d < k ? k : most })
  return undefined
}

/** Shah et al., §VII and Eq. 40. */
function inProtection({ name, n, k, d, secrecy, repairTaps }: CodeSpec): Flaw | undefined {
  const helpers = (count: number): CodeRequest => (count < n ? { d: count } : { n: count + 1, d: count })
  if (name === 'msr' && d < 2 * k - 2) {
    return flaw(
      `msr needs 2k−2 helpers, which is ${2 * k - 2} for -k ${k}, and has ${d}.`,
      { k: Math.floor(d / 2) + 1 },
      helpers(2 * k - 2)
    )
  }
  if (secrecy >= k)
    return flaw(
      `Any k slots give the whole object, so k (${k}) must exceed --secrecy ${secrecy}.`,
      { secrecy: k > 1 ? k - 1 : undefined },
      { k: secrecy + 1 }
    )
  if (repairTaps > secrecy)
    return flaw(
      `--repair-taps ${repairTaps} counts some of the eavesdroppers, and --secrecy allows for ${secrecy}.`,
      { repairTaps: secrecy },
      { secrecy: repairTaps }
    )
  if (repairTaps > d - k) {
    return flaw(
      `With -k ${k} and -d ${d}, the repairs of ${repairTaps} slots show everything, so no row is left for data.`,
      { repairTaps: d - k },
      helpers(k + repairTaps)
    )
  }
  return undefined
}

function inRows(spec: CodeSpec): Flaw | undefined {
  const { name, k, d, alpha } = spec
  const due = fixedAlpha(spec) ?? alpha
  if (alpha !== due) return flaw(`In ${name}, α follows from -k ${k} and -d ${d}.`, { alpha: due })
  if (alpha > d) return flaw(`--alpha ${alpha} stores more than ${d} helpers can rebuild.`, { alpha: d })
  // Every code here meets the cut-set bound, or stays below it.
  const floors = rankFloors(spec)
  if (floors[k - 1] <= MAX_SOURCE_ROWS) return undefined
  return flaw(`This code cuts a segment into ${floors[k - 1]} rows, and the limit is ${MAX_SOURCE_ROWS}.`, {
    k: floors.findIndex(rows => rows > MAX_SOURCE_ROWS)
  })
}

/**
 * The first thing wrong with a request, apart from what `rskr` checks for itself. Its cost does not depend on the
 * numbers.
 */
export function findFlaw(request: CodeRequest, members: number): Flaw | undefined {
  const spec = completeRequest(request, members)
  return inValues(request) ?? inOptions(spec) ?? inSizes(spec) ?? inProtection(spec) ?? inRows(spec)
}
