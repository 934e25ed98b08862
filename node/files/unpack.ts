import { constants } from 'node:fs'
import { lchown, link, lutimes, rename, rm, symlink } from 'node:fs/promises'
import { WeftError } from '../../protocols/errors.ts'
import { baseNameOf, isPlainName, parentOf } from '../../protocols/format/entry.ts'
import { nameToBytes } from '../../protocols/format/names.ts'
import { ignore } from '../base/environment.ts'
import type { ContentEntry } from '../contract/content.ts'
import { restoredMode } from './modes.ts'
import { cannotWrite, isNameAllowed, NAME_NOT_ALLOWED, refusalOf } from './refusals.ts'
import { JOURNAL_NAME, type Journal, type Salvage } from './resume.ts'
import { isStagingName } from './staging.ts'
import { locationOf, systemPath } from './system-path.ts'
import type { WriteCalls, WritableFile } from './write-calls.ts'
import { writeSparse } from './write-content.ts'

/** A restore under way: its entries are made at `staged`, and then moved to `target`. */
export interface Restoring {
  staged: string
  target: string
  calls: WriteCalls
  /** The permission bits that an entry may get. */
  allowedBits: number
  /** Told of each entry that is not restored, by its path in the tree. */
  onRefused: (path: string, reason: string) => void
  journal?: Journal
  salvage?: Salvage
}

interface Unpacking extends Restoring {
  /** Where the first name of each file with several was restored. */
  firstNames: Map<string, string>
}

/** Only root can give a file away. */
export async function restoreOwner(location: string, { uid, gid }: ContentEntry): Promise<void> {
  if (uid === undefined || gid === undefined || process.getuid?.() !== 0 || (uid === 0 && gid === process.getgid?.()))
    return
  await lchown(systemPath(location), uid, gid).catch(ignore)
}

/** A new file, or the start of it that an earlier restore wrote. */
async function openFile(location: string, path: string, { salvage, calls }: Restoring): Promise<WritableFile> {
  const before = salvage?.files.get(path)
  if (salvage === undefined || before === undefined) return await calls.open(systemPath(location), 'wx', 0o600)
  await rename(systemPath(locationOf(salvage.staged, path)), systemPath(location))
  const file = await calls.open(systemPath(location), constants.O_WRONLY | constants.O_NOFOLLOW)
  await file.truncate(before.length).catch(async (error: unknown) => {
    await file.close()
    throw error
  })
  return file
}

async function createFile(location: string, entry: ContentEntry, restoring: Restoring): Promise<void> {
  const file = await openFile(location, entry.path, restoring)
  try {
    if (entry.content !== undefined)
      await writeSparse(file, entry.content, restoring.salvage?.files.get(entry.path)?.length)
    const time = entry.mtimeMs === null ? undefined : new Date(entry.mtimeMs)
    // Some file systems have neither modes nor times; the content matters more.
    await Promise.allSettled([file.chmod(restoredMode(entry, restoring.allowedBits)), time && file.utimes(time, time)])
    await file.close()
  } catch (error) {
    await file.close().catch(ignore)
    // What a failed download has given so far is for the next restore.
    if (restoring.journal === undefined || !(error instanceof WeftError)) await rm(systemPath(location))
    throw error
  }
}

/** Says whether the file is now another name of one that was restored before. Some disks have no hard links. */
async function linkToEarlier(
  location: string,
  { hardLink, content }: ContentEntry,
  { firstNames }: Unpacking
): Promise<boolean> {
  const first = hardLink === undefined ? undefined : firstNames.get(hardLink)
  if (
    first === undefined ||
    !(await link(systemPath(first), systemPath(location)).then(
      () => true,
      () => false
    ))
  )
    return false
  for await (const _ of content ?? []);
  return true
}

async function create(location: string, entry: ContentEntry, unpacking: Unpacking): Promise<void> {
  const { type, mtimeMs, target = '', hardLink } = entry
  if (type === 'folder') return await unpacking.calls.mkdir(systemPath(location), 0o700)
  if (type === 'symlink') {
    await symlink(nameToBytes(target), systemPath(location))
    if (mtimeMs !== null) await lutimes(systemPath(location), new Date(mtimeMs), new Date(mtimeMs)).catch(ignore)
  } else if (await linkToEarlier(location, entry, unpacking)) {
    return
  } else {
    await createFile(location, entry, unpacking)
    if (hardLink !== undefined) unpacking.firstNames.set(hardLink, location)
  }
  await restoreOwner(location, entry)
}

/** Returns why the entry was not made, if the rest can go on without it. */
async function tryToCreate(entry: ContentEntry, restoring: Unpacking): Promise<string | undefined> {
  const location = locationOf(restoring.staged, entry.path)
  try {
    await create(location, entry, restoring)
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
  // A later restore would go on from what it says.
  if (name === JOURNAL_NAME && isStagingName(baseNameOf(parentOf(path)))) return 'it is the journal of another restore'
  return isPlainName(name) && isNameAllowed(name) ? undefined : NAME_NOT_ALLOWED
}

/** Content that a loop can leave and another can take up where that one stopped. */
function resumable(content: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  const chunks = content[Symbol.asyncIterator]()
  return { [Symbol.asyncIterator]: () => ({ next: async () => await chunks.next() }) }
}

/**
 * Creates entries at `staged`, which does not exist yet. Only what a restore has created is opened,
 * so no link is followed. Returns the folders, whose modes and times must wait until they are in place.
 */
export async function unpack(entries: AsyncIterable<ContentEntry>, restoring: Restoring): Promise<ContentEntry[]> {
  const { journal, salvage } = restoring
  const unpacking = { ...restoring, firstNames: new Map<string, string>() }
  const folders = new Map<string, ContentEntry>()
  for await (const entry of entries) {
    const noted = entry.content && journal?.noting(entry.path, entry.content, salvage?.files.get(entry.path))
    const content = entry.content && resumable(noted ?? entry.content)
    const refusal = objectionTo(entry.path, folders) ?? (await tryToCreate({ ...entry, content }, unpacking))
    if (refusal === undefined) {
      if (entry.type === 'folder') folders.set(entry.path, entry)
      continue
    }
    if (content !== undefined) journal?.end()
    restoring.onRefused(entry.path, refusal)
    // A download that shows no progress is taken for abandoned, so the content is read all the same.
    for await (const _ of content ?? []);
  }
  return [...folders.values()]
}
