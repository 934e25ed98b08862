import { existsSync, linkSync, lstatSync, mkdirSync, rmSync, statSync, truncateSync } from 'node:fs'
import { dirname, join } from 'node:path'

/** A file's content, whatever its names are. A hard link in the attic keeps it when the last of them goes. */
interface Content {
  link: string
  syncedBytes: number
}
/** A creation, a removal (no content) or a renaming (with `from`). It is durable once the folder of `path` is synced. */
interface Change {
  path: string
  content?: Content
  from?: string
}

/** What a disk has been told and has not yet promised to keep. Data is taken to be written from front to back. */
export class UnsyncedFiles {
  #attic
  #contents = new Map<bigint, Content>()
  #changes: Change[] = []
  /** What each name in `#changes` stands for on the platter. */
  #durable = new Map<string, Content | undefined>()
  #newFolders = new Set<string>()

  constructor(attic) {
    this.#attic = attic
  }

  /** Whatever a file held before it was first seen here counts as synced. */
  contentAt(path) {
    const stats = lstatSync(path, { bigint: true, throwIfNoEntry: false })
    if (!stats?.isFile()) return undefined
    if (!this.#contents.has(stats.ino)) {
      const link = join(this.#attic, String(stats.ino))
      mkdirSync(this.#attic, { recursive: true })
      linkSync(path, link)
      this.#contents.set(stats.ino, { link, syncedBytes: Number(stats.size) })
    }
    return this.#contents.get(stats.ino)
  }

  /** Runs `work`, which creates or removes `path`, or renames `from` to it. */
  async change(path, work, from?) {
    const names = from === undefined ? [path] : [path, from]
    const before = names.map(name => this.contentAt(name))
    const result = await work()
    const content = this.contentAt(path)
    if (content === before[0]) return result
    names.forEach((name, i) => {
      if (!this.#durable.has(name)) this.#durable.set(name, before[i])
    })
    this.#changes.push({ path, content, from })
    return result
  }

  /** Runs `work`, which makes the folder `path` and those above it. */
  async makeFolder(path, work) {
    const missing = []
    for (let folder = path; !existsSync(folder); folder = dirname(folder)) missing.push(folder)
    const result = await work()
    for (const folder of missing) this.#newFolders.add(folder)
    return result
  }

  fileSynced(content) {
    content.syncedBytes = statSync(content.link).size
  }

  folderSynced(folder) {
    const inFolder = this.#changes.filter(({ path }) => dirname(path) === folder)
    const movedIn = new Set(inFolder.map(({ from }) => from))
    const settled = this.#changes.filter(change => inFolder.includes(change) || movedIn.has(change.path))
    for (const change of settled) this.#settle(change)
    this.#changes = this.#changes.filter(change => !settled.includes(change))
    const open = new Set(this.#changes.flatMap(({ path, from }) => [path, from]))
    for (const name of this.#durable.keys()) if (!open.has(name)) this.#durable.delete(name)
    for (const made of this.#newFolders) if (dirname(made) === folder) this.#newFolders.delete(made)
  }

  /** Puts the real files as a cut leaves them. Of n unsynced things, `kept(n)` reached the platter by themselves. */
  drop(kept) {
    for (const { link, syncedBytes } of this.#contents.values()) {
      const { size } = statSync(link)
      if (size <= syncedBytes) continue
      truncateSync(link, syncedBytes + kept(size - syncedBytes))
      // A file's length may get there before its data.
      if (kept(1) === 1) truncateSync(link, size)
    }
    for (const change of this.#changes) if (kept(1) === 1) this.#settle(change)
    for (const [path, content] of this.#durable) {
      rmSync(path, { force: true })
      if (content !== undefined && existsSync(dirname(path))) linkSync(content.link, path)
    }
    for (const folder of this.#newFolders) if (kept(1) === 0) rmSync(folder, { recursive: true, force: true })
    rmSync(this.#attic, { recursive: true, force: true })
  }

  #settle({ path, content, from }) {
    if (from !== undefined) this.#durable.set(from, undefined)
    this.#durable.set(path, content)
  }
}
