import { z } from 'zod'
import { ignore } from '../../base/environment.ts'
import { DAY_MS, MINUTE_MS } from '../../base/units.ts'
import type { Database, Table } from '../../repo/database.ts'

const HALF_LIFE_MS = 7 * DAY_MS
/** Less than a day says nothing of a peer's nights. */
const LEAST_WEIGHT = 1 - 0.5 ** (DAY_MS / HALF_LIFE_MS)
/** A longer time between two notes means that the peer was off or asleep. */
const GAP_MS = 15 * MINUTE_MS
const SAVE_MS = 10 * MINUTE_MS

const tallySchema = z.object({ at: z.number(), online: z.number(), all: z.number() })
type Tally = z.infer<typeof tallySchema>

/** How much of the time this peer is online. Recent days weigh most. */
export class Uptime {
  readonly #table: Table<Tally>
  readonly #now: () => number
  #tally: Tally
  #savedAt = -Infinity
  #backAt: number

  static async open(database: Database, now: () => number): Promise<Uptime> {
    const table = database.table('uptime', tallySchema)
    const uptime = new Uptime(table, now, (await table.get('tally')) ?? { at: now(), online: 0, all: 0 })
    uptime.#count(false)
    return uptime
  }

  private constructor(table: Table<Tally>, now: () => number, tally: Tally) {
    this.#table = table
    this.#now = now
    this.#tally = tally
    this.#backAt = now()
  }

  /** Nothing during the first day. */
  get percent(): number | undefined {
    const { online, all } = this.#tally
    return all < LEAST_WEIGHT ? undefined : Math.round((100 * online) / all)
  }

  /** Since when this peer has been online without a break. Of what others did before, it saw nothing. */
  get backAt(): number {
    return this.#now() - this.#tally.at > GAP_MS ? this.#now() : this.#backAt
  }

  /** Call it often while the peer runs. */
  async note(isOnline: boolean): Promise<void> {
    this.#count(isOnline && this.#now() - this.#tally.at <= GAP_MS)
    if (Math.abs(this.#now() - this.#savedAt) < SAVE_MS) return
    this.#savedAt = this.#now()
    await this.#table.put('tally', this.#tally).catch(ignore)
  }

  #count(wasOnline: boolean): void {
    const { at, online, all } = this.#tally
    const now = this.#now()
    const kept = 0.5 ** (Math.max(0, now - at) / HALF_LIFE_MS)
    this.#tally = { at: now, online: online * kept + Number(wasOnline) * (1 - kept), all: all * kept + (1 - kept) }
    if (!wasOnline) this.#backAt = now
  }
}
