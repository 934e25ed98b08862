// What a backup cannot read keeps its previous copy, marked as stale. So the newest version has the last copy of all
// that the user has neither deleted nor excluded, and no prune can take it. Every such entry has the mark itself, with
// the date of its copy, and so any part of a version can be read or shared with no regard to the folders above it.
import { sameBytes, toHex } from '../../../protocols/format/bytes.ts'
import { baseNameOf, comparePaths, parentOf } from '../../../protocols/format/entry.ts'
import { nameToBytes } from '../../../protocols/format/names.ts'
import { MAX_REASON_LENGTH } from '../../../protocols/vault/pages.ts'
import { sizeOf, type Mounts, type TreeEntry } from '../../../protocols/vault/tree.ts'
import { losesNothing, type Filter, type SeenFolder, type Tree } from '../../files/omissions.ts'
import { MAX_SEARCHED_BYTES } from '../../files/repos.ts'
import { childPath, locationOf } from '../../files/system-path.ts'
import type { Base } from './base.ts'
import { Disks, wasStoredWith, type Remains } from './disks.ts'
import { PreviousVersion } from './previous-version.ts'
import type { VersionBuilder } from './version-builder.ts'

const NOT_MOUNTED = 'its disk is not mounted'
const IN_THE_WAY = 'a file of a disk that is not mounted has the same path'
const COPY_LOST = 'its previous copy cannot be read'

/** How far a version falls short of the folder. Sockets, and files that vanished or grew, do not count. */
export interface Shortfall {
  /** Entries that are previous copies, those within a stale folder included. */
  stale: number
  /** The date of the oldest of those copies. */
  oldestAt?: number
  /** Entries that the version has no copy of. */
  leftOut: number
  /** Those of `leftOut` that had a previous copy, which could not be reused. */
  lost: number
}

/** Why the content of a folder is stale. */
interface Cover {
  reason: string
  /** The folder's previous entry. */
  folder: TreeEntry
  remains?: Remains
}

/** A folder of the new version whose content is still to come. */
interface OpenFolder {
  path: string
  filter?: Filter
  /** Absent if the walk has not listed it. */
  names?: readonly string[]
  nameSet?: Set<string>
  cover?: Cover
  /** The mounted disk that it lies on. */
  disk?: { path: string; seen: SeenFolder }
}

function isSame(a: TreeEntry, b: TreeEntry): boolean {
  const keyAt = ({ spans }: TreeEntry, i: number): Uint8Array => spans[i].ref?.key ?? new Uint8Array(0)
  if (a.type !== b.type || a.target !== b.target || a.spans.length !== b.spans.length) return false
  return a.spans.every(({ size }, i) => size === b.spans[i].size && sameBytes(keyAt(a, i), keyAt(b, i)))
}

/** Listens to one scan, and adds the previous copies of what that misses. */
export class StaleEntries {
  /** The scan must be of this one. */
  readonly tree: Tree
  readonly #given: Tree
  readonly #disks: Disks
  readonly #previous?: PreviousVersion
  readonly #dropped: readonly string[]
  readonly #counts: Shortfall = { stale: 0, leftOut: 0, lost: 0 }
  /** The scan runs ahead, and these three have what it has reported, by path. */
  readonly #seen = new Map<string, SeenFolder>()
  readonly #failures = new Map<string, { reason: string; hasKey: boolean }>()
  readonly #vanished = new Set<string>()
  readonly #open: OpenFolder[] = []
  #hasFailed = false
  #last = ''

  /** Nothing at or beneath the `dropped` paths is kept. */
  static async of(
    builder: VersionBuilder,
    base: Base | undefined,
    tree: Tree,
    dropped: readonly string[] = []
  ): Promise<StaleEntries> {
    const previous = base && new PreviousVersion(builder, base.reader, base.object.note.at)
    // The walk says what is wrong with a path that does not resolve.
    const location = await tree.files.realLocation(tree.top).catch(() => tree.top)
    const source = toHex(builder.vault.keys.pathTag(nameToBytes(location)))
    return new StaleEntries(tree, await Disks.of(tree, source, previous), previous, dropped)
  }

