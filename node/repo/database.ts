import type { z } from 'zod'
import { messageOf, WeftError } from '../../protocols/errors.ts'
import { fromCbor, toCbor } from '../../protocols/format/cbor.ts'
import { quoted } from '../../protocols/format/names.ts'
import { ignore, type Log } from '../base/environment.ts'
import { conditionOf, contentOf, rowOf } from './database-rows.ts'
import { setAsideFolder, startDatabase } from './database-start.ts'
import { exists, type Disk } from './disk.ts'
import { syncFolder } from './durable.ts'
import { isDamage, isDiskFull } from './level-failures.ts'
import { systemStorage, type Level, type Storage } from './storage.ts'

const PAGE_ROWS = 256

export interface Table<T> {
  get: (key: string) => Promise<T | undefined>
  /** With `durable`, a `put` or `delete` has reached the disk when it resolves, and so have all earlier ones. */
  put: (key: string, value: T, durable?: boolean) => Promise<void>
  delete: (key: string, durable?: boolean) => Promise<void>
  keys: () => Promise<string[]>
  /** In key order. Rows may be changed meanwhile. */
  entries: (prefix?: string) => AsyncGenerator<[string, T]>
}

/** A cache of what the swarm knows. Any row may be lost or go back in time, so the rest belongs in `StateFiles`. */
export class Database {
  readonly #level: Level
  readonly #folder: string
  readonly #disk: Disk
  readonly #log: Log
  #reopening?: Promise<void>
  #closed = false
  #isDamaged = false

  /** The caller holds the repo's lock. */
  static async open(folder: string, log: Log, storage: Storage = systemStorage): Promise<Database> {
    const { level, isDamaged } = await startDatabase(storage, folder, log)
    const database = new Database(level, folder, storage.disk, log)
    database.#isDamaged = isDamaged
    return database
  }

  private constructor(level: Level, folder: string, disk: Disk, log: Log) {
    this.#disk = disk
    this.#folder = folder
    this.#level = level
    this.#log = log
  }

  table<T>(name: string, schema: z.ZodType<T>): Table<T> {
    const decode = (key: string, row: Buffer | undefined): T | undefined => {
      if (row === undefined) return undefined
      if (conditionOf(key, row) !== 'damaged') return fromCbor(schema, contentOf(row), 'database row')
      this.noteDamage(name)
      return undefined
    }
    const use = this.#use.bind(this)
    return {
      get: async key => decode(`${name}/${key}`, await use(async level => await level.get(`${name}/${key}`))),
      put: async (key, value, durable = false) => {
        const row = rowOf(`${name}/${key}`, toCbor(schema, value))
        await use(async level => {
          await level.put(`${name}/${key}`, row, { sync: durable })
        })
        if (durable) await this.#emptyDriveCache()
      },
      delete: async (key, durable = false) => {
        await use(async level => {
          await level.del(`${name}/${key}`, { sync: durable })
        })
        if (durable) await this.#emptyDriveCache()
      },
      keys: async () =>
        (await use(async level => await level.keys({ gte: `${name}/`, lt: `${name}0` }).all())).map(key =>
          key.slice(name.length + 1)
        ),
      async *entries(prefix = '') {
        const lt = `${name}/${prefix}\x7f`
        for (let bounds: object = { gte: `${name}/${prefix}` }; ;) {
          const page = await use(async level => await level.iterator({ ...bounds, lt, limit: PAGE_ROWS }).all())
          for (const [key, row] of page) {
            const value = decode(key, row)
            if (value !== undefined) yield [key.slice(name.length + 1), value]
          }
          if (page.length < PAGE_ROWS) return
          bounds = { gt: page[PAGE_ROWS - 1][0] }
        }
      }
    }
  }

  /** For a row that has gone bad since the start. */
  noteDamage(table: string): void {
    this.#isDamaged = true
    this.#log.warn({ table }, 'a database row is damaged, and is ignored')
  }

  /** It tries a read, since the status and the alerts otherwise work from memory. */
  async problems(): Promise<string[]> {
    const failure = await this.#use(level => level.get('-')).then(ignore, messageOf)
    if (this.#isDamaged)
      return [
        `The database in ${quoted(this.#folder)} is damaged. Restart this peer to rebuild it, and check the disk.`
      ]
    if (failure !== undefined) return [failure]
    const setAside = setAsideFolder(this.#folder)
    if (!(await exists(setAside, this.#disk))) return []
    return [
      'The database was damaged and has been replaced. What it lacks is learnt again from the members as they come online. ' +
        `Check the disk, then remove ${quoted(setAside)} to end this message.`
    ]
  }

  async close(): Promise<void> {
    this.#closed = true
    await this.#reopening?.catch(() => {})
    await this.#level.close()
  }

  /** On macOS, LevelDB's fsync leaves data in the drive's cache. Node's uses F_FULLFSYNC, which writes out all of it. */
  async #emptyDriveCache(): Promise<void> {
    if (process.platform === 'darwin') await syncFolder(this.#folder, this.#disk)
  }

  /** After a failed write, such as on a full disk, LevelDB works again only once it is reopened. */
  async #use<T>(work: (level: Level) => Promise<T>): Promise<T> {
    try {
      return await work(this.#level)
    } catch (error) {
      if (this.#closed) throw new WeftError('aborted', 'The peer has stopped.', { cause: error })
    }
    try {
      await (this.#reopening ??= this.#level
        .close()
        .then(async () => {
          await this.#level.open()
        })
        .finally(() => {
          this.#reopening = undefined
        }))
      return await work(this.#level)
    } catch (cause) {
      if (await isDamage(cause, this.#folder, this.#disk)) this.#isDamaged = true
      if (!(await isDiskFull(cause, this.#folder, this.#disk))) throw cause
      throw new WeftError('no-space', 'The disk that holds the repo is full. Free some space and try again.', { cause })
    }
  }
}
