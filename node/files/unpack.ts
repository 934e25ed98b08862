import { lutimes, mkdir, open, rm, symlink } from 'node:fs/promises'
import { baseNameOf, isPlainName, parentOf } from '../../protocols/format/entry.ts'
import { nameToBytes } from '../../protocols/format/names.ts'
import { ignore } from '../base/environment.ts'
import type { ContentEntry } from '../contract/content.ts'
import { restoredMode } from './modes.ts'
import { cannotWrite, isNameAllowed, NAME_NOT_ALLOWED, refusalOf } from './refusals.ts'
import { locationOf, systemPath } from './system-path.ts'
import { writeSparse } from './write-content.ts'

/** A restore under way: its entries are made at `staged`, and then moved to `target`. */
export interface Restoring {
  staged: string
  target: string
  /** The permission bits that an entry may get. */
  allowedBits: number
  /** Told of each entry that is not restored, by its path in the tree. */
  onRefused: (path: string, reason: string) => void
}

async function createFile(location: string, entry: ContentEntry, allowedBits: number): Promise<void> {
  const file = await open(systemPath(location), 'wx', 0o600)
  try {
    if (entry.content !== undefined) await writeSparse(file, entry.content)
    const time = entry.mtimeMs === null ? undefined : new Date(entry.mtimeMs)
    // Some file systems have neither modes nor times; the content matters more.
    await Promise.allSettled([file.chmod(restoredMode(entry, allowedBits)), time && file.utimes(time, time)])
    await file.close()
  } catch (error) {
    await file.close().catch(ignore)
    await rm(systemPath(location))
    throw error
  }
}

async function create(location: string, entry: ContentEntry, allowedBits: number): Promise<void> {
  const { type, mtimeMs, target = '' } = entry
  if (type === 'folder') {
    await mkdir(systemPath(location), 0o700)
  } else if (type === 'symlink') {
    await symlink(nameToBytes(target), systemPath(location))
    if (mtimeMs !== null) await lutimes(systemPath(location), new Date(mtimeMs), new Date(mtimeMs)).catch(ignore)
  } else {
    await createFile(location, entry, allowedBits)
  }
}

/** Returns why the entry was not made, if the rest can go on without it. */
async function tryToCreate(entry: ContentEntry, restoring: Restoring): Promise<string | undefined> {
  const location = locationOf(restoring.staged, entry.path)
  try {
    await create(location, entry, restoring.allowedBits)
    return undefined
  } catch (error) {
    const reason = await refusalOf(error, entry.type, location)
    if (reason !== undefined && entry.path !== '') return reason
    throw cannotWrite(locationOf(restoring.target, entry.path), error, reason)
  }
}

/** Only a folder that this restore made may take an entry: where case is ignored, `a` may lead through a link `A`. */
function objectionTo(path: string, folders: ReadonlyMap<string, unknown>): string | undefined {
  if (path === '') return undefined
  if (!folders.has(parentOf(path))) return 'the folder that it lies in was not restored'
  const name = baseNameOf(path)
  return isPlainName(name) && isNameAllowed(name) ? undefined : NAME_NOT_ALLOWED
}

/** Content that a loop can leave and another can take up where that one stopped. */
function resumable(content: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const chunks = content[Symbol.asyncIterator]()
  return { [Symbol.asyncIterator]: () => ({ next: async () => await chunks.next() }) }
}

/**
 * Creates entries at `staged`, which does not exist yet. Nothing is ever opened that was not just created,
 * so no link is followed. Returns the folders, whose modes and times must wait until they are in place.
 */
export async function unpack(entries: AsyncIterable<ContentEntry>, restoring: Restoring): Promise<ContentEntry[]> {
  const folders = new Map<string, ContentEntry>()
  for await (const entry of entries) {
    const content = entry.content && resumable(entry.content)
    const refusal = objectionTo(entry.path, folders) ?? (await tryToCreate({ ...entry, content }, restoring))
    if (refusal === undefined) {
      if (entry.type === 'folder') folders.set(entry.path, entry)
      continue
    }
    restoring.onRefused(entry.path, refusal)
    // A download that shows no progress is taken for abandoned, so the content is read all the same.
    for await (const _ of content ?? []);
  }
  return [...folders.values()]
}
