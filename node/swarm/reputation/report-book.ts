import { EventEmitter } from 'node:events'
import { z } from 'zod'
import { count } from '../../../protocols/format/cbor.ts'
import { accountOf, identityOf } from '../../../protocols/format/credential.ts'
import { isValidReport, reportFormat, type Report } from '../../../protocols/format/report.ts'
import {
  CLOCK_SLACK_MS,
  MAX_ACCUSED,
  REPORT_BURST,
  REPORT_INTERVAL_MS,
  REPORT_LIFETIME_MS,
  REPORTS_PER_ACCUSED
} from '../../../protocols/wire/reports.ts'
import { ignore, type Environment } from '../../base/environment.ts'
import type { Database, Table } from '../../repo/database.ts'
import { factId } from '../membership/facts.ts'
import type { Roster } from '../membership/roster.ts'

export interface Filed {
  report: Report
  /** By this peer's clock. */
  receivedAt: number
}

/**
 * `forged` is the sender's fault; `unwanted` may be honest, but is old, repeated, over a limit or from a banned member.
 */
export type Reception = 'new' | 'unwanted' | 'forged'

export function reporterOf(report: Report): string {
  return accountOf(identityOf(report.value.reporter))
}

/**
 * The reports of one member that stay: votes before flags, newer before older, one of each per object, within the caps.
 */
function retained(filed: readonly Filed[]): Filed[] {
  const byAccused = new Map<string, Filed[]>()
  for (const each of filed.toSorted(
    (a, b) => Number(b.report.value.vote) - Number(a.report.value.vote) || b.report.value.at - a.report.value.at
  )) {
    const { member, locator, vote } = each.report.value
    const same = byAccused.get(member) ?? []
    const fits = same.length < REPORTS_PER_ACCUSED && (same.length > 0 || byAccused.size < MAX_ACCUSED)
    if (fits && !same.some(({ report }) => report.value.locator === locator && report.value.vote === vote))
      byAccused.set(member, [...same, each])
  }
  return [...byAccused.values()].flat()
}

/** The live reports that this peer knows, within the limits that keep slander from flooding it. */
export class ReportBook extends EventEmitter<{ report: [Report] }> {
  readonly #roster: Roster
  readonly #now: () => number
  readonly #table: Table<Filed>
  readonly #byReporter = new Map<string, Filed[]>()
  /** When each reporter's allowance will be full again. */
  readonly #fullAt = new Map<string, number>()

  constructor(roster: Roster, database: Database, { now }: Environment) {
    super()
    this.#roster = roster
    this.#now = now
    this.#table = database.table('reports', z.object({ report: reportFormat.schema, receivedAt: count }))
  }

  async load(): Promise<void> {
    for await (const [id, filed] of this.#table.entries()) {
      if (this.#isLive(filed.report))
        this.#byReporter.set(reporterOf(filed.report), [...this.#of(reporterOf(filed.report)), filed])
      else await this.#table.delete(id).catch(ignore)
    }
  }

  /** In order of arrival. */
  live(): Filed[] {
    return [...this.#byReporter.values()]
      .flat()
      .filter(({ report }) => this.#isLive(report))
      .sort((a, b) => a.receivedAt - b.receivedAt)
  }

  /** `isBanned` rules reporters out. */
  async receive(bytes: Uint8Array, isBanned: (member: string) => boolean): Promise<Reception> {
    let report: Report
    try {
      report = z.decode(reportFormat.schema, bytes)
    } catch {
      return 'forged'
    }
    const reporter = identityOf(report.value.reporter)
    const account = accountOf(reporter)
    const before = this.#of(account)
    const filed = { report, receivedAt: this.#now() }
    const after = retained([...before.filter(each => this.#isLive(each.report)), filed])
    if (!after.includes(filed) || !this.#isLive(report) || report.value.at > this.#now() + CLOCK_SLACK_MS)
      return 'unwanted'
    if (!isValidReport(report, this.#roster.swarm)) return 'forged'
    // An invite stands for the first member key seen with it, however many more it signs.
    const admitted =
      !this.#roster.isRevoked(reporter) &&
      (reporter.role === 'reader' || this.#roster.memberBehind(reporter.invite) === reporter.member)
    if (
      !admitted ||
      isBanned(reporter.member) ||
      this.#roster.invitesOf(report.value.member).length === 0 ||
      !this.#spend(account)
    )
      return 'unwanted'

    this.#byReporter.set(account, after)
    this.emit('report', report)
    // What a full disk cannot keep is learnt again from the swarm.
    await Promise.all([
      this.#table.put(factId(bytes), filed),
      ...before
        .filter(each => !after.includes(each))
        .map(async each => {
          await this.#table.delete(factId(each.report.bytes))
        })
    ]).catch(ignore)
    return 'new'
  }

  #of(reporter: string): Filed[] {
    return this.#byReporter.get(reporter) ?? []
  }

  #isLive(report: Report): boolean {
    const { member } = identityOf(report.value.reporter)
    return this.#now() - report.value.at < REPORT_LIFETIME_MS && !this.#roster.isByRetired(report, member)
  }

  #spend(reporter: string): boolean {
    const now = performance.now()
    const fullAt = Math.max(now, this.#fullAt.get(reporter) ?? 0) + REPORT_INTERVAL_MS
    if (fullAt - now > REPORT_BURST * REPORT_INTERVAL_MS) return false
    this.#fullAt.set(reporter, fullAt)
    return true
  }
}
