import { constants } from 'node:fs'
import { open, type FileHandle } from 'node:fs/promises'
import { resolve } from 'node:path'
import { systemCode } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { ignore } from '../base/environment.ts'
import { EntryWithdrawn } from '../contract/adapters.ts'
import type { ContentEntry } from '../contract/content.ts'
import { realLocation } from './look.ts'
import { FileChanged, skipOrFail, type Tree } from './omissions.ts'
import { readOpenFile } from './read-file.ts'
import { locationOf, systemPath } from './system-path.ts'
import { modeAndTimeOf, type Listed, mayStoreFile } from './walk.ts'

/** What a failure to open means for a file that was there when the tree was walked. */
const SINCE_LISTING: Record<string, string> = {
  ENOENT: 'it vanished before it was read',
  ENOTDIR: 'it vanished before it was read',
  ELOOP: 'it was replaced by a link before it was read',
  ENXIO: 'it was replaced by a socket or a device before it was read'
}

/** Whether a folder on the way to an entry has become a link. */
async function leadsThroughLink(top: string, path: string): Promise<boolean> {
  try {
    return (await realLocation(locationOf(top, path))) !== resolve(await realLocation(top), path)
  } catch {
    return true
  }
}

async function openListed(top: string, path: string): Promise<FileHandle> {
  // It may have been swapped for a link or a pipe since the listing.
  const flags = constants.O_RDONLY | constants.O_NONBLOCK | (path === '' ? 0 : constants.O_NOFOLLOW)
  return await open(systemPath(locationOf(top, path)), flags).catch((error: unknown) => {
    const reason = SINCE_LISTING[systemCode(error) ?? '']
    throw reason === undefined ? error : new Error(reason, { cause: error })
  })
}

/** Part of the content has been handed on when it fails, so leaving the file out means taking that back. */
async function* orWithdrawn(tree: Tree, path: string, content: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  try {
    yield* content
  } catch (error) {
    skipOrFail(tree, path, error)
    throw new EntryWithdrawn(path)
  }
}

async function entryOf(tree: Tree, listed: Listed, file: FileHandle): Promise<ContentEntry | undefined> {
  const { path, inode } = listed
  const opened = await file.stat({ bigint: true })
  if (!opened.isFile() || (opened.ino !== inode && (await leadsThroughLink(tree.top, path)))) throw new FileChanged()
  if (opened.ino !== inode) tree.onReplaced?.()
  // It may have been empty when it was listed, with a key on its way.
  const size = Number(opened.size)
  if (size !== listed.size && !(await mayStoreFile(tree, { ...listed, size }))) return undefined
  const onWritten = (bytes: number): void => {
    if (tree.onGrown !== undefined) return tree.onGrown(locationOf(tree.top, path), bytes)
    const shown = quoted(locationOf(tree.top, path))
    tree.onWarning(`${shown} was written to while it was being read. Its first ${bytes} bytes are stored.`)
  }
  const { stats, content } = await readOpenFile(file, opened, tree.onSkip === undefined ? undefined : onWritten)
  return { path, type: 'file', ...modeAndTimeOf(stats), content: orWithdrawn(tree, path, content) }
}

/** Gives listed entries with their content. One file is open at a time, until the next entry is asked for. */
export async function* readTree(
  tree: Tree,
  listed: Iterable<Listed> | AsyncIterable<Listed>
): AsyncGenerator<ContentEntry> {
  for await (const each of listed) {
    const { size: _size, inode: _inode, ...bare } = each
    if (each.type !== 'file') {
      yield bare
      continue
    }
    const skip = (error: unknown): void => {
      skipOrFail(tree, each.path, error)
    }
    const file = await openListed(tree.top, each.path).catch(skip)
    if (file === undefined) continue
    try {
      const entry = await entryOf(tree, each, file).catch(skip)
      if (entry !== undefined) yield entry
    } finally {
      await file.close().catch(ignore)
    }
  }
}
