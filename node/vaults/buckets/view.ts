import { comparePaths } from '../../../protocols/format/entry.ts'
import type { JournalName } from '../../../protocols/format/vault-note.ts'
import { openChunk } from '../../../protocols/vault/chunk.ts'
import { type Change, type ChangeOf, INLINE } from '../../../protocols/vault/journal.ts'
import { MAX_PAGE_BYTES } from '../../../protocols/vault/pages.ts'
import { countBefore, type ReadPage, TreeReader } from '../../../protocols/vault/tree-reader.ts'
import type { TreeEntry } from '../../../protocols/vault/tree.ts'
import type { Version } from '../../../protocols/vault/version.ts'
import { DAY_MS, HOUR_MS } from '../../base/units.ts'
import type { Backlog, ReadJournal } from '../state/backlog.ts'
import type { VaultContext } from '../state/context.ts'
import { readSealed, type Stored } from './body.ts'
import { rowOf } from './shared-packs.ts'

export const UPLOAD_MS = 7 * DAY_MS
const TOP: TreeEntry = { path: '', type: 'folder', mode: 0o755, mtimeMs: null, spans: [] }

/** An entry, with all that it takes to read it. */
export type Item = TreeEntry & Stored

/** `journal` is the sequence of the one that tells of it. */
export type UploadedPart = ChangeOf<'part'> & Stored & { journal: number }
export type Upload = ChangeOf<'begin'> & { journal: number; parts: Map<number, UploadedPart> }

/** A backup of a single file shows as a bucket with one key. */
function baseOf({ version, name }: Backlog): Version {
  if (version === undefined) return { top: TOP, root: { height: 0, entries: [] }, loose: true, packs: new Map() }
  if (version.top.type === 'folder') return version
  return { ...version, top: TOP, root: { height: 0, entries: [{ ...version.top, path: name }] } }
}

