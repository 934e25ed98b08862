// A report in words. Only `overallVerdict` names objects: the other lines reach logs, webhooks and /health.
import { printable, quoted } from '../../protocols/format/names.ts'
import { plural } from '../base/units.ts'
import type { OverallVerdict, Risk } from '../contract/results.ts'
import { adviceOn, causeOf, listed, type Adviser } from '../objects/catalogue/advice.ts'
import { together, type Safety } from '../objects/catalogue/safety.ts'
import { conditionFor } from '../objects/catalogue/verdict.ts'
import { called } from '../swarm/membership/member-names.ts'
import type { Charge, Item, Report } from './report.ts'

const MOST_LINES = 20

const HEADLINES: Record<OverallVerdict['state'], string> = {
  empty: 'Nothing stored yet.',
  unknown: 'Your files have yet to be checked.',
  safe: 'Your files are safe.',
  degraded: 'Your files are safe, with less to spare.',
  attention: 'A backup needs your attention.',
  'no-margin': 'Your files are readable, but at risk.',
  'this-machine': 'Some files depend on this machine.',
  unreachable: 'Some files cannot be read right now.',
  banned: 'Some files depend on a banned member.',
  lost: 'Some files are lost.'
}

/** Each fits one thing and many alike. */
const PREDICATES: Record<Risk, string> = {
  'no-margin': 'cannot spare a single member',
  'this-machine': 'cannot spare a single member, and could not be read without this machine',
  unreachable: 'could not be read at the last look',
  banned: 'cannot be read without a member that is banned',
  lost: 'had lost too many shares to be read'
}

/** One thing that is wrong with what is stored. */
export interface Danger {
  /** Stays the same while it lasts. */
  key: string
  risk: Risk
  text: string
  /** Whether it would be there even if the holders that are expected back were. */
  isLasting: boolean
}

function whichVersions({ vault }: Item): string {
  const all = vault?.versions.length ?? 0
  const count = vault?.worst?.count ?? all
  if (count === all) return ''
  return count === 1 && vault?.subject === 'newest-version'
    ? 'the newest version of '
    : `${count} of ${all} versions of `
}

function sentenceStart(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1)
}

function dangerOf(context: Adviser, key: string, what: string, item: Omit<Item, 'name'>, all: Safety): Danger[] {
  const { safety, state, subject, vault } = item
  if (safety.risk === undefined) return []
  const predicate = vault?.whole?.missing === true ? 'could not be found on any peer that answered' : undefined
  const cause = causeOf(context, state)
  const advice = adviceOn(context, safety, state, subject)?.text
  const text = `${what} ${predicate ?? PREDICATES[safety.risk]}. ${cause}${advice}`
  return [{ key, risk: safety.risk, text, isLasting: all.lastingRisk !== undefined }]
}

function dangerToCharge(context: Adviser, { member, objects, safety }: Charge): Danger[] {
  const [worst] = objects
  // A code without a margin is its owner's concern. The keeper has nothing to repair.
  if (safety.verdict === 'healthy') return []
  const ailing = objects.filter(({ verdict }) => verdict !== 'healthy')
  const first = worst.verdict === 'healthy' ? ailing[0] : worst
  const count = plural(ailing.filter(({ risk }) => risk === first.risk).length, 'object')
  const what = `${count} that you keep for ${called(context.network.roster, member)}`
  const item = { safety: first, state: first.state, subject: 'kept' as const }
  return dangerOf(context, `kept ${member}`, what, item, ailing.reduce<Safety>(together, first))
}

/** Worst first among my own. Objects with the same risk make one line. */
export function dangersIn(context: Adviser, { items, charges }: Report): Danger[] {
  const groups = new Map<string, Item[]>()
  for (const item of items.filter(({ safety }) => safety.risk !== undefined)) {
    const key = item.vault === undefined ? `objects ${item.safety.risk}` : `vault ${item.vault.vault.id}`
    if (groups.get(key)?.push(item) === undefined) groups.set(key, [item])
  }
  const mine = [...groups].flatMap(([key, group]) => {
    const [first] = group
    const what =
      first.vault === undefined
        ? `${plural(group.length, 'object')} of yours (see \`weft ls\`)`
        : sentenceStart(`${whichVersions(first)}the vault ${quoted(first.name)}`)
    return dangerOf(context, key, what, first, group.map(({ safety }) => safety).reduce(together))
  })
  return [...mine, ...charges.flatMap(charge => dangerToCharge(context, charge))]
}

/** So many that nobody would read them all become a count. */
export function atMostAScreenful(lines: readonly string[]): string[] {
  if (lines.length <= MOST_LINES) return [...lines]
  return [...lines.slice(0, MOST_LINES), `And ${lines.length - MOST_LINES} more like these. \`weft ls\` shows them.`]
}

export function cannotBeRead({ risk }: Danger): boolean {
  return risk !== 'no-margin' && risk !== 'this-machine'
}

function stateOf({ risk, verdict }: Safety): OverallVerdict['state'] {
  return risk ?? (verdict === 'healthy' ? 'safe' : 'degraded')
}

export function unknownVerdict(detail: string): OverallVerdict {
  return { state: 'unknown', headline: HEADLINES.unknown, detail }
}

/** The answer to "are my files safe?". */
export function overallVerdict(context: Adviser, report: Report): OverallVerdict {
  const stored = verdictOnStored(context, report)
  const trouble = report.troubles.find(({ isMine, alarms }) => isMine && alarms)
  if (trouble === undefined || stored.risk !== undefined) return stored
  const { remedy: _, advice: __, ...safety } = stored
  const advice = trouble.action === '' ? {} : { advice: trouble.action }
  return { ...safety, state: 'attention', headline: HEADLINES.attention, detail: trouble.problem, ...advice }
}

function verdictOnStored(context: Adviser, { items, isComplete }: Report): OverallVerdict {
  const worst = items.at(0)
  if (!isComplete && worst?.safety.risk === undefined)
    return unknownVerdict('This peer is still finding out what each version needs. `weft ls` waits for that.')
  if (worst === undefined) {
    const detail = 'What you store is encrypted here, and spread over the disks of other members.'
    return { state: 'empty', headline: HEADLINES.empty, detail }
  }
  const { risk, verdict, survives } = items.map(({ safety }) => safety).reduce(together)
  const state = stateOf(worst.safety)
  const alike = items.filter(({ safety }) => stateOf(safety) === state)
  const names = listed(alike.map(item => `${risk ? whichVersions(item) : ''}“${printable(item.name)}”`))
  const margin = survives === 1 ? 'any one member' : `any ${survives} members`
  const needs = alike.length === 1 ? 'needs' : 'need'
  const trouble =
    risk === undefined
      ? `${names} ${needs} repair. You could still lose ${margin} and read everything.`
      : `${names} ${PREDICATES[risk]}.`
  const advice = adviceOn(context, worst.safety, worst.state, worst.subject)
  return {
    state,
    ...conditionFor(verdict),
    survives,
    ...(risk && { risk }),
    headline: HEADLINES[state],
    detail:
      state === 'safe'
        ? `You could lose ${margin} and still read everything.`
        : causeOf(context, worst.state) + sentenceStart(trouble),
    ...(advice && { remedy: advice.remedy, advice: advice.text })
  }
}
