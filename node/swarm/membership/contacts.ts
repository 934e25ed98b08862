import { cardFormat, type Card, type KnownPeer } from '../../../protocols/format/credential.ts'
import type { Table } from '../../repo/database.ts'
import type { StateFiles } from '../../repo/state-files.ts'

const MAX_CONTACTS = 8

function essenceOf({ value: { addresses, level, left } }: Card): string {
  return [level, left, ...addresses].join()
}

/**
 * A few cards that outlast the database. Without them, a founder that lost it would know nobody to learn from, and would
 * take itself for a swarm of one.
 */
export class Contacts {
  readonly #table: Table<Card>

  static async open(state: StateFiles): Promise<Contacts> {
    return new Contacts(await state.table('contacts', cardFormat.schema, "a peer's address, which is learnt again"))
  }

  private constructor(table: Table<Card>) {
    this.#table = table
  }

  async *all(): AsyncGenerator<Card> {
    for await (const [, card] of this.#table.entries()) yield card
  }

  async note({ peer, card }: Pick<KnownPeer, 'peer' | 'card'>): Promise<void> {
    const before = await this.#table.get(peer)
    const isWanted =
      before === undefined ? (await this.#table.keys()).length < MAX_CONTACTS : essenceOf(before) !== essenceOf(card)
    if (isWanted) await this.#table.put(peer, card)
  }

  async forget(peer: string): Promise<void> {
    await this.#table.delete(peer)
  }
}
