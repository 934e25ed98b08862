import type { Random } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { slotGroupsOf } from '../../../protocols/format/header.ts'
import { isFormerKeeper, shareNameOf } from '../../../protocols/format/manifest.ts'
import type { SlotRecord } from '../../../protocols/format/slot-record.ts'
import { MINUTE_MS } from '../../base/units.ts'
import type { Listing } from '../../objects/catalogue/catalogue.ts'
import type { SwarmContext } from '../../swarm/context.ts'
import { slotsInPlace, type Evidence } from '../../objects/catalogue/verdict.ts'
import type { Audited } from '../audit/audit-object.ts'

/** The grace period for an object that is within one slot of k. */
const URGENT_GRACE_MS = 15 * MINUTE_MS

/**
 * Why a slot must be rebuilt. `gone`: its share cannot be had. `distrusted`: its holder must not have it.
 * `moving`: its share is good, and can simply be copied to another member.
 */
export type Reason = 'gone' | 'distrusted' | 'moving'

export interface Needs {
  /** By slot. */
  due: Map<number, Reason>
  /** Offline slots still within the grace period, with the time at which it ends. */
  waiting: Map<number, number>
  /** Slots in order beyond the k that a read needs. */
  margin: number
}

/** Two keepers at once can give one member slots of two groups. It keeps the first. */
function holdsEarlierGroup({ manifest, outcomes }: Evidence, { slot, member }: SlotRecord): boolean {
  const groups = slotGroupsOf(manifest.header.value.allocation)
  const earlier = manifest.records.slice(0, slot).map(record => record.value)
  return earlier.some(
    other => other.member === member && groups[other.slot] !== groups[slot] && outcomes[other.slot] === 'ok'
  )
}

/** `graceMs` is the configured grace period, 0 to skip it, or Infinity to leave offline holders alone. */
export function needsOf(
  { standingOf, now }: Pick<SwarmContext, 'standingOf' | 'now'>,
  { findings }: Listing,
  evidence: Evidence,
  graceMs: number
): Needs {
  const { manifest, outcomes } = evidence
  const margin = slotsInPlace(evidence) - manifest.header.value.shape.code.k
  const grace = margin <= 1 && graceMs < Infinity ? Math.min(graceMs, URGENT_GRACE_MS) : graceMs
  const needs: Needs = { due: new Map(), waiting: new Map(), margin }

  for (const { value: record } of manifest.records) {
    const { slot, member } = record
    const outcome = outcomes[slot]
    if (outcome === 'lied' || standingOf(member) === 'banned' || isFormerKeeper(manifest, member)) {
      needs.due.set(slot, 'distrusted')
    } else if (outcome === 'offline') {
      const { share } = shareNameOf(manifest, slot)
      const until = (findings?.find(finding => finding.share === share)?.since ?? now()) + grace
      if (grace === 0 || until <= now()) needs.due.set(slot, 'gone')
      else needs.waiting.set(slot, until)
    } else if (outcome !== 'ok') {
      needs.due.set(slot, 'gone')
    } else if (evidence.leaving.includes(slot) || holdsEarlierGroup(evidence, record)) {
      needs.due.set(slot, 'moving')
    }
  }
  return needs
}

/** Slots whose rows, after a merge of two keepers' records, leave some k slots unable to decode. */
export function deficientSlots({ object, outcomes }: Audited, random: Random): number[] {
  if (object.manifest.records.every(record => record.value.generation === 0)) return []
  const counted = range(outcomes.length).filter(slot => outcomes[slot] === 'ok' || outcomes[slot] === 'offline')
  const rows = object.rowsOf(counted)
  const deficient = []
  for (;;) {
    const slot = object.layout.code.findDeficient(rows, random)
    if (slot === undefined) return deficient
    deficient.push(slot)
    rows.delete(slot)
  }
}
