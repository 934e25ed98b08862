// The objects that this peer owns or keeps, as it last heard of them.
//
// The catalogue may be behind the swarm, but it never disagrees with itself, and lists again what this peer has
// seen deleted only once that has been revived. An entry and its summary are one row, which is changed under the object's lock and in one write. A
// tombstone is on the disk before its entry goes, and `add` looks for one under the same lock. The holders can restore
// the objects that are missing, so whatever deletes or raises an alarm asks them first (evidence.ts).
import { LRUCache } from 'lru-cache'
import { z } from 'zod'
import { sha256, toHex } from '../../../protocols/format/bytes.ts'
import { count, peerIdText } from '../../../protocols/format/cbor.ts'
import { headerFormat, objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import type { MemberKeys } from '../../../protocols/format/keys.ts'
import { eraOfManifest, holdersOf, mergeManifests, type Manifest } from '../../../protocols/format/manifest.ts'
import { ends, stronger, tombstoneFormat, type Tombstone } from '../../../protocols/format/tombstone.ts'
import { ignore } from '../../base/environment.ts'
import { KeyedLock } from '../../base/keyed-lock.ts'
import type { Database, Table } from '../../repo/database.ts'
import type { StateFiles, StateTable } from '../../repo/state-files.ts'
import { Absences } from './absences.ts'
import { byObject, newestFirst, objectOf, originalOf, type Summary, type CatalogueObject } from './summary.ts'
import { EntryTable } from './entry-table.ts'
import type { CatalogueEntry } from './entry.ts'
import { LastAnswers } from './last-answers.ts'

const MAX_UNAWARE = 64

/** A deletion that some holders have yet to hear of. */
export interface Deletion {
  tombstone: Tombstone
  peers: string[]
  since: number
}

function lookalikeKey(name: Uint8Array, size: number): string {
  return toHex(sha256(name, Buffer.from(`/${size}`)).subarray(0, 12))
}

function repeatKey({ note, manifest }: CatalogueEntry): string | undefined {
  const { shape, locator } = manifest.header.value
  return note?.name && note.digest && `${lookalikeKey(note.name, shape.dataBytes)}-${note.digest}-${locator}`
}

export class Catalogue {
  readonly deletions: Table<Deletion>
  /** The objects whose `put` is running in this process. */
  readonly storing = new Set<string>()
  /** The locators of a retired machine's recoded copies that this process has read back. */
  readonly vetted = new Set<string>()
  /** How many members gave true shares under a contested header, by its hash and the peers that showed it. */
  readonly backing = new LRUCache<string, number>({ max: 4096 })
  /** For a header in `binnedHeaders` that a retired machine signed: the peers whose own it has been compared with. */
  readonly headersShownBy = new LRUCache<string, string[]>({ maxSize: 100_000, sizeCalculation: () => 1 })
  /** Keepers of all that I store: the named peer, by member. */
  readonly keepers: StateTable<string>
  /** The tombstones of all that I have deleted, so that no holder's old manifest can list it again. */
  readonly buried: Table<Tombstone>
  /** Of my objects that are in the bin, by locator, so that each is fetched once. */
  readonly binnedHeaders: Table<Manifest['header']>
  /** Those of the swarm's keepers that get none of my objects: removed by me, or caught spoiling one. By member. */
  readonly refusedKeepers: StateTable<'removed' | 'caught'>
  /** When each holder was last sampled for each owner. */
  readonly samplings: Table<{ at: number }>
  readonly absences: Absences
  readonly lastAnswers = new LastAnswers()
  readonly #entries: EntryTable
  readonly #repeats: Table<string>
  readonly #names: Table<boolean>
  readonly #lock = new KeyedLock()
  readonly #single = new WeakMap<Summary, CatalogueObject>()

  static async open(database: Database, state: StateFiles, keys: MemberKeys): Promise<Catalogue> {
    return new Catalogue(database, keys, {
      absences: await Absences.open(database),
      keepers: await state.table('keepers', peerIdText, 'a keeper that you had added'),
      refusedKeepers: await state.table(
        'refused-keepers',
        z.enum(['removed', 'caught']),
        'a keeper that you had removed'
      )
    })
  }

  private constructor(
    database: Database,
    keys: MemberKeys,
    { absences, keepers, refusedKeepers }: Pick<Catalogue, 'absences' | 'keepers' | 'refusedKeepers'>
  ) {
    this.absences = absences
    this.#entries = new EntryTable(database, keys, this.#lock)
    this.keepers = keepers
    this.refusedKeepers = refusedKeepers
    this.samplings = database.table('samplings', z.object({ at: z.number() }))
    this.#repeats = database.table('repeats', z.string())
    this.#names = database.table('names', z.boolean())
    this.buried = database.table('buried', tombstoneFormat.schema)
    this.binnedHeaders = database.table('binned-headers', headerFormat.schema)
    this.deletions = database.table(
      'deletions',
      z.object({ tombstone: tombstoneFormat.schema, peers: z.array(peerIdText), since: count })
    )
  }

  async get(key: ObjectKey): Promise<CatalogueEntry | undefined> {
    return await this.#entries.get(objectName(key))
  }

  /** Mine if there is one, or else any that I keep. */
  async under(locator: string, me: string): Promise<CatalogueEntry | undefined> {
    const mine = await this.get({ locator, owner: me })
    if (mine === undefined) for await (const [, entry] of this.#entries.entries(locator)) return entry
    return mine
  }

  /** Of every copy of every object, but for those that are being stored. */
  async summaries(): Promise<Summary[]> {
    const all = await this.#entries.summaries()
    return this.storing.size === 0 ? all : all.filter(summary => !this.storing.has(objectName(summary)))
  }

  async summary(key: ObjectKey): Promise<Summary | undefined> {
    return await this.#entries.summary(objectName(key))
  }

  /** Each object once, however many copies it has, but for those that are being stored. */
  async objects(filter: (copy: Summary) => boolean = () => true): Promise<CatalogueObject[]> {
    return byObject((await this.summaries()).filter(filter), summary => summary).map(objectOf)
  }

  /** The same, for one of my vaults. An object that has not changed is given as the same value. */
  async objectsOfVault(id: string): Promise<CatalogueObject[]> {
    const all = await this.#entries.inVault(id)
    const stored = this.storing.size === 0 ? all : all.filter(summary => !this.storing.has(objectName(summary)))
    const isAlone = (summary: Summary): boolean => !summary.orphaned && !this.#entries.isRecoded(summary)
    const single = stored.filter(isAlone).map(summary => {
      const object = this.#single.get(summary) ?? objectOf([summary])
      this.#single.set(summary, object)
      return object
    })
    const others = single.length === stored.length ? [] : stored.filter(summary => !isAlone(summary))
    return [...single, ...byObject(others, summary => summary).map(objectOf)]
  }

  async vaultIds(): Promise<string[]> {
    return await this.#entries.vaultIds()
  }

  /** One of my objects, by the key of its first ID. */
  async object(key: ObjectKey): Promise<CatalogueObject | undefined> {
    const [first, recoded] = [await this.summary(key), await this.#entries.recodedFrom(key.locator)]
    const listed = [...recoded.filter(summary => summary.owner === key.owner), ...(first === undefined ? [] : [first])]
    const copies = listed.filter(summary => !summary.orphaned).sort(newestFirst)
    return copies.length === 0 ? undefined : objectOf(copies)
  }

  async locatorsOf(owner: string): Promise<Set<string>> {
    return new Set(
      (await this.#entries.summaries()).filter(summary => summary.owner === owner).map(summary => summary.locator)
    )
  }

  async futureKeepers(): Promise<Array<{ member: string; peer: string }>> {
    const keepers = []
    for await (const [member, peer] of this.keepers.entries()) keepers.push({ member, peer })
    return keepers
  }

  async *all(): AsyncGenerator<CatalogueEntry> {
    for await (const [name, entry] of this.#entries.entries()) if (!this.storing.has(name)) yield entry
  }

  /** My objects with this name and size, and this digest if one is given. */
  async *lookalikes(name: Uint8Array, size: number, digest: string = ''): AsyncGenerator<CatalogueEntry> {
    for await (const [, object] of this.#repeats.entries(`${lookalikeKey(name, size)}-${digest}`)) {
      const entry = await this.#entries.get(object)
      if (entry !== undefined && !this.storing.has(object)) yield entry
    }
  }

  /** Says whether something was stored under this name before. Names share 65,536 rows, so it may be wrong. */
  async noteName(name: Uint8Array): Promise<boolean> {
    const row = toHex(sha256(name).subarray(0, 2))
    if ((await this.#names.get(row)) !== undefined) return true
    await this.#names.put(row, true).catch(ignore)
    return false
  }

  /** Does nothing if the object is listed already, or has been deleted since this manifest's revival. */
  async add(entry: CatalogueEntry): Promise<void> {
    const name = objectName(entry.manifest.header.value)
    await this.#lock.run(name, async () => {
      const tombstones = [await this.buried.get(name), (await this.deletions.get(name))?.tombstone]
      if (tombstones.some(tombstone => tombstone !== undefined && ends(tombstone, entry.manifest))) return
      if (tombstones.some(tombstone => tombstone !== undefined)) {
        await this.deletions.delete(name)
        await this.buried.delete(name)
      }
      if (await this.#entries.has(name)) return
      const repeat = repeatKey(entry)
      if (repeat !== undefined) await this.#repeats.put(repeat, name)
      await this.#entries.put(name, entry, true)
    })
    const first = originalOf(entry)?.key
    if (first !== undefined) await this.#markOrphans(first)
  }

  /** Changes an entry with nothing else changing it meanwhile. Returns nothing if the object is not listed. */
  async update(
    key: ObjectKey,
    change: (entry: CatalogueEntry) => CatalogueEntry,
    durable: boolean = false
  ): Promise<CatalogueEntry | undefined> {
    return await this.#lock.run(objectName(key), async () => {
      const before = await this.get(key)
      const after = before && change(before)
      if (after !== undefined && after !== before) await this.#entries.put(objectName(key), after, durable)
      return after
    })
  }

  /**
   * Merges in a checked manifest, and returns the newest known. The holders that it displaces are noted, to be told.
   */
  async learn(manifest: Manifest): Promise<Manifest> {
    const entry = await this.update(
      manifest.header.value,
      before => {
        const merged = mergeManifests(before.manifest, manifest)
        if (merged === before.manifest) return before
        const holders = holdersOf(merged)
        const unaware = [...new Set([...(before.unaware ?? []), ...holdersOf(before.manifest)])].filter(
          peer => !holders.includes(peer)
        )
        // A retirement voids what the holders had promised to keep.
        const voided = eraOfManifest(merged) > eraOfManifest(before.manifest) && { confirmed: [], pinned: [] }
        return { ...before, ...voided, manifest: merged, unaware: unaware.slice(-MAX_UNAWARE) }
      },
      true
    )
    return entry?.manifest ?? manifest
  }

  /** On the disk before the ID is given out, since an unfinished object may be deleted. */
  async markFinished(key: ObjectKey): Promise<void> {
    await this.update(key, before => (before.unfinished === true ? { ...before, unfinished: undefined } : before), true)
  }

  /** Whether this peer has the object's tombstone, though a crash may have left it listed. */
  async isDeleted(key: ObjectKey): Promise<boolean> {
    return ((await this.buried.get(objectName(key))) ?? (await this.deletions.get(objectName(key)))) !== undefined
  }

  /** The holders of a deleted object that have yet to hear of it. */
  async stillToTell(key: ObjectKey): Promise<string[]> {
    return (await this.deletions.get(objectName(key)))?.peers ?? []
  }

  /** Drops an object, so that it is not listed again without a revival. */
  async bury(tombstone: Tombstone): Promise<void> {
    const name = objectName(tombstone.value)
    // It may have been revived while this was on its way.
    if (!ends(tombstone, (await this.get(tombstone.value).catch(ignore))?.manifest))
      return await this.deletions.delete(name)
    const before = await this.buried.get(name)
    if (stronger(before, tombstone) !== before) await this.buried.put(name, tombstone, true)
    // On a full disk, the object must go from the list all the same.
    await this.#markOrphans(tombstone.value).catch(ignore)
    await this.forget(tombstone.value)
  }

  async forget(key: ObjectKey): Promise<void> {
    await this.#lock.run(objectName(key), async () => {
      const entry = await this.get(key).catch(ignore)
      const repeat = entry && repeatKey(entry)
      await this.#entries.delete(objectName(key))
      if (repeat !== undefined) await this.#repeats.delete(repeat)
    })
  }

  /** Whoever removed the first copy may not have known of the recoded ones. */
  async #markOrphans(first: ObjectKey): Promise<void> {
    const copies = (await this.#entries.recodedFrom(first.locator)).filter(({ owner }) => owner === first.owner)
    const tombstone = copies.length === 0 ? undefined : await this.buried.get(objectName(first))
    const isRemoved = tombstone !== undefined && tombstone.value.widened !== true
    for (const copy of copies.filter(({ orphaned }) => orphaned !== isRemoved))
      await this.update(copy, before => ({ ...before, orphaned: isRemoved || undefined }), true)
  }
}
