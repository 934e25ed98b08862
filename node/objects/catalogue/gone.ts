import { DAY_MS } from '../../base/units.ts'
import type { Judge } from './safety.ts'

/** A holder that has shown no life for this long is not counted on. */
const GONE_MS = 14 * DAY_MS

/** Whether a peer has left, is revoked or banned, or has long shown no life to anyone that this peer hears from. */
export function isGone(
  { network: { roster }, me, now, standingOf }: Judge,
  place: { peer: string; member: string }
): boolean {
  if (roster.isVoid(place) || standingOf(place.member) === 'banned') return true
  if (roster.peer(place.peer)?.card.value.left === true) return true
  return place.peer !== me.peer && now() - (roster.lastAliveAt(place.peer) ?? now()) >= GONE_MS
}
