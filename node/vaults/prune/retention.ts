import { WeftError } from '../../../protocols/errors.ts'
import { keepRules, type KeepRules } from '../../contract/vault-results.ts'

interface Dated {
  at: number
}

function mondayOf(date: Date): Date {
  return new Date(date.getFullYear(), date.getMonth(), date.getDate() - ((date.getDay() + 6) % 7))
}

/** In this machine's time zone. */
const PERIODS = {
  keepDaily: (date: Date) => date.toDateString(),
  keepWeekly: (date: Date) => mondayOf(date).toDateString(),
  keepMonthly: (date: Date) => `${date.getFullYear()} ${date.getMonth()}`,
  keepYearly: (date: Date) => `${date.getFullYear()}`
}

/** A rule that is no whole number would keep nothing, so it is refused. */
export function keepRulesIn(options: KeepRules): KeepRules {
  const parsed = keepRules.safeParse(options)
  if (parsed.success) return Object.fromEntries(Object.entries(parsed.data).filter(([, value]) => value !== undefined))
  throw new WeftError('usage', `${String(parsed.error.issues[0].path[0])} must be a whole number from 0 up.`)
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
 * have a version count, and ages are taken from the newest: time without backups removes nothing.
 */
export function keptBy<V extends Dated>(versions: readonly V[], rules: KeepRules): Set<V> {
  if (!hasRules(rules)) return new Set(versions)
  const newestFirst = versions.toReversed()
  const kept = new Set(newestFirst.slice(0, Math.max(1, rules.keepLast ?? 0)))

  for (const version of newestFirst)
    if (newestFirst[0].at - version.at <= (rules.keepWithin ?? -Infinity)) kept.add(version)
  for (const [rule, periodOf] of Object.entries(PERIODS)) {
    const periods = new Set<string>()
    for (const version of newestFirst) {
      const period = periodOf(new Date(version.at))
      if (periods.has(period) || periods.size >= (rules[rule as keyof typeof PERIODS] ?? 0)) continue
      periods.add(period)
      kept.add(version)
    }
  }
  return kept
}
