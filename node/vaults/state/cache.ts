import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { systemCode, WeftError } from '../../../protocols/errors.ts'
import { ignore } from '../../base/environment.ts'
import type { Disk } from '../../repo/disk.ts'
import { isDiskFull } from '../../repo/level-failures.ts'
import type { Level, Storage } from '../../repo/storage.ts'

const BATCH_ROWS = 1000
const BATCH_BYTES = 1024 * 1024
const SECTIONS = { files: 'f', pages: 'p', packs: 'u', base: 'v', unreadable: 'n' }
export type Section = keyof typeof SECTIONS

interface CacheContext {
  cacheFolder: string
  storage: Storage
}

type Write = { type: 'put'; key: Buffer; value: Buffer } | { type: 'del'; key: Buffer }

function keyIn(section: Section, key: Uint8Array): Buffer {
  return Buffer.concat([Buffer.from(SECTIONS[section]), key])
}

function boundsOf(section: Section): { gte: Buffer; lt: Buffer } {
  const first = SECTIONS[section].charCodeAt(0)
  return { gte: Buffer.of(first), lt: Buffer.of(first + 1) }
}

/** LevelDB does not check what it reads, so each row carries a checksum of itself and its key. */
function checked(key: Buffer, row: Buffer | undefined): Buffer | undefined {
  if (row === undefined || row.length < 4) return undefined
  return row.readUInt32BE() === crc32(row.subarray(4), crc32(key)) ? row.subarray(4) : undefined
}

async function openLevel(storage: Storage, folder: string): Promise<Level<Buffer>> {
  await storage.disk.mkdir(folder, { recursive: true, mode: 0o700 })
  const level = storage.level<Buffer>(folder, {
    keyEncoding: 'buffer',
    valueEncoding: 'buffer',
    compression: false,
    cacheSize: 1024 * 1024,
    // LevelDB maps each open file into memory. These are the least that it takes.
    maxOpenFiles: 64,
    maxFileSize: 1024 * 1024
  })
  await level.open()
  return level
}

/** What makes one vault's backups quick. Any row may be missing or out of date: nothing is taken from it unchecked. */
export class VaultCache {
  readonly folder: string
  readonly disk: Disk
  readonly #level: Level<Buffer>
  #batch: Write[] = []
  #batchBytes = 0
  #damaged = false

  static async open(context: CacheContext, vaultId: string): Promise<VaultCache> {
    const { cacheFolder, storage } = context
    const folder = join(cacheFolder, vaultId)
    const attempt = (): Promise<Level<Buffer>> =>
      openLevel(storage, folder).catch(async (cause: unknown) => {
        if (systemCode(cause) !== 'ENOSPC' && !(await isDiskFull(cause, folder, storage.disk))) throw cause
        throw new WeftError('no-space', 'The disk that holds the repo is full. Free some space and try again.', {
          cause
        })
      })
    async function afresh(error: unknown): Promise<Level<Buffer>> {
      // Nothing is wrong with the cache, and it lists the packs of an interrupted backup.
      if (error instanceof WeftError) throw error
      await VaultCache.remove(context, vaultId)
      return await attempt()
    }
    return new VaultCache(folder, storage.disk, await attempt().catch(afresh))
  }

  static async remove({ cacheFolder, storage }: CacheContext, vaultId: string): Promise<void> {
    await storage.disk.rm(join(cacheFolder, vaultId), { recursive: true, force: true })
  }

  private constructor(folder: string, disk: Disk, level: Level<Buffer>) {
    this.disk = disk
    this.folder = folder
    this.#level = level
  }

  async get(section: Section, key: Uint8Array): Promise<Buffer | undefined> {
    const full = keyIn(section, key)
    return checked(full, await this.#level.get(full).catch(() => this.#noteDamage()))
  }

  /** In the order of their keys, as they were when the first was asked for. */
  async *rows(section: Section): AsyncGenerator<[key: Buffer, value: Buffer]> {
    const iterator = this.#level.iterator({ ...boundsOf(section), highWaterMarkBytes: BATCH_BYTES })
    try {
      for (;;) {
        const page = (await iterator.nextv(BATCH_ROWS).catch(() => this.#noteDamage())) ?? []
        if (page.length === 0) return
        for (const [key, row] of page) {
          const value = checked(key, row)
          if (value !== undefined) yield [key.subarray(1), value]
        }
      }
    } finally {
      await iterator.close()
    }
  }

  async keys(section: Section): Promise<Buffer[]> {
    const keys = await this.#level
      .keys(boundsOf(section))
      .all()
      .catch(() => this.#noteDamage())
    return keys?.map(key => key.subarray(1)) ?? []
  }

  async put(section: Section, key: Uint8Array, value: Uint8Array): Promise<void> {
    const full = keyIn(section, key)
    const row = Buffer.concat([new Uint8Array(4), value])
    row.writeUInt32BE(crc32(value, crc32(full)))
    await this.#queue({ type: 'put', key: full, value: row }, row.length)
  }

  async delete(section: Section, key: Uint8Array): Promise<void> {
    await this.#queue({ type: 'del', key: keyIn(section, key) }, 0)
  }

  async flush(durable: boolean = false): Promise<void> {
    const batch = this.#batch
    this.#batch = []
    this.#batchBytes = 0
    await this.#level.batch(batch, { sync: durable }).catch(() => this.#noteDamage())
  }

  async close(): Promise<void> {
    await this.flush()
    await this.#level.close().catch(ignore)
    if (this.#damaged) await this.disk.rm(this.folder, { recursive: true, force: true })
  }

  async #queue(write: Write, bytes: number): Promise<void> {
    this.#batchBytes += bytes
    if (this.#batch.push(write) >= BATCH_ROWS || this.#batchBytes >= BATCH_BYTES) await this.flush()
  }

  #noteDamage(): undefined {
    this.#damaged = true
    return undefined
  }
}

export async function withCache<T>(
  context: CacheContext,
  vaultId: string,
  work: (cache: VaultCache) => Promise<T>
): Promise<T> {
  const cache = await VaultCache.open(context, vaultId)
  try {
    return await work(cache)
  } finally {
    await cache.close()
  }
}
