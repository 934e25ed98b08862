// A machine's disk. After a power cut it has all that was synced, and any part of the rest.
import { basename, dirname } from 'node:path/posix'

const BLOCK_BYTES = 4096
const BLOCKS = 2 ** 28

function failure(code, path) {
  return Object.assign(new Error(`${code}: ${path}`), { code, path })
}

/** Its buffers never change, so an image of the disk shares them. */
export class File {
  size = 0
  syncedBytes = 0
  mtimeMs = 0
  isRotten = false
  #parts: Buffer[] = []

  get content() {
    if (this.#parts.length !== 1) this.#parts = [Buffer.concat(this.#parts)]
    return this.#parts[0]
  }

  set content(bytes) {
    this.#parts = [bytes]
    this.size = bytes.length
  }

  append(bytes) {
    this.#parts.push(bytes)
    this.size += bytes.length
  }

  copy() {
    return Object.assign(new File(), { ...this, content: this.content })
  }
}

class Folder {
  entries = new Map<string, File | Folder>()
  synced = new Map<string, File | Folder>()

  copy() {
    const copy = new Folder()
    for (const [name, entry] of this.entries) copy.entries.set(name, entry.copy())
    return copy
  }
}

function sync(entry) {
  if (entry instanceof File) entry.syncedBytes = entry.size
  else entry.synced = new Map(entry.entries)
}

export class SimulatedDisk {
  root = new Folder()
  isFull = false
  /** Called before each write or sync. It may cut the power. */
  onStep = () => {}
  #now

  constructor(now) {
    this.#now = now
  }

  find(path) {
    let entry = this.root
    for (const name of path.split('/')) if (name !== '') entry = entry?.entries?.get(name)
    return entry
  }

  *files(path = '', folder = this.root): Generator<[string, File]> {
    for (const [name, entry] of folder.entries) {
      if (entry instanceof File) yield [`${path}/${name}`, entry]
      else yield* this.files(`${path}/${name}`, entry)
    }
  }

  /** As the system does by itself within a minute. */
  writeBack(entry = this.root) {
    sync(entry)
    for (const each of entry.entries?.values() ?? []) this.writeBack(each)
  }

  loseUnsynced(chance, entry = this.root) {
    if (entry instanceof File) {
      const unsynced = entry.size - entry.syncedBytes
      if (unsynced > 0)
        entry.content = entry.content.subarray(
          0,
          entry.syncedBytes + chance.pick([0, 0, unsynced, chance.below(unsynced)])
        )
      return sync(entry)
    }
    const [before, after] = [entry.synced, entry.entries].map(
      names => new Map([...names].map(pair => pair.toReversed()))
    )
    for (const name of new Set([...entry.entries.keys(), ...entry.synced.keys()])) {
      const synced = entry.synced.get(name)
      if (entry.entries.get(name) === synced || chance.happens(0.3)) continue
      if (synced === undefined) entry.entries.delete(name)
      else entry.entries.set(name, synced)
    }
    // A rename within a folder is atomic, so the file has one name or the other.
    for (const [file, name] of before) {
      const isLost = after.has(file) && entry.entries.get(after.get(file)) !== file
      if (isLost && !entry.entries.has(name)) entry.entries.set(name, file)
    }
    sync(entry)
    for (const each of entry.entries.values()) this.loseUnsynced(chance, each)
  }

  /** A `Disk` for one run of a peer, which fails from the moment that `power.isOn` is false. */
  mount(power) {
    const requireOn = () => {
      if (!power.isOn) throw new Error('the power is off')
    }
    const step = () => {
      if (power.isOn) this.onStep()
      requireOn()
    }
    const existing = path => {
      requireOn()
      const entry = this.find(path)
      if (entry === undefined) throw failure('ENOENT', path)
      return entry
    }
    const write = (file, path, bytes, position) => {
      step()
      if (this.isFull) throw failure('ENOSPC', path)
      if (position !== file.size) throw new Error('The simulated disk only appends to files.')
      file.append(bytes)
      file.mtimeMs = this.#now()
    }
    const handleOn = (entry, path) => {
      const flush = async () => {
        step()
        sync(entry)
      }
      return {
        async read(buffer, offset, length, position) {
          requireOn()
          const bytes = entry.content.subarray(position, position + length)
          buffer.set(bytes, offset)
          return { bytesRead: bytes.length, buffer }
        },
        async writev(parts, position = entry.size) {
          const bytes = Buffer.concat(parts)
          write(entry, path, bytes, position)
          return { bytesWritten: bytes.length }
        },
        writeFile: async content => write(entry, path, Buffer.from(content), entry.size),
        sync: flush,
        datasync: flush,
        close: async () => {}
      }
    }
    return {
      open: async (path, flags) => {
        if (flags === 'r') return handleOn(existing(path), path)
        step()
        const { entries } = existing(dirname(path))
        if (flags === 'wx+' && entries.has(basename(path))) throw failure('EEXIST', path)
        const file = Object.assign(new File(), { mtimeMs: this.#now() })
        entries.set(basename(path), file)
        return handleOn(file, path)
      },
      mkdir: async path => {
        requireOn()
        let folder = this.root
        for (const name of path.split('/').slice(1)) {
          if (!folder.entries.has(name)) folder.entries.set(name, new Folder())
          folder = folder.entries.get(name)
        }
      },
      readdir: async path => [...existing(path).entries.keys()].sort(),
      readFile: async path => Buffer.from(existing(path).content),
      rename: async (from, to) => {
        step()
        const [entry, target] = [existing(from), existing(dirname(to))]
        existing(dirname(from)).entries.delete(basename(from))
        target.entries.set(basename(to), entry)
      },
      rm: async path => {
        step()
        this.find(dirname(path))?.entries.delete(basename(path))
      },
      stat: async path => {
        const { size = 0, mtimeMs = 0 } = existing(path)
        return { size, mtimeMs }
      },
      statfs: async () => ({ type: 0xef53, bavail: this.isFull ? 0 : BLOCKS, blocks: BLOCKS, frsize: BLOCK_BYTES }),
      utimes: async (path, _, modified) => void (existing(path).mtimeMs = modified.getTime())
    }
  }
}
