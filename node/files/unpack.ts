import { lutimes, mkdir, open, symlink, type FileHandle } from 'node:fs/promises'
import { WeftError } from '../../protocols/errors.ts'
import { nameToBytes, quoted } from '../../protocols/format/names.ts'
import { ignore } from '../base/environment.ts'
import type { ContentEntry } from '../contract/content.ts'
import { reasonOf } from './system-errors.ts'

/** Set-user-ID and the like are never restored: the object may be a stranger's. */
export const PERMISSION_BITS = 0o777
/** Chunks are written in batches of this size, while the next ones arrive. */
const BATCH_BYTES = 1024 * 1024
/** On Windows these would change what a path means. */
const WINDOWS_SPECIAL = /[\\:]|(^|\/)(con|prn|aux|nul|com\d|lpt\d)(\.|\/|$)|[. ](\/|$)/i

export function cannotWrite (path: string, error: unknown): WeftError {
  return error instanceof WeftError ? error : new WeftError('unwritable', `Cannot write ${quoted(path)}: ${reasonOf(error)}.`, { cause: error })
}

async function writeBatch (file: FileHandle, batch: Uint8Array[]): Promise<void> {
  const { bytesWritten } = await file.writev(batch)
  // A short write hides its cause; writing the rest brings it out.
  if (bytesWritten < batch.reduce((sum, chunk) => sum + chunk.length, 0)) await file.writeFile(Buffer.concat(batch).subarray(bytesWritten))
}

export async function writeContent (file: FileHandle, content: AsyncIterable<Uint8Array>): Promise<void> {
  let writing = Promise.resolve()
  let batch: Uint8Array[] = []
  let batchBytes = 0
  for await (const chunk of content) {
    batch.push(chunk)
    if ((batchBytes += chunk.length) < BATCH_BYTES) continue
    await writing
    writing = writeBatch(file, batch)
    writing.catch(ignore)
    batch = []
    batchBytes = 0
  }
  await writing
  if (batch.length > 0) await writeBatch(file, batch)
}

async function create (location: Buffer, { type, mode, mtimeMs, target, content }: ContentEntry): Promise<void> {
  const time = mtimeMs === null ? undefined : new Date(mtimeMs)
  if (type === 'folder') {
    await mkdir(location, 0o700)
  } else if (type === 'symlink') {
    await symlink(nameToBytes(target ?? ''), location)
    if (time !== undefined) await lutimes(location, time, time).catch(ignore)
  } else {
    const file = await open(location, 'wx', 0o600)
    try {
      if (content !== undefined) await writeContent(file, content)
      // Some file systems have neither modes nor times; the content matters more.
      await Promise.all([file.chmod(mode & PERMISSION_BITS).catch(ignore), time && file.utimes(time, time).catch(ignore)])
    } finally {
      await file.close()
    }
  }
}

/**
 * Creates checked entries at `top`, which does not exist yet. Nothing is ever opened that was not just created,
 * so no link is followed. Returns the folders, whose modes and times must wait until they are in place.
 */
export async function unpack (entries: AsyncIterable<ContentEntry>, top: string, shownAs: string): Promise<ContentEntry[]> {
  const folders: ContentEntry[] = []
  for await (const entry of entries) {
    const suffix = entry.path === '' ? '' : `/${entry.path}`
    try {
      if (process.platform === 'win32' && WINDOWS_SPECIAL.test(entry.path)) throw new Error('this system does not allow that name')
      await create(nameToBytes(top + suffix), entry)
    } catch (error) {
      throw cannotWrite(shownAs + suffix, error)
    }
    if (entry.type === 'folder') folders.push(entry)
  }
  return folders
}
