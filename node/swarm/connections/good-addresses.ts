import { z } from 'zod'
import { version1 } from '../../../protocols/format/cbor.ts'
import { ignore } from '../../base/environment.ts'
import type { Database, Table } from '../../repo/database.ts'
import type { Roster } from '../membership/roster.ts'

/** The address at which each peer last answered. It is stored, since many a peer lives for only one command. */
export class GoodAddresses {
  readonly #table: Table<{ v: 1; address: string }>
  readonly #byPeer = new Map<string, string>()

  constructor(database: Database) {
    this.#table = database.table('good-addresses', z.object({ v: version1, address: z.string() }))
  }

  async load(roster: Roster): Promise<void> {
    for await (const [peer, { address }] of this.#table.entries()) {
      if (roster.peer(peer) === undefined) await this.#table.delete(peer).catch(ignore)
      else this.#byPeer.set(peer, address)
    }
  }

  /** The same addresses, with the last good one in front. */
  inOrder(peer: string, addresses: readonly string[]): string[] {
    const good = this.#byPeer.get(peer)
    return addresses.toSorted((a, b) => Number(b === good) - Number(a === good))
  }

  /** Never rejects: a lost row costs only a moment at the next dial. */
  async note(peer: string, address: string): Promise<void> {
    if (this.#byPeer.get(peer) === address) return
    this.#byPeer.set(peer, address)
    await this.#table.put(peer, { v: 1, address }).catch(ignore)
  }
}
