import { WeftError } from '../errors.ts'
import { MAX_SLOTS, MAX_SOURCE_ROWS, type Code, type CodeName, type CodeSpec } from './code.ts'
import { GF256, type Field } from './field.ts'
import { rlnc } from './rlnc.ts'

/** What a user may say about the code. Whatever is left out is chosen to fit. */
export interface CodeRequest {
  code?: CodeName
  n?: number
  k?: number
  d?: number
  alpha?: number
  hashTable?: boolean
  systematic?: boolean
  secrecy?: number
  repairTaps?: number
  liars?: number
}

/** Widest first. Each but the last three leaves a member spare for repairs. */
const PRESETS = [
  { members: 11, n: 10, k: 5, d: 7, alpha: 5 },
  { members: 8, n: 7, k: 4, d: 5, alpha: 3 },
  { members: 6, n: 5, k: 3, d: 4, alpha: 3 },
  { members: 3, n: 3, k: 2, d: 2, alpha: 2 },
  { members: 2, n: 2, k: 1, d: 1, alpha: 1 },
  { members: 0, n: 1, k: 1, d: 1, alpha: 1 }
]

/** Members that the widest default wants, its spare included. */
export const MEMBERS_FOR_DEFAULT = PRESETS[0].members

function refuse (reason: string): never {
  throw new WeftError('bad-code', reason)
}

/** Builds the code, or says which parameter is impossible. Cheap: no matrix is made until it is asked for. */
export function makeCode (spec: CodeSpec, field: Field = GF256): Code {
  const { n, k, d, alpha } = spec
  if (![n, k, d, alpha].every(value => Number.isInteger(value) && value >= 1)) refuse('-n, -k, -d and --alpha are whole numbers from 1 up.')
  if (n > MAX_SLOTS) refuse(`An object has at most ${MAX_SLOTS} slots. Try -n ${MAX_SLOTS}.`)
  const mostHelpers = Math.max(1, n - 1)
  if (k > mostHelpers) refuse(`With ${n} slots, -k ${k} leaves nothing to rebuild a lost slot from. Try -k ${mostHelpers} or -n ${k + 1}.`)
  if (d < k || d > mostHelpers) refuse(`-d must lie between k (${k}) and n−1 (${mostHelpers}). Try -d ${d < k ? k : mostHelpers}.`)
  if (alpha > d) refuse(`--alpha ${alpha} stores more than ${d} helpers can rebuild. Try --alpha ${d}.`)
  const code = rlnc(spec, field)
  if (code.sourceRows > MAX_SOURCE_ROWS) {
    refuse(`This code cuts a segment into ${code.sourceRows} rows, and the limit is ${MAX_SOURCE_ROWS}. Lower -k or -d.`)
  }
  return code
}

/** Completes a request for a swarm in which `members` can take a slot. */
export function chooseCode (request: CodeRequest, members: number): Code {
  const fitting = PRESETS.find(preset => preset.members <= members) ?? PRESETS[0]
  const n = request.n ?? Math.max(fitting.n, (request.d ?? request.k ?? 0) + 1)
  const preset = PRESETS.find(each => each.n === n && each.k === (request.k ?? each.k) && each.d === (request.d ?? each.d))
  const k = request.k ?? preset?.k ?? Math.min(Math.ceil(n / 2), request.d ?? n)
  const d = request.d ?? preset?.d ?? Math.max(k, Math.floor((n - 1 + k) / 2))
  const alpha = request.alpha ?? preset?.alpha ?? Math.min(d, d - k + 1 + Math.floor(k / 2))
  return makeCode({ name: request.code ?? 'rlnc', n, k, d, alpha, hashTable: request.hashTable ?? false, systematic: false, secrecy: 0, repairTaps: 0, liars: 0 })
}
