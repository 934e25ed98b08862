import { WeftError } from '../../../protocols/errors.ts'
import { quoted } from '../../../protocols/format/names.ts'
import { localZone, offsetsIn } from '../../base/time-zones.ts'
import { DAY_MS, durationInWords } from '../../base/units.ts'
import { keepRules, type KeepRules } from '../../contract/vault-results.ts'
import type { KeptVersion } from '../state/kept-versions.ts'

type Spanned = Pick<KeptVersion, 'until' | 'isUndated'> & { note: { at: number } }

/** Each numbers the periods, given a date whose UTC fields show the local time. Weeks begin on Monday. */
const PERIODS = {
  keepDaily: (date: Date) => Math.floor(date.getTime() / DAY_MS),
  // Day 0 was a Thursday.
  keepWeekly: (date: Date) => Math.floor((date.getTime() / DAY_MS + 3) / 7),
  keepMonthly: (date: Date) => 12 * date.getUTCFullYear() + date.getUTCMonth(),
  keepYearly: (date: Date) => date.getUTCFullYear()
}

function requireZone(timeZone: string): (at: number) => number {
  const offsetAt = offsetsIn(timeZone)
  if (offsetAt !== undefined) return offsetAt
  throw new WeftError(
    'usage',
    `${quoted(timeZone.slice(0, 80))} is no time zone. Give one such as Europe/Oslo or +05:30.`
  )
}

/** A rule that is no whole number would keep nothing, so it is refused. The result always names its time zone. */
export function keepRulesIn(options: KeepRules): KeepRules {
  const parsed = keepRules.safeParse(options)
  if (!parsed.success) {
    const name = String(parsed.error.issues[0].path[0])
    throw new WeftError('usage', `${name} must be ${name === 'timeZone' ? 'a text' : 'a whole number from 0 up'}.`)
  }
  const { timeZone = localZone(), ...rules } = parsed.data
  requireZone(timeZone)
  return { ...Object.fromEntries(Object.entries(rules).filter(([, value]) => value !== undefined)), timeZone }
}

/**
 * Release 0.1 read `--keep-within 6m` as minutes, and stored only the milliseconds. Its schedules name no time zone. An
 * age of under a day in one of them may have been meant as months, so it removes nothing until it is given again.
 */
export function requireClearRules({ keepWithin = 0, timeZone }: KeepRules): void {
  if (timeZone !== undefined || keepWithin === 0 || keepWithin >= DAY_MS) return
  throw new WeftError(
    'usage',
    `The folder was stored, but nothing was pruned: the schedule keeps only ${durationInWords(keepWithin)} of history, ` +
      'and an earlier release took the unit m for minutes. Run `weft vault schedule` again, with min for minutes or mo for months.'
  )
}

export function hasRules(rules: KeepRules): boolean {
  return [
    rules.keepLast,
    rules.keepDaily,
    rules.keepWeekly,
    rules.keepMonthly,
    rules.keepYearly,
    rules.keepWithin
  ].some(rule => rule !== undefined)
}

/**
 * Which of `versions`, oldest first, any rule keeps. The newest always stays, and with no rule all do. Only periods that
 * have a version count, and ages are taken from the newest: time without backups removes nothing. A version is as young
 * as the last moment at which it was current. One with no trusted date stays while any time that it may have is kept.
 */
export function keptBy<V extends Spanned>(versions: readonly V[], rules: KeepRules): Set<V> {
  if (!hasRules(rules)) return new Set(versions)
  const offsetAt = requireZone(rules.timeZone ?? localZone())
  const newestFirst = versions.toReversed()
  const dated = newestFirst.filter(({ isUndated }) => !isUndated)
  const kept = new Set(newestFirst.slice(0, Math.max(1, rules.keepLast ?? 0)))

  const since = (dated.at(0)?.note.at ?? 0) - (rules.keepWithin ?? -Infinity)
  for (const version of versions) if (version.until > since) kept.add(version)
  for (const [rule, periodIn] of Object.entries(PERIODS)) {
    const count = rules[rule as keyof typeof PERIODS] ?? 0
    const periodOf = (at: number): number => periodIn(new Date(at + offsetAt(at)))
    const periods: number[] = []
    for (const version of dated) {
      if (periods.length >= count) break
      const period = periodOf(version.note.at)
      if (period === periods.at(-1)) continue
      periods.push(period)
      kept.add(version)
    }
    const mayBeKept = ({ until }: V): boolean =>
      periods.length < count || until === Infinity || periodOf(until) >= periods[count - 1]
    if (count > 0) for (const version of versions) if (version.isUndated && mayBeKept(version)) kept.add(version)
  }
  return kept
}