  private constructor(tree: Tree, disks: Disks, previous: PreviousVersion | undefined, dropped: readonly string[]) {
    this.#given = tree
    this.#disks = disks
    this.#previous = previous
    this.#dropped = dropped
    this.tree = {
      ...tree,
      onSkip: (location, reason) => this.#noteFailure(location, reason, false),
      onWithheld: (location, reason) => this.#noteFailure(location, reason, true),
      onFolder: (path, seen) => {
        this.#seen.set(path, seen)
        if (seen.isMount) disks.noteMounted(path)
      }
    }
  }

  isAway(path: string): boolean {
    return this.#disks.isAway(path)
  }

  async wasStale(path: string): Promise<boolean> {
    return (await this.#previous?.find(path))?.stale !== undefined
  }

  /** All the entries of the new version, in order. */
  async *merged(scanned: AsyncIterable<TreeEntry>): AsyncGenerator<TreeEntry> {
    for await (const found of scanned) {
      const seen = this.#seen.get(found.path)
      this.#seen.delete(found.path)
      if (seen !== undefined) await this.#disks.suspect(found.path, seen)
      let before = this.#mayMissAny() ? await this.#previous?.take(this.#last, found.path) : undefined
      for (; before !== undefined && before.path !== found.path;) {
        const kept = await this.#missing(before)
        if (kept !== undefined) yield kept
        before = await this.#previous?.take(this.#last, found.path)
      }
      this.#last = found.path
      const parent = this.#folderOf(found.path)
      // Its folder has given way to a stale file.
      if (parent === undefined && found.path !== '') continue
      const kept = before && parent && (await this.#inPlaceOf(found, before, parent, seen))
      if (kept === undefined && seen !== undefined) {
        const { path } = found
        this.#open.push({
          path,
          filter: seen.filter,
          names: seen.names,
          disk: seen.isMount ? { path, seen } : parent?.disk
        })
      }
      yield kept ?? found
    }
    while (this.#mayMissAny()) {
      const before = await this.#previous?.take(this.#last, undefined)
      if (before === undefined) break
      const kept = await this.#missing(before)
      if (kept !== undefined) yield kept
    }
  }

