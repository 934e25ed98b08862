// When a scheduled backup is due, and how long its absence is put down to a machine that is merely off.
import { timeIn } from '../../../protocols/format/warrant.ts'
import type { HeadStatement } from '../../../protocols/vault/head.ts'
import type { History, Run, Schedule } from '../../../protocols/vault/history.ts'
import { offsetsIn } from '../../base/time-zones.ts'
import { DAY_MS, MINUTE_MS } from '../../base/units.ts'

/** A long weekend; and a week, until a schedule is old enough to show whether its machine is on more seldom. */
const PATIENCE = { leastMs: 3 * DAY_MS, youngMs: 8 * DAY_MS, mostMs: 30 * DAY_MS, mostRuns: 200 }
const YOUNG_MS = 14 * DAY_MS
const LATENESS_COUNTS_MS = 90 * DAY_MS

export function nextRunAfter(lastAt: number, { everyMs, atMinute, keep }: Schedule): number {
  if (atMinute === undefined) return lastAt + everyMs
  const offsetAt = offsetsIn(keep.timeZone ?? 'UTC') ?? (() => 0)
  const today = Math.floor((lastAt + offsetAt(lastAt) - atMinute * MINUTE_MS) / DAY_MS) * DAY_MS
  const local = today + everyMs + atMinute * MINUTE_MS
  return local - offsetAt(local - offsetAt(local))
}

export function dueIn({ settings, schedule, run }: History): HeadStatement['due'] {
  if (settings?.ended || schedule === undefined || schedule.everyMs === 0) return undefined
  const at = nextRunAfter(run?.at ?? timeIn(schedule.sequence), schedule)
  const isYoung = (run?.at ?? 0) - timeIn(schedule.sequence) < YOUNG_MS
  const least = Math.min(isYoung ? PATIENCE.youngMs : PATIENCE.leastMs, PATIENCE.mostRuns * schedule.everyMs)
  return { at, alarmAt: at + Math.min(PATIENCE.mostMs, Math.max(least, 2 * (run?.late?.ms ?? 0))) }
}

/** After a backup at `at`. A breakdown teaches no more than the patience that there was. */
export function latenessAfter(history: History, at: number): Run['late'] {
  const [due, before] = [dueIn(history), history.run?.late]
  const ms = due === undefined ? 0 : Math.max(0, Math.min(at, due.alarmAt) - due.at)
  if (before === undefined || ms >= before.ms) return { ms, at }
  return Math.abs(at - before.at) < LATENESS_COUNTS_MS ? before : { ms: Math.max(ms, Math.floor(before.ms / 2)), at }
}
