// Shah, Rashmi, Ramchandran and Kumar, "Information-theoretically Secure Erasure Codes for Distributed Storage":
// in a product-matrix code, what a helper sends does not depend on who else helps. So a reader who lacks one
// systematic slot can ask every other holder for its repair stream, and use whichever d answers come first.
import type { Code } from '../../../protocols/coding/code.ts'
import { multiply } from '../../../protocols/coding/matrix.ts'
import { systemRandom } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import type { ShareLink } from './share-link.ts'

export interface DegradedRead {
  /** The systematic slots that are there. They are read whole, which makes them k−1 of the d answers. */
  whole: ShareLink[]
  streams: Array<{ link: ShareLink; mix: Uint8Array; row: Uint8Array }>
}

/** Nothing unless exactly one systematic slot is missing from `links`, and more than d are left. */
export function planDegradedRead(code: Code, links: readonly ShareLink[]): DegradedRead | undefined {
  const { systematic, k, d, n } = code.spec
  const missing = range(k).filter(slot => !links.some(link => link.record.slot === slot))
  if (!systematic || missing.length !== 1 || links.length <= d) return undefined
  const plan = code.planRepair({
    slot: missing[0],
    others: new Map(),
    helpers: links.map(link => link.record.slot),
    spare: n,
    random: systemRandom
  })
  return (
    plan && {
      whole: links.filter(link => link.record.slot < k),
      streams: plan.helpers.flatMap(({ slot, mix }) =>
        links
          .filter(link => link.record.slot === slot && slot >= k)
          .map(link => ({ link, mix: mix[0], row: multiply(code.field, mix, link.rows)[0] }))
      )
    }
  )
}