  /** Once `merged` has ended. */
  finish(): { mounts: Mounts; shortfall: Shortfall } {
    if ((this.#hasFailed || this.#disks.missesAny) && this.#previous?.hasGaps === true)
      this.#noteLost('', 'some of what it had is not readable now, and the last version cannot be listed whole')
    const shortfall = { ...this.#counts, leftOut: this.#counts.leftOut + this.#failures.size }
    return { mounts: this.#disks.mounts(), shortfall }
  }

  /** Until then, the previous version need not be gone through. */
  #mayMissAny(): boolean {
    return this.#hasFailed || this.#disks.expectsAny
  }

  #noteFailure(location: string, reason: string, hasKey: boolean): void {
    const path = location.slice(locationOf(this.#given.top, '-').length - 1)
    this.#given.onSkip?.(location, reason)
    if (!losesNothing(reason)) {
      this.#failures.set(path, { reason, hasKey })
      this.#hasFailed = true
    } else if (this.#disks.expectsAny) {
      this.#vanished.add(path)
    }
  }

  #noteLost(path: string, reason: string): void {
    this.#counts.leftOut++
    this.#counts.lost++
    this.#given.onSkip?.(locationOf(this.#given.top, path), reason)
  }

  /** Nothing if the new version has no such folder. Paths come in order. */
  #folderOf(path: string): OpenFolder | undefined {
    const open = this.#open
    // '0' is the byte after '/'.
    while (open.length > 1 && comparePaths(path, `${open[open.length - 1].path}0`) >= 0) open.pop()
    const parent = parentOf(path)
    return open.findLast(folder => folder.path === parent)
  }

  #isWanted({ path, type }: TreeEntry, parent: OpenFolder): boolean {
    const isDropped = this.#dropped.some(top => top === '' || path === top || path.startsWith(`${top}/`))
    return !isDropped && parent.filter?.excludes(path, type === 'folder') !== true
  }

  /** The previous copy of an entry that the scan did not give, unless the user has deleted or excluded it. */
  async #missing(before: TreeEntry): Promise<TreeEntry | undefined> {
    const { path } = before
    const parent = this.#folderOf(path)
    if (parent === undefined || !this.#isWanted(before, parent)) return undefined
    const { cover, disk } = parent
    const failure = this.#failures.get(path)
    if (cover !== undefined && wasStoredWith(cover.folder, before)) {
      const kept = await this.#keep(before, parent, cover.reason)
      if (kept === undefined) this.#noteLost(path, `${cover.reason}, and ${COPY_LOST}`)
      return kept
    }
    if (failure !== undefined) {
      // A copy that was never searched may have the key too.
      const wasSearched = this.#previous?.top.mounts !== undefined && sizeOf(before.spans) <= MAX_SEARCHED_BYTES
      if (failure.hasKey && !wasSearched) return undefined
      const kept = await this.#keep(before, parent, failure.reason)
      if (kept === undefined) this.#counts.lost++
      else this.#given.onStale?.(locationOf(this.#given.top, path), failure.reason)
      return kept
    }

    const isListed = (parent.nameSet ??= new Set(parent.names)).has(baseNameOf(path))
    // The walk has passed over it on purpose.
    if (isListed && !this.#vanished.has(path)) return undefined
    if (this.#disks.expects(path) || (disk !== undefined && (await this.#disks.hasLeft(disk.path, disk.seen)))) {
      const kept = await this.#keep(before, parent, NOT_MOUNTED)
      if (kept === undefined) this.#noteLost(path, `${NOT_MOUNTED}, and ${COPY_LOST}`)
      else this.#nameUnmounted(path)
      return kept
    }
    if (before.type !== 'folder' || !this.#disks.leadsToAny(path)) return undefined
    // A folder that was made for mount points may vanish with them.
    this.#open.push({ path, filter: await this.#filterIn(path, parent) })
    return { ...before, stale: undefined }
  }

  /** The previous copy of an entry that the scan did give, if what it found is a mount point or lies astray in one. */
  async #inPlaceOf(
    found: TreeEntry,
    before: TreeEntry,
    parent: OpenFolder,
    seen: SeenFolder | undefined
  ): Promise<TreeEntry | undefined> {
    const { path } = found
    const { cover } = parent
    const areFolders = seen !== undefined && before.type === 'folder'
    const isCovered = cover !== undefined && wasStoredWith(cover.folder, before)
    if (!(isCovered || this.#disks.expects(path)) || seen?.isMount === true || !this.#isWanted(before, parent))
      return undefined
    if (isCovered) {
      if (cover.remains === 'most' && !areFolders) return undefined
      // A program that misses its file may make an empty one, which must not push out the real one.
      const kept = await this.#keep(before, parent, cover.reason, seen, cover.remains)
      if (kept !== undefined && !isSame(kept, found)) {
        this.#counts.leftOut++
        this.#given.onSkip?.(locationOf(this.#given.top, path), IN_THE_WAY)
      }
      return kept
    }
    if (!areFolders) return undefined
    const remains = await this.#disks.remainsIn(before, seen)
    if (remains === 'all') return undefined
    this.#nameUnmounted(path)
    return await this.#keep(before, parent, NOT_MOUNTED, seen, remains)
  }

  #nameUnmounted(path: string): void {
    const location = locationOf(this.#given.top, path)
    if (!this.#vanished.has(path)) this.#given.onSkip?.(location, NOT_MOUNTED)
    this.#given.onStale?.(location, NOT_MOUNTED)
  }

  async #filterIn(folder: string, parent: OpenFolder): Promise<Filter | undefined> {
    const had = async (name: string): Promise<boolean> =>
      (await this.#previous?.find(childPath(folder, name))) !== undefined
    return await parent.filter?.enterUnread(folder, had)
  }

  /** Nothing if the copy cannot be reused. */
  async #keep(
    before: TreeEntry,
    parent: OpenFolder,
    reason: string,
    seen?: SeenFolder,
    remains?: Remains
  ): Promise<TreeEntry | undefined> {
    const { path } = before
    const copy = await this.#previous?.reused(before)
    if (this.#previous === undefined || copy === undefined) return undefined
    const at = before.stale?.at ?? this.#previous.at
    this.#counts.stale++
    this.#counts.oldestAt = Math.min(at, this.#counts.oldestAt ?? at)
    this.#failures.delete(path)
    if (before.type === 'folder') {
      const cover = { reason, folder: before, remains }
      this.#open.push({ path, filter: await this.#filterIn(path, parent), names: seen?.names, cover })
      this.#disks.noteCarried(path)
    }
    return { ...copy, stale: { reason: reason.slice(0, MAX_REASON_LENGTH), at } }
  }
}
