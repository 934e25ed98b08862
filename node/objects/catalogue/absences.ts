import { z } from 'zod'
import { ignore } from '../../base/environment.ts'
import type { Database, Table } from '../../repo/database.ts'

/** Since when each holder has been away. Only a proof ends an absence: a holder could say that it is back for ever. */
export class Absences {
  readonly #table: Table<number>
  readonly #since = new Map<string, number>()

  static async open(database: Database): Promise<Absences> {
    const absences = new Absences(database.table('absences', z.number()))
    for await (const [peer, since] of absences.#table.entries()) absences.#since.set(peer, since)
    return absences
  }

  private constructor(table: Table<number>) {
    this.#table = table
  }

  since(peer: string): number | undefined {
    return this.#since.get(peer)
  }

  peers(): string[] {
    return [...this.#since.keys()]
  }

  /** Does nothing if the peer is away already, unless that was noted by a clock that has since been put back. */
  async begin(peer: string, now: number): Promise<void> {
    if ((this.#since.get(peer) ?? Infinity) <= now) return
    this.#since.set(peer, now)
    await this.#table.put(peer, now).catch(ignore)
  }

  async end(peer: string): Promise<void> {
    if (this.#since.delete(peer)) await this.#table.delete(peer).catch(ignore)
  }
}
