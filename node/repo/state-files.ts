// What only this machine knows, and so cannot be learnt again from the swarm.
//
// Each row is one file, which is replaced whole, so no damage can bring back an earlier value or a deleted row. A file has
// its content twice, each with a checksum. With one copy sound it is mended. With neither, the row counts as absent, and
// is a problem until it is set again or the user removes the file.
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import pMap from 'p-map'
import { z } from 'zod'
import { messageOf, systemCode, WeftError } from '../../protocols/errors.ts'
import { sha256, toHex } from '../../protocols/format/bytes.ts'
import { bytesUpTo, fromCbor, toCbor } from '../../protocols/format/cbor.ts'
import { quoted } from '../../protocols/format/names.ts'
import { ignore, type Log } from '../base/environment.ts'
import { KeyedLock } from '../base/keyed-lock.ts'
import type { Database, Table } from './database.ts'
import { exists, systemDisk, type Disk } from './disk.ts'
import { syncFolder, writeDurably, writeSynced } from './durable.ts'
import type { RepoPaths } from './paths.ts'

const CHECKSUM_BYTES = 4
const FILES_AT_ONCE = 16
const ROW_FILE = /^[0-9a-f]{32}$/

type Row = z.infer<typeof rowSchema>
const rowSchema = z.object({ key: z.string(), value: bytesUpTo(Infinity) })

function fileName(key: string): string {
  return toHex(sha256(Buffer.from(key)).subarray(0, 16))
}

function contentOf(row: Row): Buffer {
  const copy = Buffer.concat([new Uint8Array(CHECKSUM_BYTES), toCbor(rowSchema, row)])
  copy.writeUInt32BE(crc32(copy.subarray(CHECKSUM_BYTES)))
  return Buffer.concat([copy, copy])
}

function rowIn(content: Buffer): Row {
  const half = content.length >> 1
  const sound = [content.subarray(0, half), content.subarray(half)].find(
    copy => copy.length > CHECKSUM_BYTES && copy.readUInt32BE() === crc32(copy.subarray(CHECKSUM_BYTES))
  )
  if (sound === undefined) throw new Error('it is damaged')
  return fromCbor(rowSchema, sound.subarray(CHECKSUM_BYTES), 'file')
}

/** A table that is held in memory, and whose every change has reached the disk when it resolves. */
export class StateTable<T> implements Table<T> {
  readonly #folder: string
  readonly #schema: z.ZodType<T>
  readonly #disk: Disk
  readonly #log: Log
  /** Encoded, so that no caller can change what another gets. */
  readonly #rows = new Map<string, Uint8Array>()
  /** By file name, why it cannot be read. */
  readonly #unreadable = new Map<string, string>()
  readonly #lock = new KeyedLock()
  /** The database's table, until its rows have their files. */
  #former?: Table<T>

  constructor(folder: string, schema: z.ZodType<T>, disk: Disk, log: Log) {
    this.#folder = folder
    this.#schema = schema
    this.#disk = disk
    this.#log = log
  }

