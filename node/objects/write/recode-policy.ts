// When an object is stored again under another code, and when its older copies may go.
//
// A copy is judged by the losses that it survives in the long run. A holder that is merely off counts as there, and so
// does one whose share can be rebuilt in place. Only those that are gone do not. No step ever lowers the best figure
// among an object's copies, so a night on which members are off changes nothing.
import type { CodeSpec } from '../../../protocols/coding/code.ts'
import { DAY_MS } from '../../base/units.ts'
import { isGone } from '../catalogue/gone.ts'
import type { Judge } from '../catalogue/safety.ts'
import type { Summary } from '../catalogue/summary.ts'
import { expectedShareBytes } from '../place/first-holders.ts'
import { defaultCodeFor } from '../place/placement.ts'
import type { Holder } from '../place/slot-upload.ts'
import type { Candidate } from '../place/survey.ts'

/** An older copy stays this long beside its successor. */
const OVERLAP_MS = DAY_MS

/** A date far ahead is from a clock that was wrong. */
function isNew({ now }: Judge, { listedAt }: Summary): boolean {
  return Math.abs(now() - listedAt) < OVERLAP_MS
}

function isOnline({ me, network }: Judge, peer: string): boolean {
  return peer === me.peer || network.roster.isHere(peer)
}

export function goneSlots(context: Judge, { slots }: Summary): number {
  return slots.filter(place => isGone(context, place)).length
}

/** How many members a copy with a default code can lose, beyond those that are gone. Below 0, it has lost too many. */
export function lastingMargin(context: Judge, copy: Summary): number {
  return copy.code.n - copy.code.k - goneSlots(context, copy)
}

/** The holders that are not gone, and have been found to lack their shares. */
export function emptyHanded(context: Judge, { slots, findings }: Summary): Holder[] {
  const lacking = findings.filter(({ outcome }) => outcome !== 'offline').map(({ share }) => share)
  return slots.filter(place => lacking.includes(place.share) && !isGone(context, place))
}

function hasRoomForRepair({ freeBytes }: Candidate, { shareBytes }: Summary): boolean {
  return freeBytes >= shareBytes + expectedShareBytes(defaultCodeFor(Infinity), 0)
}

/** How many slots cannot be rebuilt in place, since their holders are there and have no room. */
function strandedSlots(context: Judge, copy: Summary, candidates: readonly Candidate[]): number {
  const isFull = ({ member }: Holder): boolean =>
    candidates.some(each => each.member === member && !hasRoomForRepair(each, copy))
  return emptyHanded(context, copy).filter(isFull).length
}

function couldTakeSlot({ slots, formerKeepers }: Summary, context: Judge, member: string): boolean {
  return !formerKeepers.includes(member) && slots.every(place => place.member !== member || isGone(context, place))
}

/** Whether a member that is off, and not gone, might take a slot when it is back. */
function awaitsSpare(context: Judge, copy: Summary): boolean {
  const staying = context.network.roster.peers().filter(peer => !isGone(context, peer))
  const online = new Set(staying.filter(({ peer }) => isOnline(context, peer)).map(({ member }) => member))
  return staying.some(({ member }) => !online.has(member) && couldTakeSlot(copy, context, member))
}

/**
 * Whether to store an object under `code`, the default for `candidates`. Its settled `copies` are newest first. The newest
 * `isStuck` if members have room for its lost shares, and will not take them.
 */
export function shouldRecode(
  context: Judge,
  copies: readonly Summary[],
  code: CodeSpec,
  candidates: readonly Candidate[],
  isStuck: boolean
): boolean {
  const [current] = copies
  const margin = code.n - code.k
  const marginOf = (copy: Summary): number =>
    lastingMargin(context, copy) -
    (isStuck && copy === current ? emptyHanded(context, copy).length : strandedSlots(context, copy, candidates))
  const lasting = marginOf(current)
  if (margin === 0 || copies.some(copy => marginOf(copy) > margin)) return false
  // An older copy whose holders are back protects as well. A member that keeps leaving must not make copies pile up.
  const isMatched = copies.slice(1).some(copy => marginOf(copy) === margin)
  if (isMatched && isNew(context, current)) return false
  if (margin > current.code.n - current.code.k) return true
  if (lasting === current.code.n - current.code.k) return false
  if (isStuck) return margin > lasting

  // A repair is cheaper, and keeps the wider code.
  const isSpare = (each: Candidate): boolean =>
    hasRoomForRepair(each, current) && couldTakeSlot(current, context, each.member)
  if (lasting >= 0 && candidates.some(isSpare)) return false
  // The same code would need the very room that the repair lacks.
  if (lasting >= 0 && code.n === current.code.n && strandedSlots(context, current, candidates) > 0) return false
  return margin > lasting || !awaitsSpare(context, current)
}

/** The older copies that the newest has outdone. `copies` are newest first. */
export function outdoneCopies(context: Judge, [current, ...older]: readonly Summary[]): Summary[] {
  if (older.length === 0 || current.isUnsettled || goneSlots(context, current) > 0) return []
  return older.filter(copy => lastingMargin(context, copy) <= lastingMargin(context, current))
}

/** Those of them whose time is up. */
export function needlessCopies(context: Judge, copies: readonly Summary[]): Summary[] {
  const mustWait = isNew(context, copies[0]) || context.network.roster.stragglers().length > 0
  return copies.length === 1 || mustWait ? [] : outdoneCopies(context, copies)
}
