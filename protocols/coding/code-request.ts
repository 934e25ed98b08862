import { MAX_SLOTS, type CodeName, type CodeSpec } from './code.ts'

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

/** `rskr` needs a field element for each pair of slots, and GF(2^8) has enough for 23. */
export function mostSlots(name: CodeName): number {
  return name === 'rskr' ? 23 : MAX_SLOTS
}

/** An exact code's α follows from k and d. `rlnc` has a choice. */
export function fixedAlpha({ name, k, d }: Pick<CodeSpec, 'name' | 'k' | 'd'>): number | undefined {
  if (name === 'rlnc') return undefined
  return name === 'msr' ? d - k + 1 : d
}

/** Every other slot for `rskr`, and otherwise about midway between that and k. */
function usualD({ name, n, k }: Pick<CodeSpec, 'name' | 'n' | 'k'>, presetD: number | undefined): number {
  if (name === 'rskr') return n - 1
  const midway = (n - 1 + k) / 2
  return name === 'msr' ? Math.ceil(midway) : (presetD ?? Math.floor(midway))
}

/**
 * Fills in what the request leaves out, for a swarm in which `members` can take a slot, and never changes what it says.
 * The code grows past the swarm if secrecy or liars need that. The result may still be impossible.
 */
export function completeRequest(request: CodeRequest, members: number): CodeSpec {
  const { code: name = 'rlnc', hashTable = false, systematic = false, secrecy = 0, liars = 0 } = request
  const isMsr = name === 'msr'
  const repairTaps = request.repairTaps ?? (isMsr ? secrecy : 0)
  const leastK = secrecy + 2 * liars + 1
  const leastD = (k: number): number => (isMsr ? Math.max(2 * k - 2, k + repairTaps) : k)
  const mostK = (d: number): number => Math.max(1, isMsr ? Math.min(Math.floor(d / 2) + 1, d - repairTaps) : d)

  // A lone slot has no helpers, which suits only a code that asks for nothing.
  const canBeAlone = name !== 'rskr' && leastK === 1 && request.k === undefined
  const helpers = request.d ?? (canBeAlone ? 0 : leastD(request.k ?? leastK))
  const fitting =
    name === 'rskr' && request.d !== undefined ? 0 : (PRESETS.find(preset => preset.members <= members)?.n ?? 1)
  const n = request.n ?? Math.min(mostSlots(name), Math.max(fitting, helpers + 1))

  const k = request.k ?? Math.min(Math.max(leastK, Math.ceil(isMsr ? (2 * n) / 5 : n / 2)), mostK(request.d ?? n - 1))
  const preset = PRESETS.find(each => each.n === n && each.k === k && each.d === (request.d ?? each.d))
  const d = request.d ?? Math.max(1, Math.min(n - 1, Math.max(leastD(k), usualD({ name, n, k }, preset?.d))))
  const alpha =
    request.alpha ?? fixedAlpha({ name, k, d }) ?? preset?.alpha ?? Math.min(d, d - k + 1 + Math.floor(k / 2))
  return { name, n, k, d, alpha, hashTable, systematic, secrecy, repairTaps, liars }
}
