// What has happened once and is worth an alert, as against a trouble that lasts. Each stays until it has been delivered.
import { z } from 'zod'
import { count } from '../../../protocols/format/cbor.ts'
import { quoted } from '../../../protocols/format/names.ts'
import { BIN_MS } from '../../../protocols/wire/bin.ts'
import { ignore } from '../../base/environment.ts'
import { DAY_MS } from '../../base/units.ts'
import type { Table } from '../../repo/database.ts'
import type { StateFiles } from '../../repo/state-files.ts'

const MOST_NOTICES = 256
export const IF_STOLEN = 'If one of your machines is not in your hands, lock it out with `weft machine retire`.'

export type Notice = z.infer<typeof notice>
const notice = z.object({
  kind: z.enum(['removed', 'revived']),
  text: z.string(),
  at: count,
  isSent: z.boolean().optional()
})

export class Notices {
  readonly #table: Table<Notice>
  readonly #now: () => number
  /** By key, the times of those that were sent while the disk could not be written. */
  readonly #sent = new Map<string, number>()

  static async open(state: StateFiles, now: () => number): Promise<Notices> {
    return new Notices(await state.table('notices', notice, 'an alert about the bin'), now)
  }

  private constructor(table: Table<Notice>, now: () => number) {
    this.#table = table
    this.#now = now
  }

  /** What recurs under one key is told once a day. A full disk must not undo the work that is being reported. */
  async add(key: string, kind: Notice['kind'], text: string): Promise<void> {
    const current = await this.#current()
    if (current.has(key) || current.size >= MOST_NOTICES) return
    await this.#table.put(key, { kind, text, at: Math.floor(this.#now()) }).catch(ignore)
  }

  /** Gives `send` the texts that are waiting, one kind at a time. */
  async deliver(send: (kind: Notice['kind'], texts: string[]) => Promise<void>): Promise<void> {
    const waiting = [...(await this.#current())].filter(
      ([key, { at, isSent }]) => isSent !== true && this.#sent.get(key) !== at
    )
    for (const kind of new Set(waiting.map(([, each]) => each.kind))) {
      const some = waiting.filter(([, each]) => each.kind === kind)
      await send(
        kind,
        some.map(([, { text }]) => text)
      )
      for (const [key, each] of some)
        await this.#table.put(key, { ...each, isSent: true }).catch(() => this.#sent.set(key, each.at))
    }
  }

  async #current(): Promise<Map<string, Notice>> {
    const current = new Map<string, Notice>()
    for await (const [key, each] of this.#table.entries()) {
      if (Math.abs(this.#now() - each.at) < (each.isSent === true ? DAY_MS : BIN_MS)) current.set(key, each)
      else await this.#table.delete(key).catch(ignore)
    }
    return current
  }
}

/** For packs that a kept version, share or journal needed. */
export async function noteRevivedPacks(notices: Notices, vault: { id: string; name: string }): Promise<void> {
  const what = vault.name === '' ? 'a share' : `the vault ${quoted(vault.name)}`
  await notices.add(
    `revived ${vault.id}`,
    'revived',
    `Data that ${what} needs had been put in the bin, and is back. ${IF_STOLEN}`
  )
}
