// The peer's verdict in words.
import { plural } from '../../node/base/units.ts'
import type { Condition, SafetyFields, WorstVersion } from '../../node/contract/results.ts'
import { localTime } from './dates.ts'

/** An object that can spare nobody is at risk, even with every share in place. */
export function healthWord({ health, unreachable, risk }: Condition & Pick<SafetyFields, 'risk'>): string {
  if (unreachable === true) return 'unreachable'
  return health !== 'lost' && risk !== undefined ? 'AT RISK' : health
}

export function survivalWords({ health, survives, risk }: SafetyFields): string {
  if (health === 'lost') return risk === 'banned' ? 'depends on a banned member' : 'cannot be read now'
  if (risk === 'this-machine') return 'cannot be read without this machine'
  return survives === 0 ? 'can lose no member' : `can lose ${plural(survives, 'member')}`
}

/** Of all that a keeper keeps for one member. */
export function keptWords(verdict: SafetyFields): string {
  return `${healthWord(verdict)}; the worst ${survivalWords(verdict)}`
}

function worstVersionWords(verdict: SafetyFields, { id, at, count, missing }: WorstVersion): string {
  const others = count > 1 ? `, like ${plural(count - 1, 'other')}` : ''
  return `The version of ${localTime(at)}, ${id}, is ${missing ? 'missing' : healthWord(verdict)}${others}.`
}

/** What is wrong with one thing beyond its health, and what would help. */
export function adviceLines(verdict: SafetyFields & { worst?: WorstVersion }): string[] {
  const { worst, advice } = verdict
  return [
    ...(worst === undefined ? [] : [worstVersionWords(verdict, worst)]),
    ...(advice === undefined ? [] : [advice])
  ]
}

/** For a table of things: each advice once. */
export function adviceForAll(verdicts: readonly SafetyFields[]): string[] {
  const lines = verdicts.flatMap(each =>
    each.advice === undefined ? [] : `${healthWord(each)} (${survivalWords(each)}): ${each.advice}`
  )
  return [...new Set(lines)]
}
