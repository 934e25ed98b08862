import { MAX_SLOTS } from '../coding/code.ts'
import { chooseCode } from '../coding/codes.ts'
import { range } from '../coding/subsets.ts'
import { WeftError } from '../errors.ts'
import { sum } from './mind-model.ts'

/** The flags that make `weft put` store this allocation, a slot for each fragment, or null if it cannot. */
export function allocationFlags(k: number, allocation: readonly number[]): string | null {
  const n = sum(allocation)
  if (n > MAX_SLOTS) return null
  // The α that `put` would choose can cut a segment into too many rows. The largest that does not is then spelt out.
  for (const alpha of [undefined, ...range(n).slice(1).reverse()]) {
    try {
      chooseCode({ n, k, alpha }, allocation.length)
      return `-k ${k}${alpha === undefined ? '' : ` --alpha ${alpha}`} --allocation ${allocation.join(',')}`
    } catch (error) {
      if (!(error instanceof WeftError)) throw error
    }
  }
  return null
}
