// Opens the database, and replaces it if anything in it is in doubt.
//
// One wrong byte can put LevelDB's keys out of order or spoil a filter, and then a row shows in a listing but not to a
// lookup. So a damaged database is never patched: its sound rows go to a new one, and the swarm supplies the rest.
import { dirname, join } from 'node:path'
import { messageOf } from '../../protocols/errors.ts'
import { ignore, type Log } from '../base/environment.ts'
import { conditionOf, contentOf, rowOf } from './database-rows.ts'
import { exists, type Disk } from './disk.ts'
import { syncFolder } from './durable.ts'
import { isDamage } from './level-failures.ts'
import type { Level, Storage } from './storage.ts'

const PAGE_ROWS = 1000
const MiB = 1024 * 1024

type Rows = Array<[key: string, row: Buffer]>

export function setAsideFolder(folder: string): string {
  return `${folder}.damaged`
}

async function openLevel(storage: Storage, folder: string): Promise<Level> {
  // The catalogue holds content IDs.
  await storage.disk.mkdir(folder, { recursive: true, mode: 0o700 })
  // LevelDB syncs what is in its folder, but not the folder's own name. On a failing disk, the peer must still start.
  await syncFolder(dirname(folder), storage.disk).catch(ignore)
  const level = storage.level<string>(folder, {
    valueEncoding: 'buffer',
    compression: false,
    cacheSize: 2 * MiB,
    // LevelDB maps each open table into memory. These are the least that it allows: 64 tables of 1 MiB.
    maxOpenFiles: 74,
    maxFileSize: MiB
  })
  try {
    await level.open()
    return level
  } catch (error) {
    await level.close()
    throw (error as Error).cause ?? error
  }
}

async function* pagesOf(level: Level): AsyncGenerator<Rows> {
  const rows = level.iterator({ highWaterMarkBytes: MiB })
  try {
    for (let page = await rows.nextv(PAGE_ROWS); page.length > 0; page = await rows.nextv(PAGE_ROWS)) yield page
  } finally {
    await rows.close()
  }
}

async function write(level: Level, rows: Rows, sync: boolean): Promise<void> {
  const puts = rows.map(([key, row]) => ({ type: 'put' as const, key, value: rowOf(key, contentOf(row)) }))
  if (puts.length > 0) await level.batch(puts, { sync })
}

/** LevelDB skips what it cannot replay of its log, and says so only in its diary. */
async function droppedWrites(folder: string, disk: Disk): Promise<boolean> {
  const diary = await disk.readFile(join(folder, 'LOG')).catch(ignore)
  return /: dropping \d+ bytes; Corruption/.test(diary?.toString() ?? '')
}

/** What is wrong with the rows, if anything. It also gives a checksum of its key to each row that lacks one. */
async function checkRows(level: Level): Promise<string | undefined> {
  for await (const page of pagesOf(level)) {
    const conditions = page.map(([key, row]) => conditionOf(key, row))
    if (conditions.includes('damaged')) return 'a row fails its checksum'
    const found = await level.getMany(page.map(([key]) => key))
    if (page.some(([, row], i) => found[i]?.equals(row) !== true)) return 'a row cannot be looked up'
    const unkeyed = page.filter((_, i) => conditions[i] === 'unkeyed')
    await write(level, unkeyed, false).catch(ignore)
  }
  return undefined
}

async function copySoundRows(from: Level, storage: Storage, folder: string): Promise<void> {
  await storage.disk.rm(folder, { recursive: true, force: true })
  const to = await openLevel(storage, folder)
  const pages = pagesOf(from)
  try {
    // A failure to read ends the copy, and a failure to write rejects.
    for (let page = await pages.next().catch(ignore); page?.done === false; page = await pages.next().catch(ignore)) {
      const sound = page.value.filter(([key, row]) => conditionOf(key, row) !== 'damaged')
      await write(to, sound, true)
    }
  } finally {
    await pages.return(undefined)
    await to.close()
  }
}

/** `isDamaged` if there was no room for a new database, so that the damaged one is still in use. */
export async function startDatabase(
  storage: Storage,
  folder: string,
  log: Log
): Promise<{ level: Level; isDamaged: boolean }> {
  const { disk } = storage
  const fresh = `${folder}.new`
  async function reopen(): Promise<Level> {
    if (!(await exists(folder, disk)) && (await exists(fresh, disk))) await disk.rename(fresh, folder)
    return await openLevel(storage, folder)
  }

  let level: Level | undefined
  let damage: string | undefined
  try {
    level = await reopen()
    damage = (await droppedWrites(folder, disk)) ? 'its log is damaged' : await checkRows(level)
    if (damage === undefined) return { level, isDamaged: false }
  } catch (error) {
    damage = messageOf(error)
    if (!(await isDamage(error, folder, disk))) {
      await level?.close()
      throw error
    }
  }

  log.warn({ error: damage }, 'the database is damaged; it is set aside as db.damaged and rebuilt from the swarm')
  if (level !== undefined) {
    try {
      await copySoundRows(level, storage, fresh)
    } catch (error) {
      log.warn({ error: messageOf(error) }, 'could not make a new database')
      await disk.rm(fresh, { recursive: true, force: true }).catch(ignore)
      return { level, isDamaged: true }
    }
    await level.close()
  }
  await disk.rm(setAsideFolder(folder), { recursive: true, force: true })
  await disk.rename(folder, setAsideFolder(folder))
  if (level === undefined) await disk.rm(fresh, { recursive: true, force: true })
  return { level: await reopen(), isDamaged: false }
}
