// Turns a flaw into flags to try. A fix can uncover another flaw, so each is followed until the code works.
import { WeftError } from '../errors.ts'
import type { CodeSpec } from './code.ts'
import { findFlaw, FLAGS, type Flaw } from './code-limits.ts'
import { completeRequest, type CodeRequest } from './code-request.ts'
import { rskrFlaw } from './rskr-limits.ts'

/** Far more fixes than a request with every flag wrong needs. */
const MAX_FIXES = 64
const KEYS = Object.keys(FLAGS) as Array<keyof CodeRequest>

/** Within the limits that all codes share, it is the liars that `rskr` may have no room for. */
function fixForRskr(spec: CodeSpec, fieldOrder: number): CodeRequest | undefined {
  if (spec.name !== 'rskr' || rskrFlaw(spec, fieldOrder) === undefined) return undefined
  const fewer = Math.min(spec.liars - 1, Math.floor((spec.k - 1) / 2))
  return { liars: fewer > 0 ? fewer : undefined }
}

function withFlawsFixed(request: CodeRequest, members: number, fieldOrder: number): CodeRequest | undefined {
  for (let count = 0; count < MAX_FIXES; count++) {
    const fix = findFlaw(request, members)?.fixes[0] ?? fixForRskr(completeRequest(request, members), fieldOrder)
    if (fix === undefined) return request
    request = { ...request, ...fix }
  }
  return undefined
}

/** What to change on the command line that gave `request`. */
function describe(request: CodeRequest, working: CodeRequest): string {
  const changed = KEYS.filter(key => working[key] !== request[key])
  const set = changed
    .filter(key => working[key] !== undefined)
    .map(key => `${FLAGS[key]} ${working[key]}`)
    .join(' ')
  const dropped = changed
    .filter(key => working[key] === undefined)
    .map(key => FLAGS[key])
    .join(' and ')
  if (dropped === '') return set
  return set === '' ? `leaving out ${dropped}` : `${set} without ${dropped}`
}

export function refusal({ reason, fixes }: Flaw, request: CodeRequest, members: number, fieldOrder: number): WeftError {
  const choices = fixes.flatMap((fix, i) => {
    const working = withFlawsFixed({ ...request, ...fix }, members, fieldOrder)
    // An alternative that had to be taken back is no alternative.
    return working !== undefined && (i === 0 || KEYS.every(key => !(key in fix) || working[key] === fix[key]))
      ? [describe(request, working)]
      : []
  })
  return new WeftError(
    'bad-code',
    choices.length === 0 ? reason : `${reason} Try ${[...new Set(choices)].join(' or ')}.`
  )
}
