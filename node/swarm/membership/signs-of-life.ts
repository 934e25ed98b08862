// When each peer last showed that it runs: it was connected, or a newer card of its arrived through anyone. Peers sign a
// card at every start and twice a day, so this also tells of those that are never on at the same time as this one. Only
// this peer's clock is used. A card may have waited for this peer, so a time can be later than the truth.
import { z } from 'zod'
import { ignore } from '../../base/environment.ts'
import { HOUR_MS } from '../../base/units.ts'
import type { Database, Table } from '../../repo/database.ts'

const SAVE_MS = HOUR_MS

export class SignsOfLife {
  readonly #table: Table<number>
  readonly #now: () => number
  readonly #signs = new Map<string, { at: number; savedAt: number; isFirstHand?: boolean }>()

  constructor(database: Database, now: () => number) {
    this.#table = database.table('signs-of-life', z.number())
    this.#now = now
  }

  /** For a peer of which nothing is noted, or only a time that is yet to come, the wait begins now. */
  async load(peers: readonly string[]): Promise<void> {
    for await (const [peer, at] of this.#table.entries()) this.#signs.set(peer, { at, savedAt: at })
    for (const peer of peers) if ((this.#signs.get(peer)?.at ?? Infinity) > this.#now()) await this.note(peer)
  }

  lastAt(peer: string): number | undefined {
    const sign = this.#signs.get(peer)
    if (sign !== undefined && sign.at > this.#now()) void this.note(peer)
    return this.#signs.get(peer)?.at
  }

  /** Whether the last sign was a connection, made since this peer started. */
  wasFirstHand(peer: string): boolean {
    return this.#signs.get(peer)?.isFirstHand === true
  }

  async note(peer: string, isFirstHand: boolean = false): Promise<void> {
    const at = this.#now()
    const savedAt = this.#signs.get(peer)?.savedAt ?? -Infinity
    const isDue = Math.abs(at - savedAt) >= SAVE_MS
    this.#signs.set(peer, { at, savedAt: isDue ? at : savedAt, isFirstHand })
    if (isDue) await this.#table.put(peer, at).catch(ignore)
  }

  async forget(peer: string): Promise<void> {
    if (this.#signs.delete(peer)) await this.#table.delete(peer).catch(ignore)
  }
}
