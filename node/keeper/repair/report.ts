// Puts a repair's outcome into its result, the events and the log.
import type { RepairResult } from '../../contract/results.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import type { Progress } from './progress.ts'

type Reporter = Pick<MemberContext, 'emit' | 'log'>

export function emptyResult(): RepairResult {
  return { repaired: [], waiting: [], failed: [], liars: [], networkBytes: 0, keeperBytes: 0 }
}

export function reportRebuilt({ emit, log }: Reporter, progress: Progress, result: RepairResult): void {
  const {
    ref,
    audited: { manifest, outcomes }
  } = progress
  const liedInAudit = manifest.records.filter((_, slot) => outcomes[slot] === 'lied').map(record => record.value.peer)
  result.liars = [...new Set([...result.liars, ...liedInAudit, ...progress.liars])]
  result.networkBytes += progress.pulledBytes
  for (const { slot, peer, path } of progress.rebuilt) {
    result.repaired.push({ ...ref, slot, peer, path })
    emit({ type: 'repaired', ...ref, slot, peer, path })
    log.info({ locator: ref.locator, slot, peer, path }, 'rebuilt a slot')
  }
}

export function reportLeftOver({ emit }: Reporter, progress: Progress, result: RepairResult): void {
  const {
    ref,
    due,
    waiting,
    obstacle: reason,
    audited: { manifest }
  } = progress
  for (const [slot, until] of waiting)
    result.waiting.push({ ...ref, slot, peer: manifest.records[slot].value.peer, until })
  for (const slot of due.keys()) result.failed.push({ ...ref, slot, reason })
  if (due.size > 0) emit({ type: 'repair-failed', ...ref, slots: [...due.keys()], reason })
}
