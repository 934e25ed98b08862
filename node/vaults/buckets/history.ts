// Which of a bucket's versions stay. One that has a `droppedAt` other than the version before it says: keep that one.
import { HOUR_MS } from '../../base/units.ts'
import type { KeptVersion } from '../state/kept-versions.ts'

/** Someone may still be reading these. */
const RECENT_VERSIONS = 5

/** A version that is kept stands for all that is overwritten or deleted within this long after it. */
export function windowFor(keepMs: number): number {
  return Math.min(HOUR_MS, keepMs)
}

/** Of versions, oldest first. Those that a backup made all stay. */
export function keptInBucket<V extends Pick<KeptVersion, 'note' | 'until'>>(
  versions: readonly V[],
  keepMs: number,
  now: number
): Set<V> {
  function stays({ note: { droppedAt }, until }: V, i: number): boolean {
    const next = versions.at(i + 1)?.note
    if (droppedAt === undefined || next === undefined) return true
    if (next.droppedAt === droppedAt) return i >= versions.length - RECENT_VERSIONS && now - until < keepMs
    // A backup that took its place may have dropped anything. A fold is dated by its writes, and may come long after them.
    return now - Math.max(until, next.droppedAt ?? 0) < keepMs + windowFor(keepMs)
  }
  return new Set(versions.filter(stays))
}

/** The version that stands for the window that the newest is in. */
export function keptForWindow<V extends Pick<KeptVersion, 'note'>>(versions: readonly V[]): V | undefined {
  const droppedAt = versions.at(-1)?.note.droppedAt
  return versions.findLast(({ note }) => note.droppedAt !== droppedAt)
}
