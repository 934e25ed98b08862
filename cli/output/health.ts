import type { Condition } from '../../node/contract/results.ts'

export const UNREACHABLE_ADVICE =
  'Unreachable is not lost: members that did not answer may have the missing shares. `weft peers` shows who is offline.'

export function healthWord({ health, unreachable }: Condition): string {
  return unreachable === true ? 'unreachable' : health
}
