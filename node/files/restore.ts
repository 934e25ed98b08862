import { chmod, lstat, stat, utimes } from 'node:fs/promises'
import { basename, dirname } from 'node:path'
import { parentOf, type EntryType } from '../../protocols/format/entry.ts'
import { ignore } from '../base/environment.ts'
import type { ContentEntry } from '../contract/content.ts'
import { look, namesIn } from './look.ts'
import { bitsAllowedAt, PERMISSION_BITS, restoredMode, unlock } from './modes.ts'
import { place, type Placing } from './place.ts'
import { exists } from './refusals.ts'
import { clearAbandoned, isStagingName, withStaging } from './staging.ts'
import { locationOf, systemPath } from './system-path.ts'
import { restoreOwner, unpack } from './unpack.ts'
import type { WriteCalls } from './write-calls.ts'

/** A file or a tree to write to disk. */
export interface Restorable {
  type: EntryType
  /** Names the content, if `entries` can leave out its first bytes. */
  resumableAs?: string
  entries: (options: { skipBytes?: number }) => AsyncIterable<ContentEntry>
}

export interface RestoreOptions {
  force: boolean
  exactModes: boolean
  calls: WriteCalls
  /** Whether a target that is a link to a folder means that folder. Only a name that the user gave may. */
  followLink: boolean
  /** Told of each entry that the file system will not have. */
  onSkip: (location: string, reason: string) => void
}

function liesWithin(path: string, tops: ReadonlySet<string>): boolean {
  return path !== '' && (tops.has(path) || liesWithin(parentOf(path), tops))
}

/** The deepest go first, since a folder's mode may close the way to what is in it. */
async function finishFolders(folders: readonly ContentEntry[], { target, allowedBits }: Placing): Promise<void> {
  for (const folder of folders.toReversed()) {
    const location = systemPath(locationOf(target, folder.path))
    if (folder.mtimeMs !== null)
      await utimes(location, new Date(folder.mtimeMs), new Date(folder.mtimeMs)).catch(ignore)
    await chmod(location, restoredMode(folder, allowedBits)).catch(ignore)
    await restoreOwner(locationOf(target, folder.path), folder)
  }
}

async function unpackAndPlace(content: Restorable, placing: Placing): Promise<void> {
  const folders = await unpack(content.entries({ skipBytes: placing.salvage?.bytes }), placing)
  const unmoved = await place(placing)
  // A target that was there keeps its own mode. What stands where a folder could not go may be a link.
  const placed = folders.slice(placing.merging ? 1 : 0).filter(({ path }) => !liesWithin(path, unmoved))
  await finishFolders(placed, placing)
}

async function isVacant(target: string, merging: boolean): Promise<boolean> {
  return merging ? (await namesIn(target)).every(isStagingName) : (await look(target)) === undefined
}

/** Writes a file or a tree to `target`. Nothing appears under its final name until all of it has been read. */
export async function restore(content: Restorable, target: string, options: RestoreOptions): Promise<void> {
  const { force, exactModes, calls, onSkip } = options
  const there = await look(target, options.followLink ? stat : lstat)
  const merging = content.type === 'folder' && there?.isDirectory() === true
  const folder = merging ? target : dirname(target)
  const onRefused = (path: string, reason: string): void => {
    onSkip(locationOf(target, path), reason)
  }
  const relock = merging && force ? await unlock(target) : undefined
  try {
    const subject = { target: merging ? '' : basename(target), content: content.resumableAs }
    const earlier = await clearAbandoned(folder, subject)
    const resumable = subject.content === undefined ? undefined : { ...subject, content: subject.content }
    if (!force && !(await isVacant(target, merging))) throw exists(target)
    await withStaging(folder, resumable, earlier, async staging => {
      const allowedBits = exactModes ? PERMISSION_BITS : await bitsAllowedAt(staging.staged)
      await unpackAndPlace(content, { ...staging, target, calls, allowedBits, onRefused, force, merging })
    })
  } finally {
    await relock?.()
  }
}
