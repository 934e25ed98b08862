import { EventEmitter } from 'node:events'
import { z } from 'zod'
import { count } from '../../../protocols/format/cbor.ts'
import { identityOf } from '../../../protocols/format/credential.ts'
import { LIE_KINDS, type LieKind } from '../../../protocols/format/report.ts'
import { REPORT_LIFETIME_MS, VOTES_TO_BAN } from '../../../protocols/wire/reports.ts'
import { ignore, type Environment } from '../../base/environment.ts'
import { MINUTE_MS, plural } from '../../base/units.ts'
import type { Standing } from '../../contract/results.ts'
import type { Table } from '../../repo/database.ts'
import type { StateFiles } from '../../repo/state-files.ts'
import { reporterOf, type Filed, type ReportBook } from './report-book.ts'
import type { Roster } from '../membership/roster.ts'

export interface Judgement {
  standing: Standing
  reasons: string[]
}

/** What this peer itself has decided about a member. */
export interface Ruling {
  caught?: { at: number; kind: LieKind }
  pardonedAt?: number
}

const LIES: Record<LieKind, string> = {
  read: 'wrong bytes in a read',
  audit: 'a false proof in an audit',
  repair: 'wrong bytes in a repair'
}

function day(ms: number): string {
  return new Date(ms).toISOString().slice(0, 10)
}

function votersIn(filed: readonly Filed[]): Set<string> {
  return new Set(filed.filter(({ report }) => report.value.vote).map(({ report }) => reporterOf(report)))
}

/** What this peer thinks of each member. It attaches to the member, so a new peer key does not shed it. */
export class Standings extends EventEmitter<{ change: [member: string, judgement: Judgement] }> {
  readonly #roster: Roster
  readonly #book: ReportBook
  readonly #ownMember: string
  readonly #now: () => number
  readonly #table: Table<Ruling>
  readonly #rulings = new Map<string, Ruling>()
  #judgements = new Map<string, Judgement>()
  #judgedAt = -Infinity

  constructor(roster: Roster, book: ReportBook, ownMember: string, table: Table<Ruling>, { now }: Environment) {
    super()
    this.#roster = roster
    this.#book = book
    this.#ownMember = ownMember
    this.#now = now
    this.#table = table
    book.on('report', () => {
      this.#judge()
    })
    roster.on('decree', () => this.#judge()).on('retirement', () => this.#judge())
  }

  async load(): Promise<void> {
    for await (const [member, ruling] of this.#table.entries()) this.#rulings.set(member, ruling)
    this.#judge()
  }

  of(member: string): Judgement {
    if (Math.abs(this.#now() - this.#judgedAt) > MINUTE_MS) this.#judge()
    return this.#judgements.get(member) ?? { standing: 'good', reasons: [] }
  }

  /** Bans a member on this peer's own evidence. */
  async convict(member: string, kind: LieKind): Promise<void> {
    await this.#rule(member, { ...this.#rulings.get(member), caught: { at: this.#now(), kind } }).catch(ignore)
  }

  /** Sets aside all that is known against a member so far, on this peer only. */
  async pardon(member: string): Promise<void> {
    await this.#rule(member, { pardonedAt: this.#now() })
  }

  async #rule(member: string, ruling: Ruling): Promise<void> {
    this.#rulings.set(member, ruling)
    this.#judge()
    await this.#table.put(member, ruling)
  }

  #judge(): void {
    const judgements = new Map<string, Judgement>()
    for (const { member } of this.#roster.peers()) {
      const caught = this.#rulings.get(member)?.caught
      if (this.#roster.isRevoked({ member })) {
        judgements.set(member, { standing: 'banned', reasons: ['revoked by the steward'] })
      } else if (caught !== undefined && this.#now() - caught.at < REPORT_LIFETIME_MS) {
        judgements.set(member, {
          standing: 'banned',
          reasons: [`caught by me on a share that I wrote: ${LIES[caught.kind]} on ${day(caught.at)}`]
        })
      }
    }
    for (const [member, filed] of this.#credibleReports(new Set(judgements.keys()))) {
      const voters = votersIn(filed).size
      const last = filed[filed.length - 1]
      const reporters = new Set(filed.map(({ report }) => reporterOf(report))).size
      const earlier = judgements.get(member)
      judgements.set(member, {
        standing: earlier?.standing ?? (voters >= VOTES_TO_BAN ? 'banned' : 'suspect'),
        reasons: [
          ...(earlier?.reasons ?? []),
          `reported by ${plural(reporters, 'member')}, ` +
            `last for ${LIES[last.report.value.kind]} on ${day(last.receivedAt)}`,
          ...(voters === 0 ? [] : [`${plural(voters, 'vote')} against it, where ${VOTES_TO_BAN} mean a ban`])
        ]
      })
    }
    const before = this.#judgements
    this.#judgements = judgements
    this.#judgedAt = this.#now()
    for (const member of new Set([...before.keys(), ...judgements.keys()])) {
      if (before.get(member)?.standing !== judgements.get(member)?.standing)
        this.emit('change', member, this.of(member))
    }
  }

  /** By accused. Votes are counted in order of arrival, so members banned by vote cannot ban their accusers in turn. */
  #credibleReports(banned: Set<string>): Map<string, Filed[]> {
    const byAccused = new Map<string, Filed[]>()
    const isCredible = ({ report }: Filed): boolean =>
      !banned.has(reporterOf(report)) && !this.#roster.isRevoked(identityOf(report.value.reporter))
    for (const filed of this.#book.live()) {
      const { member } = filed.report.value
      if (
        member === this.#ownMember ||
        !isCredible(filed) ||
        filed.receivedAt <= (this.#rulings.get(member)?.pardonedAt ?? -1)
      )
        continue
      const against = [...(byAccused.get(member) ?? []), filed]
      byAccused.set(member, against)
      if (votersIn(against).size >= VOTES_TO_BAN) banned.add(member)
    }
    return new Map(
      [...byAccused]
        .map(([member, filed]) => [member, filed.filter(isCredible)] as const)
        .filter(([, filed]) => filed.length > 0)
    )
  }
}

export async function rulingsTable(state: StateFiles): Promise<Table<Ruling>> {
  const caught = z.object({ at: count, kind: z.enum(LIE_KINDS) })
  const ruling = z.object({ caught: caught.optional(), pardonedAt: count.optional() })
  return await state.table('rulings', ruling, 'a ban or a pardon')
}