  async load(former: Table<T>): Promise<void> {
    const names = await this.#disk.readdir(this.#folder).catch((error: unknown) => {
      if (systemCode(error) !== 'ENOENT') throw error
    })
    if (names !== undefined) {
      const files = names.filter(name => ROW_FILE.test(name))
      await pMap(files, name => this.#read(name), { concurrency: FILES_AT_ONCE })
      return
    }
    for await (const [key, value] of former.entries()) this.#rows.set(key, toCbor(this.#schema, value))
    this.#former = former
    // On a full disk the peer must still start. The first change tries again.
    await this.#takeOver().catch(ignore)
  }

  readonly get = async (key: string): Promise<T | undefined> => {
    const value = this.#rows.get(key)
    return value && fromCbor(this.#schema, value, 'file')
  }

  readonly put = async (key: string, given: T): Promise<void> => {
    const value = toCbor(this.#schema, given)
    await this.#change(key, async path => {
      await writeDurably(path, contentOf({ key, value }), this.#disk)
      this.#rows.set(key, value)
    })
  }

  readonly delete = async (key: string): Promise<void> => {
    await this.#change(key, async path => {
      if (!this.#rows.has(key) && !this.isUnreadable(key)) return
      await this.#disk.rm(path, { force: true })
      await syncFolder(this.#folder, this.#disk)
      this.#rows.delete(key)
    })
  }

  readonly keys = async (): Promise<string[]> => [...this.#rows.keys()].sort()

  async *entries(prefix: string = ''): AsyncGenerator<[string, T]> {
    for (const key of await this.keys()) {
      const value = key.startsWith(prefix) ? await this.get(key) : undefined
      if (value !== undefined) yield [key, value]
    }
  }

  /** For a table in which an absent row is not the safe answer. */
  isUnreadable(key: string): boolean {
    return this.#unreadable.size > 0 && this.#unreadable.has(fileName(key))
  }

  /** The paths of the files that cannot be read, and why. */
  async unreadable(): Promise<Array<{ path: string; reason: string }>> {
    for (const name of [...this.#unreadable.keys()])
      if (!(await exists(join(this.#folder, name), this.#disk))) this.#unreadable.delete(name)
    return [...this.#unreadable].map(([name, reason]) => ({ path: join(this.#folder, name), reason }))
  }

  async #read(name: string): Promise<void> {
    const path = join(this.#folder, name)
    try {
      const content = await this.#disk.readFile(path)
      const row = rowIn(content)
      if (fileName(row.key) !== name) throw new Error("it has another file's content")
      fromCbor(this.#schema, row.value, 'file')
      this.#rows.set(row.key, row.value)
      if (content.equals(contentOf(row))) return
      this.#log.warn({ path }, 'a file was damaged, and is mended from its second copy')
      await writeDurably(path, contentOf(row), this.#disk).catch(ignore)
    } catch (error) {
      this.#unreadable.set(name, systemCode(error) ?? messageOf(error))
    }
  }

  async #change(key: string, write: (path: string) => Promise<void>): Promise<void> {
    await this.#lock
      .run('', async () => {
        await this.#takeOver()
        await write(join(this.#folder, fileName(key)))
        this.#unreadable.delete(fileName(key))
      })
      .catch((cause: unknown) => {
        if (systemCode(cause) !== 'ENOSPC' && systemCode(cause) !== 'EDQUOT') throw cause
        throw new WeftError('no-space', 'The disk that holds the repo is full. Free some space and try again.', {
          cause
        })
      })
  }

  /** The folder appears whole or not at all, and the database is not asked once it is there. */
  async #takeOver(): Promise<void> {
    const [former, disk, staging] = [this.#former, this.#disk, `${this.#folder}.new`]
    if (former === undefined) return
    if (!(await exists(this.#folder, disk))) {
      await disk.rm(staging, { recursive: true, force: true })
      await disk.mkdir(staging, { recursive: true, mode: 0o700 })
      for (const [key, value] of this.#rows)
        await writeSynced(join(staging, fileName(key)), contentOf({ key, value }), disk)
      await syncFolder(staging, disk)
      await disk.rename(staging, this.#folder)
    }
    for (const above of ['..', '../..']) await syncFolder(join(this.#folder, above), disk)
    this.#former = undefined
    for (const key of this.#rows.keys()) await former.delete(key).catch(ignore)
  }
}

export class StateFiles {
  readonly #paths: RepoPaths
  readonly #database: Database
  readonly #log: Log
  readonly #tables: Array<{ table: Pick<StateTable<unknown>, 'unreadable'>; holds: string }> = []

  /** The caller holds the repo's lock. */
  static open(paths: RepoPaths, database: Database, log: Log): StateFiles {
    return new StateFiles(paths, database, log)
  }

  private constructor(paths: RepoPaths, database: Database, log: Log) {
    this.#paths = paths
    this.#database = database
    this.#log = log
  }

  /**
   * Call it once for each name. The first time ever, it takes over the rows of the database's table of that name.
   * `holds` tells the user what one row is, as in "an S3 key".
   */
  async table<T>(name: string, schema: z.ZodType<T>, holds: string = 'a setting'): Promise<StateTable<T>> {
    const table = new StateTable(join(this.#paths.state, name), schema, this.#paths.disk ?? systemDisk, this.#log)
    await table.load(this.#database.table(name, schema))
    this.#tables.push({ table, holds })
    return table
  }

  /** Damage to these files, and to the database. */
  async problems(): Promise<string[]> {
    const problems = await this.#database.problems()
    for (const { table, holds } of this.#tables) {
      const [first, ...others] = await table.unreadable()
      if (first === undefined) continue
      const more = others.length === 0 ? '' : ` The same goes for ${others.length} more in that folder.`
      problems.push(
        `The file ${quoted(first.path)} cannot be read (${first.reason}). It held ${holds}. ` +
          `Set that again if need be, and remove the file if this message stays.${more}`
      )
    }
    return problems
  }
}
