import pMap from 'p-map'
import { z } from 'zod'
import { WeftError } from '../../../protocols/errors.ts'
import { objectName } from '../../../protocols/format/header.ts'
import type { MemberKeys } from '../../../protocols/format/keys.ts'
import { ignore } from '../../base/environment.ts'
import { interned } from '../../base/interned.ts'
import type { KeyedLock } from '../../base/keyed-lock.ts'
import type { Database, Table } from '../../repo/database.ts'
import { summaryOf, isWiderCopy, type Summary } from './summary.ts'
import { entrySchema, type CatalogueEntry } from './entry.ts'

/** Raise it with any change to `Summary`. A summary of another version is made again from its entry. */
const SUMMARY_VERSION = 5

/** As JSON, which parses ten times faster than checked CBOR. The row's checksum still guards it. */
const summaryField = z.object({ summary: z.object({ v: z.int(), json: z.string() }).optional() })
type SummaryField = z.infer<typeof summaryField>

function withSharedStrings(summary: Summary): Summary {
  summary.owner = interned(summary.owner)
  summary.keepers = summary.keepers.map(interned)
  summary.sealedFor = summary.sealedFor.map(interned)
  for (const each of summary.slots) {
    each.peer = interned(each.peer)
    each.member = interned(each.member)
  }
  return summary
}

function index(byKey: Map<string, Set<string>>, key: string, name: string, isListed: boolean): void {
  const names = byKey.get(key) ?? new Set<string>()
  if (isListed) names.add(name)
  else names.delete(name)
  if (names.size === 0) byKey.delete(key)
  else byKey.set(key, names)
}

/** One row for each entry, with its summary inside. The summaries are in memory once any is asked for. */
export class EntryTable {
  readonly #get: Table<CatalogueEntry>['get']
  readonly entries: Table<CatalogueEntry>['entries']
  readonly #rows: Table<CatalogueEntry & SummaryField>
  readonly #database: Database
  readonly #keys: MemberKeys
  readonly #lock: KeyedLock
  readonly #summaries = new Map<string, Summary>()
  /** By the locator of an object's first copy, the names of its recoded ones. */
  readonly #recoded = new Map<string, Set<string>>()
  /** By the ID of a vault of mine, the names of its objects' copies. */
  readonly #inVault = new Map<string, Set<string>>()
  readonly #deleting = new Set<string>()
  #isLoaded = false
  #loading?: Promise<void>
  #changedMeanwhile?: Set<string>

  /** Whoever calls `put` or `delete` holds `lock` for that name. */
  constructor(database: Database, keys: MemberKeys, lock: KeyedLock) {
    const entries = database.table<CatalogueEntry>('objects', entrySchema)
    this.#get = entries.get
    this.entries = entries.entries
    this.#rows = database.table('objects', entrySchema.extend(summaryField.shape))
    this.#database = database
    this.#keys = keys
    this.#lock = lock
  }

  /**
   * Rejects, once, if the row of a listed object has gone bad. The caller may have planned its work by that listing. The
   * object is then unlisted, so the next comparison with its holders brings it back.
   */
  async get(name: string): Promise<CatalogueEntry | undefined> {
    const listed = this.#summaries.get(name)
    const entry = await this.#get(name)
    if (entry !== undefined || listed === undefined || this.#summaries.get(name) !== listed) return entry
    if (this.#deleting.has(name)) return undefined
    this.#remember(name, undefined)
    this.#database.noteDamage('objects')
    throw new WeftError('unreadable', 'A row of the database is damaged. Try again: it is learnt anew from the swarm.')
  }

  /** Whether the object can be read, and is listed too. */
  async has(name: string): Promise<boolean> {
    const isUnlisted = this.#isLoaded && !this.#summaries.has(name)
    return !isUnlisted && (await this.get(name)) !== undefined
  }

  async put(name: string, entry: CatalogueEntry, durable: boolean): Promise<void> {
    const json = JSON.stringify(summaryOf(entry, this.#keys))
    await this.#rows.put(name, { ...entry, summary: { v: SUMMARY_VERSION, json } }, durable)
    this.#remember(name, JSON.parse(json) as Summary)
  }

  async delete(name: string): Promise<void> {
    this.#deleting.add(name)
    try {
      await this.#rows.delete(name)
      this.#remember(name, undefined)
    } finally {
      this.#deleting.delete(name)
    }
  }

  async summaries(): Promise<Summary[]> {
    await this.#load()
    return [...this.#summaries.values()]
  }

  async summary(name: string): Promise<Summary | undefined> {
    await this.#load()
    return this.#summaries.get(name)
  }

  async recodedFrom(locator: string): Promise<Summary[]> {
    await this.#load()
    return [...(this.#recoded.get(locator) ?? [])].flatMap(name => this.#summaries.get(name) ?? [])
  }

  isRecoded({ own }: Summary): boolean {
    return own !== undefined && this.#recoded.has(own.locator)
  }

  async inVault(id: string): Promise<Summary[]> {
    await this.#load()
    return Array.from(this.#inVault.get(id) ?? [], name => this.#summaries.get(name) as Summary)
  }

  async vaultIds(): Promise<string[]> {
    await this.#load()
    return [...this.#inVault.keys()]
  }

  #remember(name: string, summary: Summary | undefined): void {
    this.#changedMeanwhile?.add(name)
    const either = summary ?? this.#summaries.get(name)
    if (summary === undefined) this.#summaries.delete(name)
    else this.#summaries.set(name, withSharedStrings(summary))
    if (either?.own === undefined) return
    if (isWiderCopy(either)) index(this.#recoded, either.own.locator, name, summary !== undefined)
    if (either.own.vault !== undefined) index(this.#inVault, either.own.vault.id, name, summary !== undefined)
  }

  async #load(): Promise<void> {
    await (this.#loading ??= this.#read().catch((error: unknown) => {
      this.#loading = undefined
      throw error
    }))
  }

  async #read(): Promise<void> {
    const changed = (this.#changedMeanwhile = new Set())
    const outdated = []
    // This schema skips the rest of each row, so no manifest is parsed.
    for await (const [name, { summary }] of this.#database.table('objects', summaryField).entries()) {
      if (summary?.v !== SUMMARY_VERSION) outdated.push(name)
      else if (!changed.has(name)) this.#remember(name, JSON.parse(summary.json) as Summary)
    }
    this.#changedMeanwhile = undefined
    if (outdated.length > 0) await this.#migrate(outdated)
    this.#isLoaded = true
  }

  /** Each row changes in one write. What a crash or a full disk leaves undone is done at the next start. */
  async #migrate(names: readonly string[]): Promise<void> {
    // Format 2 has the summaries in a table of their own.
    const apart = this.#database.table('briefs', z.unknown())
    await pMap(await apart.keys(), name => apart.delete(name), { concurrency: 1 }).catch(ignore)
    let isWritable = true
    for (const name of names) {
      await this.#lock.run(name, async () => {
        const entry = await this.get(name)
        if (entry === undefined) return
        // The checksum of an earlier format does not show a damaged key.
        if (objectName(entry.manifest.header.value) !== name) return await this.delete(name).catch(ignore)
        if (isWritable) await this.put(name, entry, false).catch(() => (isWritable = false))
        if (!isWritable) this.#remember(name, summaryOf(entry, this.#keys))
      })
    }
  }
}