/** The paths of the folders that a key lies in. */
export function foldersOf(key: string): string[] {
  return [...key.matchAll(/(?<!^)\//g)].map(({ index }) => key.slice(0, index))
}

/** A vault with every journal taken into account. */
export class View {
  readonly base: Version
  readonly readPage: ReadPage
  readonly tree: TreeReader
  /** What differs from the base. Null for a key that is deleted. */
  readonly edits = new Map<string, Item | null>()
  /** By key, what was last deleted, or overwritten after an hour with no fold: an object that no version has, or null for one of the base. */
  readonly deleted = new Map<string, Item | null>()
  /** The keys of `edits`, in order. */
  readonly editedKeys: string[] = []
  readonly uploads = new Map<string, Upload>()
  /** The last journal that has taken effect, folded or not. */
  last?: JournalName
  readonly unfolded = { journals: 0, bytes: 0 }

  static async of(context: VaultContext, backlog: Backlog): Promise<View> {
    const { foldState, pinned, unfolded } = backlog
    const view = new View(context, backlog)
    const isOpen = (change: Change): boolean => 'upload' in change && foldState.uploads.includes(change.upload)
    for (const journal of pinned) view.#change({ ...journal, changes: journal.changes.filter(isOpen) })
    const foldedUpTo = foldState.streams.at(-1)?.sequence ?? 0
    for (const journal of unfolded)
      view.apply(journal.object.note.sequence < foldedUpTo ? await view.#withoutOutdated(journal) : journal)
    return view
  }

  private constructor(context: VaultContext, backlog: Backlog) {
    this.base = baseOf(backlog)
    this.readPage = async ref => await openChunk(ref.key, await readSealed(context, this.base, ref), MAX_PAGE_BYTES)
    this.tree = new TreeReader(this.base.root, this.readPage)
    this.last = backlog.foldState.streams.at(-1)
  }

  apply(journal: ReadJournal): void {
    const { stream, sequence } = journal.object.note
    this.#change(journal)
    this.unfolded.journals++
    this.unfolded.bytes += journal.object.size
    if (sequence > (this.last?.sequence ?? 0)) this.last = { stream, sequence }
  }

  /** Only files are objects. */
  async find(key: string): Promise<Item | undefined> {
    const item = await this.#entryAt(key)
    return item?.type === 'file' ? item : undefined
  }

  /** Whether a new object would take the name of a folder or link, or lie beneath what is no folder. */
  async clashesInTree(key: string): Promise<boolean> {
    if ((await this.#entryAt(key)) !== undefined) return true
    for (const folder of foldersOf(key)) if (((await this.#entryAt(folder))?.type ?? 'folder') !== 'folder') return true
    for await (const { path } of this.entries(`${key}/`)) return path.startsWith(`${key}/`)
    return false
  }

  /** Every kind of entry, in order, from the first at or after `from`. Writes may go on meanwhile. */
  async *entries(from: string = ''): AsyncGenerator<Item> {
    const { editedKeys: keys, edits } = this
    let next = from
    function* editedBefore(path?: string): Generator<Item> {
      for (;;) {
        const key = keys.at(countBefore(keys, each => each, next))
        if (key === undefined || (path !== undefined && comparePaths(key, path) >= 0)) return
        next = `${key}\0`
        const item = edits.get(key)
        if (item) yield item
      }
    }
    for await (const entry of this.tree.withPrefix('', from)) {
      if (keys.length > 0) yield* editedBefore(entry.path)
      next = `${entry.path}\0`
      const item = edits.has(entry.path) ? edits.get(entry.path) : this.#itemOf(entry)
      if (item) yield item
    }
    yield* editedBefore()
  }

  openUploads(now: number): Upload[] {
    return [...this.uploads.values()].filter(({ at }) => now - at < UPLOAD_MS)
  }

  async #entryAt(path: string): Promise<Item | undefined> {
    return this.edits.has(path) ? (this.edits.get(path) ?? undefined) : this.#itemOf(await this.tree.find(path))
  }

  #itemOf(entry: TreeEntry | undefined): Item | undefined {
    return entry && { ...entry, packs: this.base.packs, tree: this.tree }
  }

  #change({ object, changes, packs }: ReadJournal): void {
    const place = { packs: new Map(packs).set(INLINE, rowOf(object)), tree: this.tree }
    const journal = object.note.sequence
    for (const change of changes) {
      switch (change.op) {
        case 'put': {
          const { key: path, at: mtimeMs, spans, facts } = change
          const before = this.edits.get(path)
          if (before && mtimeMs - (before.mtimeMs ?? mtimeMs) >= HOUR_MS) this.deleted.set(path, before)
          this.#edit(path, { path, type: 'file', mode: 0o644, mtimeMs, spans, metadata: { s3: facts }, ...place })
          break
        }
        case 'delete':
          this.deleted.set(change.key, this.edits.get(change.key) ?? this.deleted.get(change.key) ?? null)
          this.#edit(change.key, null)
          break
        case 'begin':
          this.uploads.set(change.upload, { ...change, journal, parts: new Map() })
          break
        case 'part':
          this.uploads.get(change.upload)?.parts.set(change.number, { ...change, ...place, journal })
          break
        case 'end':
          this.uploads.delete(change.upload)
      }
    }
  }

  #edit(key: string, item: Item | null): void {
    if (!this.edits.has(key))
      this.editedKeys.splice(
        countBefore(this.editedKeys, each => each, key),
        0,
        key
      )
    this.edits.set(key, item)
  }

  /** A journal whose holders were all off may turn up after later ones are folded. It must not undo them. */
  async #withoutOutdated(journal: ReadJournal): Promise<ReadJournal> {
    const changes = []
    for (const change of journal.changes) {
      const there = change.op === 'put' || change.op === 'delete' ? await this.tree.find(change.key) : undefined
      if ((there?.mtimeMs ?? 0) <= journal.object.storedAt) changes.push(change)
    }
    return { ...journal, changes }
  }
}
