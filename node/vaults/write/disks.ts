// The disks that are mounted within a folder. One that is not mounted looks like files that the user has deleted, so
// each version lists its mount points, and the next backup compares.
import { parentOf } from '../../../protocols/format/entry.ts'
import { nameToBytes, quoted } from '../../../protocols/format/names.ts'
import { MAX_MOUNTS, MAX_MOUNTS_BYTES } from '../../../protocols/vault/pages.ts'
import { sizeOf, type Mounts, type TreeEntry } from '../../../protocols/vault/tree.ts'
import type { SeenFolder, Tree } from '../../files/omissions.ts'
import { locationOf } from '../../files/system-path.ts'
import type { PreviousVersion } from './previous-version.ts'

const NS_PER_MS = 1_000_000n

/** How much of a disk's content its mount point has without it: little, a copy of most, or a copy of all. */
export type Remains = 'strays' | 'most' | 'all'

/** Tells what was stored with a folder from what has been written to it since it went stale. */
export function wasStoredWith(folder: TreeEntry, entry: TreeEntry): boolean {
  return folder.stale === undefined || entry.stale?.reason === folder.stale.reason
}

export class Disks {
  readonly #tree: Tree
  readonly #source: string
  readonly #previous?: PreviousVersion
  /** The previous version's mount points. */
  readonly #listed: readonly string[]
  /** Those that had files. */
  readonly #expected = new Set<string>()
  /** The folders above those. */
  readonly #ways = new Set<string>()
  readonly #mounted = new Set<string>()
  readonly #carried = new Set<string>()

  /** `source` stands for the path that is backed up. Another path's disks are not missed. */
  static async of(tree: Tree, source: string, previous?: PreviousVersion): Promise<Disks> {
    const disks = new Disks(tree, source, previous)
    for (const path of disks.#listed) await disks.#expect(path)
    return disks
  }

  private constructor(tree: Tree, source: string, previous?: PreviousVersion) {
    this.#tree = tree
    this.#source = source
    this.#previous = previous
    this.#listed = previous?.top.mounts?.source === source ? previous.top.mounts.paths : []
  }

  get expectsAny(): boolean {
    return this.#expected.size > 0
  }

  /** Once the walk is over: whether any mount point of the previous version, with files or not, had no disk. */
  get missesAny(): boolean {
    return this.#listed.some(path => !this.#mounted.has(path))
  }

  expects(path: string): boolean {
    return this.#expected.has(path)
  }

  leadsToAny(path: string): boolean {
    return this.#ways.has(path)
  }

  /** Whether a path lies on a disk that the walk, which has passed it, did not find mounted. */
  isAway(path: string): boolean {
    if (!this.expectsAny || path === '') return false
    return (this.#expected.has(path) && !this.#mounted.has(path)) || this.isAway(parentOf(path))
  }

  noteMounted(path: string): void {
    this.#mounted.add(path)
  }

  noteCarried(path: string): void {
    if (this.#expected.has(path)) this.#carried.add(path)
  }

  /**
   * For a previous version that lists no mount points. Deleting files changes their folder, so one that is empty and
   * has not changed since it was stored with files is another folder: the one that a disk was covering.
   */
  async suspect(path: string, { names, stats, isMount }: SeenFolder): Promise<void> {
    const previous = this.#previous
    if (previous === undefined || previous.top.mounts !== undefined || path === '') return
    if (names.length === 0 && !isMount && Number(stats.ctimeNs / NS_PER_MS) < previous.at) await this.#expect(path)
  }

  /** `folder` is the previous entry of a mount point that has no disk now. */
  async remainsIn(folder: TreeEntry, { names }: SeenFolder): Promise<Remains> {
    const { top, files } = this.#tree
    const there = new Set(names)
    const counts = { files: 0, present: 0, alike: 0 }
    for await (const entry of this.#previous?.beneath(folder.path) ?? []) {
      if (entry.type === 'folder' || !wasStoredWith(folder, entry)) continue
      if (there.size === 0) return 'strays'
      counts.files++
      if (!there.has(entry.path.slice(folder.path.length + 1).split('/')[0])) continue
      const found = await files.inspect(locationOf(top, entry.path)).catch(() => undefined)
      if (found === undefined) continue
      counts.present++
      if (entry.type === 'symlink' || Number(found.facts.size) === sizeOf(entry.spans)) counts.alike++
    }
    if (counts.files > 0 && 2 * counts.alike <= counts.files) return 'strays'
    return counts.present === counts.files ? 'all' : 'most'
  }

  /** Whether a disk that the walk found mounted has gone since. */
  async hasLeft(path: string, { stats }: SeenFolder): Promise<boolean> {
    const now = await this.#tree.files.facts(locationOf(this.#tree.top, path)).catch(() => undefined)
    return now?.dev !== stats.dev
  }

  /** For the new version, once the walk is over. */
  mounts(): Mounts {
    const all = [...new Set([...this.#carried, ...this.#mounted])]
    let bytes = 0
    const paths = all.filter((path, i) => i < MAX_MOUNTS && (bytes += nameToBytes(path).length) <= MAX_MOUNTS_BYTES)
    if (paths.length < all.length) {
      const first = quoted(locationOf(this.#tree.top, all[paths.length]))
      this.#tree.onWarning(`There are too many mount points. Those from ${first} on count as plain folders.`)
    }
    return { source: this.#source, paths: paths.sort() }
  }

  async #expect(path: string): Promise<void> {
    for await (const { type } of this.#previous?.beneath(path) ?? []) {
      if (type === 'folder') continue
      this.#expected.add(path)
      for (let way = parentOf(path); way !== ''; way = parentOf(way)) this.#ways.add(way)
      return
    }
  }
}
