import { LRUCache } from 'lru-cache'
import { z } from 'zod'
import { WeftError } from '../../../protocols/errors.ts'
import { fromHex } from '../../../protocols/format/bytes.ts'
import { count, hex32 } from '../../../protocols/format/cbor.ts'
import type { MemberKeys } from '../../../protocols/format/keys.ts'
import { quoted } from '../../../protocols/format/names.ts'
import { VaultKeys } from '../../../protocols/vault/keys.ts'
import type { Version } from '../../../protocols/vault/version.ts'
import { ignore } from '../../base/environment.ts'
import { KeyedLock } from '../../base/keyed-lock.ts'
import { atMost } from '../../base/waiting.ts'
import type { Database, Table } from '../../repo/database.ts'
import type { StateFiles } from '../../repo/state-files.ts'
import type { Journal } from '../../../protocols/vault/journal.ts'
import { SharedReader } from '../read/shared-reader.ts'
import { Clock } from './clock.ts'
import { Histories } from './histories.ts'
import { localVault, type LocalVault } from './local-vault.ts'
import { Notices } from './notices.ts'
import { PackLists } from './pack-lists.ts'

/** A command that was killed may still be taking back its last upload. */
const LOCK_WAIT_MS = 30_000

/** A sweep that has yet to finish, with the packs that it was last putting in the bin. */
export type Sweep = z.infer<typeof sweep>
const sweep = z.object({ packs: z.array(hex32) })

function weightOf({ changes }: Journal): number {
  return changes.reduce((sum, change) => sum + 4 + ('spans' in change ? change.spans.length : 0), 50)
}

/** What this peer remembers of its member's vaults. Nothing in it is needed to read one. */
export class LocalState {
  /** By vault ID. */
  readonly local: Table<LocalVault>
  readonly histories: Histories
  readonly clock: Clock
  /** The peers that answered when all heads were last swapped. */
  heard: string[] = []
  /** The last era in which this process has binned the nonsense that retired machines left. */
  tidiedIn = 0
  /** The locators of versions that would be strays, and may join their histories. */
  readonly admitted = new Set<string>()
  /** By vault ID. */
  readonly sweeps: Table<Sweep>
  readonly notices: Notices
  /** By locator and turn: when the user was told that another machine had removed it. */
  readonly toldRemovals: Table<number>
  /** By locator. */
  readonly versions = new LRUCache<string, Version>({
    maxSize: 200_000,
    sizeCalculation: ({ packs }) => 1000 + packs.size
  })
  /** By locator. */
  readonly journals = new LRUCache<string, Journal>({ maxSize: 1_000_000, sizeCalculation: weightOf })
  readonly packs = new SharedReader()
  readonly packLists: PackLists
  /** Writes whose packs no journal names yet. */
  readonly writing = new Set<{ vault: string; since: number }>()
  readonly #revisions = new Map<string, number>()
  readonly #busy = new Map<string, Promise<void>>()
  readonly #member: MemberKeys
  readonly #keys = new LRUCache<string, VaultKeys>({ maxSize: 4096, sizeCalculation: () => 1 })
  readonly #updating = new KeyedLock()

  static async open(database: Database, state: StateFiles, keys: MemberKeys, now: () => number): Promise<LocalState> {
    const local = await state.table(
      'vault-sources',
      localVault,
      "a vault's folder and schedule; `weft vault resume` brings them back"
    )
    return new LocalState(database, local, await Notices.open(state, now), keys, now)
  }

  private constructor(
    database: Database,
    local: Table<LocalVault>,
    notices: Notices,
    keys: MemberKeys,
    now: () => number
  ) {
    this.local = local
    this.histories = new Histories(database)
    this.clock = new Clock(database, now)
    this.#member = keys
    this.packLists = new PackLists(database)
    this.sweeps = database.table('vault-sweeps', sweep)
    this.notices = notices
    this.toldRemovals = database.table('told-removals', count)
  }

  hasKeysOf(id: string): boolean {
    return this.#keys.has(this.#nameOfKeys(id)) || this.#member.vaultSecret(fromHex(id)) !== undefined
  }

  /** Throws if this machine lacks them. */
  keysOf(id: string): VaultKeys {
    const name = this.#nameOfKeys(id)
    const keys = this.#keys.get(name) ?? new VaultKeys(this.#member, id)
    this.#keys.set(name, keys)
    return keys
  }

  #nameOfKeys(id: string): string {
    return `${id} ${this.#member.eraSecrets.length}`
  }

  /** Does nothing for a vault that this machine has never backed up. */
  async update(id: string, change: (local: LocalVault) => LocalVault): Promise<void> {
    await this.#updating.run(id, async () => {
      const before = await this.local.get(id)
      if (before !== undefined) await this.local.put(id, change(before))
    })
  }

  /** Changes whenever work on the vault ends. */
  revisionOf(id: string): number {
    return this.#revisions.get(id) ?? 0
  }

  noteChange(id: string): void {
    this.#revisions.set(id, this.revisionOf(id) + 1)
  }

  isBusy(key: string): boolean {
    return this.#busy.has(key)
  }

  /** Only one operation changes a vault at a time. `key` is its ID, or its name while it has none. */
  async exclusively<T>(key: string, name: string, work: () => Promise<T>): Promise<T> {
    const deadline = performance.now() + LOCK_WAIT_MS
    for (let other = this.#busy.get(key); other !== undefined; other = this.#busy.get(key)) {
      if (performance.now() >= deadline)
        throw new WeftError(
          'busy',
          `A backup or prune of ${quoted(name)} is under way. Try again when it has finished.`
        )
      await atMost(deadline - performance.now(), other)
    }
    const working = work().finally(() => {
      this.#busy.delete(key)
      this.noteChange(key)
    })
    this.#busy.set(key, working.then(ignore, ignore))
    return await working
  }
}
