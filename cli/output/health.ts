import { plural } from '../../node/base/units.ts'
import type { Condition } from '../../node/contract/results.ts'

export const UNREACHABLE_ADVICE =
  'Unreachable is not lost: members that did not answer may have the missing shares. `weft peers` shows who is offline.'

/** An object that can spare nobody is at risk, even with every share in place. */
export function healthWord({ health, unreachable, survives }: Condition & { survives?: number }): string {
  if (unreachable === true) return 'unreachable'
  return health !== 'lost' && survives === 0 ? 'AT RISK' : health
}

export function survivalWords({ health, survives }: Condition & { survives: number }): string {
  if (health === 'lost') return 'cannot be read now'
  return survives === 0 ? 'can lose no member' : `can lose ${plural(survives, 'member')}`
}
