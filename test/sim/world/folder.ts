// The folder that a user backs up. Its subfolder `disk` is a mount.
import { constants } from 'node:fs'
import { basename, dirname } from 'node:path/posix'
import { sha256, toHex } from '../../../protocols/format/bytes.ts'

export const TOP = '/home/docs'
export const MOUNT = 'disk'
export const PATHS = ['a', 'b', 'c', 'd', 'notes/e', 'notes/f', `${MOUNT}/g`, `${MOUNT}/h`]

export const digestOf = bytes => toHex(sha256(bytes)).slice(0, 12)

function failure(code, path) {
  return Object.assign(new Error(`${code}: ${path}`), { code, path })
}

export class SimulatedFolder {
  /** By path. */
  files = new Map()
  unreadable = new Set<string>()
  /** What each look at the folder found. */
  scans = []
  #isMounted = true
  #inodes = 0
  /** By folder. */
  #names?: Map<string, Set<string>>

  write(path, content) {
    if (!this.files.has(path)) this.#names = undefined
    // Earlier than now, so that a backup need not wait for the clock to tick.
    const changedNs = BigInt(Date.now() - 1000) * 1_000_000n + 1n
    this.files.set(path, { content, digest: digestOf(content), changedNs, ino: BigInt(++this.#inodes) })
  }

  /** As `chmod` does, it moves the file's change time. */
  forbid(path, isForbidden) {
    this.unreadable[isForbidden ? 'add' : 'delete'](path)
    if (this.files.has(path)) this.write(path, this.files.get(path).content)
  }

  remove(path) {
    this.files.delete(path)
    this.#names = undefined
  }

  /** Puts back the files of an image. */
  revert(files) {
    this.files = new Map(files)
    this.#names = undefined
  }

  mount(isMounted) {
    this.#isMounted = isMounted
    this.#names = undefined
  }

  digests() {
    return [...this.files.values()].map(({ digest }) => digest)
  }

  #isVisible = path => this.#isMounted || !path.startsWith(`${MOUNT}/`)

  /** What a backup would find now: by path, the digests and sizes of what it can read, and which paths it cannot. */
  snapshot() {
    const [unreadable, isMounted] = [new Set(this.unreadable), this.#isMounted]
    const hides = path => unreadable.has(path) || (!isMounted && path.startsWith(`${MOUNT}/`))
    const readable = [...this.files].filter(([path]) => !hides(path))
    return {
      tree: Object.fromEntries(readable.map(([path, { digest }]) => [path, digest])),
      sizes: Object.fromEntries(readable.map(([path, { content }]) => [path, content.length])),
      hides,
      at: Date.now()
    }
  }

  #namesIn(location) {
    if (this.#names === undefined) {
      this.#names = new Map([[`${TOP}/${MOUNT}`, new Set()]])
      for (const path of [MOUNT, ...[...this.files.keys()].filter(this.#isVisible)])
        for (let at = `${TOP}/${path}`; at !== '/'; at = dirname(at))
          this.#names.set(dirname(at), (this.#names.get(dirname(at)) ?? new Set()).add(basename(at)))
    }
    return this.#names.get(location)
  }

  #facts(location) {
    const path = location.slice(TOP.length + 1)
    const { content, changedNs = 1n, ino = 1n } = (this.#isVisible(path) && this.files.get(path)) || {}
    if (content === undefined && this.#namesIn(location) === undefined) throw failure('ENOENT', location)
    const size = BigInt(content?.length ?? 0)
    return {
      mode: BigInt(content === undefined ? constants.S_IFDIR | 0o755 : constants.S_IFREG | 0o644),
      size,
      allocated: size,
      mtimeNs: changedNs,
      ctimeNs: changedNs,
      birthtimeNs: changedNs,
      ino,
      dev: this.#isMounted && path.split('/')[0] === MOUNT ? 2n : 1n,
      nlink: 1n,
      uid: 1000n,
      gid: 1000n
    }
  }

  #open(location) {
    const [path, facts] = [location.slice(TOP.length + 1), this.#facts(location)]
    if (this.unreadable.has(path)) throw failure('EACCES', location)
    const { content } = this.files.get(path)
    return {
      facts: async () => facts,
      read: async (position, length) => content.slice(position, position + length),
      dataFrom: async position => position,
      close: async () => {}
    }
  }

  /** For a peer's `Host`. */
  userFiles = () => ({
    facts: async location => this.#facts(location),
    inspect: async location => ({ facts: this.#facts(location) }),
    requireReadable: async location => void this.#open(location),
    namesIn: async location => {
      if (location === TOP) this.scans.push(this.snapshot())
      return [...this.#namesIn(location)]
    },
    realLocation: async location => location,
    fileSystemType: async () => 0xef53,
    open: async location => this.#open(location),
    startOf: async (location, bytes) => {
      const file = this.#open(location)
      return { content: await file.read(0, bytes), facts: await file.facts() }
    }
  })
}
