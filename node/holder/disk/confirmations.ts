import { z } from 'zod'
import { count } from '../../../protocols/format/cbor.ts'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import { shareIdSchema } from '../../../protocols/format/slot-record.ts'
import { ignore } from '../../base/environment.ts'
import type { Database, Table } from '../../repo/database.ts'
import type { Roster } from '../../swarm/membership/roster.ts'

export type Confirmation = z.infer<typeof confirmation>
const confirmation = z.object({
  shares: z.array(shareIdSchema),
  /** How many of the owner's retirements were known here when its word came. */
  retirements: count
})
/** Format 2 has only the shares. */
const rowSchema = z.union([z.array(shareIdSchema), confirmation])

/**
 * By object, the shares whose data its owner has vouched for. If they are lost, the owner is asked for them again.
 * A retirement ends all that came before it, since any of them may be a thief's.
 */
export class Confirmations {
  readonly #table: Table<z.infer<typeof rowSchema>>
  readonly #roster: Roster

  constructor(database: Database, roster: Roster) {
    this.#table = database.table('confirmed', rowSchema)
    this.#roster = roster
  }

  async of(key: ObjectKey): Promise<string[]> {
    const row = (await this.#table.get(objectName(key))) ?? []
    const { shares, retirements } = Array.isArray(row) ? { shares: row, retirements: 0 } : row
    return retirements === this.#roster.retirementsOf(key.owner).length ? shares : []
  }

  /** Adds to what the owner has said before. Only what is `relevant` is kept. */
  async add(key: ObjectKey, { shares: added, retirements }: Confirmation, relevant: readonly string[]): Promise<void> {
    const shares = [...new Set([...(await this.of(key)), ...added])].filter(share => relevant.includes(share))
    await this.#table.put(objectName(key), { shares, retirements }, true)
  }

  /** A row that stays behind does no harm. */
  async forget(key: ObjectKey): Promise<void> {
    if ((await this.#table.get(objectName(key)).catch(ignore)) !== undefined)
      await this.#table.delete(objectName(key)).catch(ignore)
  }
}
