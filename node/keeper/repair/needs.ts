import { seatsOf } from '../../../protocols/format/header.ts'
import { shareNameOf } from '../../../protocols/format/manifest.ts'
import { MINUTE_MS } from '../../base/units.ts'
import type { Listing } from '../../objects/catalogue/catalogue.ts'
import type { Context } from '../../objects/context.ts'
import type { Evidence } from '../../objects/catalogue/verdict.ts'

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

/** `graceMs` is the configured grace period, 0 to skip it, or Infinity to leave offline holders alone. */
export function needsOf ({ standingOf, now }: Pick<Context, 'standingOf' | 'now'>, { findings }: Listing, evidence: Evidence, graceMs: number): Needs {
  const { manifest, outcomes } = evidence
  const { shape, allocation } = manifest.header.value
  const seats = seatsOf(allocation)
  const records = manifest.records.map(record => record.value)
  const margin = outcomes.filter(outcome => outcome === 'ok').length - shape.code.k
  const grace = margin <= 1 && graceMs < Infinity ? Math.min(graceMs, URGENT_GRACE_MS) : graceMs
  const needs: Needs = { due: new Map(), waiting: new Map(), margin }

  for (const { slot, member } of records) {
    const outcome = outcomes[slot]
    if (outcome === 'lied' || standingOf(member) === 'banned' || manifest.grant?.value.former.includes(member) === true) {
      needs.due.set(slot, 'distrusted')
    } else if (outcome === 'offline') {
      const { share } = shareNameOf(manifest, slot)
      const until = (findings?.find(finding => finding.share === share)?.since ?? now()) + grace
      if (grace === 0 || until <= now()) needs.due.set(slot, 'gone')
      else needs.waiting.set(slot, until)
    } else if (outcome !== 'ok') {
      needs.due.set(slot, 'gone')
    } else if (evidence.leaving.includes(slot) || records.slice(0, slot).some(other => other.member === member && seats[other.slot] !== seats[slot] && outcomes[other.slot] === 'ok')) {
      // Two keepers at once can give two seats to one member.
      needs.due.set(slot, 'moving')
    }
  }
  return needs
}
