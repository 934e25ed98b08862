import { z } from 'zod'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import { shareIdSchema } from '../../../protocols/format/slot-record.ts'
import { ignore } from '../../base/environment.ts'
import type { Database, Table } from '../../repo/database.ts'

/** By object, the shares whose data its owner has vouched for. If they are lost, the owner is asked for them again. */
export class Confirmations {
  readonly #table: Table<string[]>

  constructor(database: Database) {
    this.#table = database.table('confirmed', z.array(shareIdSchema))
  }

  async of(key: ObjectKey): Promise<string[]> {
    return (await this.#table.get(objectName(key))) ?? []
  }

  async set(key: ObjectKey, shares: string[]): Promise<void> {
    await this.#table.put(objectName(key), shares, true)
  }

  /** A row that stays behind does no harm. */
  async forget(key: ObjectKey): Promise<void> {
    if ((await this.#table.get(objectName(key))) !== undefined) await this.#table.delete(objectName(key)).catch(ignore)
  }
}
