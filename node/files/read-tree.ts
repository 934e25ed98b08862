import { resolve } from 'node:path'
import { systemCode } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { modeWithoutAcl } from '../../protocols/vault/attributes.ts'
import type { Hole } from '../../protocols/vault/chunker.ts'
import { concat } from '../base/byte-reader.ts'
import { EntryWithdrawn } from '../contract/adapters.ts'
import type { ContentEntry } from '../contract/content.ts'
import { FileChanged, skipOrFail, type Tree } from './omissions.ts'
import { readOpenFile, type Reading } from './read-file.ts'
import { hasKey, isOnlyKey, MAX_SEARCHED_BYTES } from './repos.ts'
import { locationOf } from './system-path.ts'
import { kindOf, type OpenFile } from './user-files.ts'
import { modeAndTimeOf, type Listed } from './walk.ts'

const ZEROS_AT_ONCE = 1024 * 1024
/** A trip to a file thread costs more than reading a small file, so those are read ahead, this many at a time. */
const BATCH_ENTRIES = 64
const SMALL_FILE_BYTES = 64 * 1024

/** What a failure to open means for a file that was there when the tree was walked. */
const SINCE_LISTING: Record<string, string> = {
  ENOENT: 'it vanished before it was read',
  ENOTDIR: 'it vanished before it was read',
  ELOOP: 'it was replaced by a link before it was read',
  ENXIO: 'it was replaced by a socket or a device before it was read'
}

/** Whether a folder on the way to an entry has become a link. */
async function leadsThroughLink({ top, files }: Tree, path: string): Promise<boolean> {
  try {
    return (await files.realLocation(locationOf(top, path))) !== resolve(await files.realLocation(top), path)
  } catch {
    return true
  }
}

async function openListed({ top, files }: Tree, path: string): Promise<OpenFile> {
  // It may have been swapped for a link since the listing.
  return await files.open(locationOf(top, path), { followLink: path === '' }).catch((error: unknown) => {
    const reason = SINCE_LISTING[systemCode(error) ?? '']
    throw reason === undefined ? error : new Error(reason, { cause: error })
  })
}

/** Part of the content has been handed on when it fails, so leaving the file out means taking that back. */
async function* orWithdrawn(tree: Tree, path: string, content: Reading['content']): AsyncGenerator<Uint8Array | Hole> {
  try {
    yield* content
  } catch (error) {
    skipOrFail(tree, path, error)
    throw new EntryWithdrawn(path)
  }
}

export async function* withHolesFilled(content: Reading['content']): AsyncGenerator<Uint8Array> {
  for await (const part of content) {
    if (part instanceof Uint8Array) yield part
    else for (let left = part.length; left > 0; left -= ZEROS_AT_ONCE) yield Buffer.alloc(Math.min(left, ZEROS_AT_ONCE))
  }
}

/** Only a key that the user has named is stored. If this one is not, the tree has been told. */
function mayStoreKey(tree: Tree, path: string, content: Uint8Array): boolean {
  const location = locationOf(tree.top, path)
  const isBare = isOnlyKey(content)
  if (path === '') {
    const danger = 'Whoever gets this ID can read and delete all that its member stored.'
    tree.onWarning(`${quoted(location)} ${isBare ? 'is' : 'has'} a recovery key. ${danger}`)
  } else if (isBare) {
    tree.onExclude(location, 'it is a Weft recovery key')
  } else {
    const report = tree.onWithheld ?? tree.onExclude
    report(location, 'it has a Weft recovery key in it; move the key to a file of its own')
  }
  return path === ''
}

async function readingOf(tree: Tree, { path, inode }: Listed, file: OpenFile): Promise<Reading | undefined> {
  const opened = await file.facts()
  if (kindOf(opened) !== 'file' || (opened.ino !== inode && (await leadsThroughLink(tree, path))))
    throw new FileChanged()
  if (opened.ino !== inode) tree.onReplaced?.()
  const onWritten = (bytes: number): void => {
    if (tree.onGrown !== undefined) return tree.onGrown(locationOf(tree.top, path), bytes)
    const shown = quoted(locationOf(tree.top, path))
    tree.onWarning(`${shown} was written to while it was being read. Its first ${bytes} bytes are stored.`)
  }
  const { stats, content } = await readOpenFile(file, opened, tree.onSkip === undefined ? undefined : onWritten)
  if (stats.size > MAX_SEARCHED_BYTES) return { stats, content: orWithdrawn(tree, path, content) }
  const whole = await concat(withHolesFilled(content))
  if (hasKey(whole) && !mayStoreKey(tree, path, whole)) return undefined
  return { stats, content: whole.length > 0 ? [whole] : [] }
}

/** Gives a listed file's content once, and keeps it open until asked for more. If it gives none, the tree has been told why. */
export async function* readListed(tree: Tree, listed: Listed): AsyncGenerator<Reading> {
  const skip = (error: unknown): void => {
    skipOrFail(tree, listed.path, error)
  }
  const file = await openListed(tree, listed.path).catch(skip)
  if (file === undefined) return
  try {
    const reading = await readingOf(tree, listed, file).catch(skip)
    if (reading !== undefined) yield reading
  } finally {
    await file.close()
  }
}

/** A whole file in one call. Nothing unless it is still as it was listed and has no key: `readListed` deals with the rest. */
export async function readIfPlain({ top, files }: Tree, listed: Listed): Promise<Uint8Array | undefined> {
  // Files in /proc and the like are longer than they claim.
  const found = await files.startOf(locationOf(top, listed.path), listed.size + 1).catch(() => undefined)
  if (found?.content.length !== listed.size) return undefined
  const { content, facts } = found
  const { mode, mtimeMs } = modeAndTimeOf(facts)
  const isSameFile = kindOf(facts) === 'file' && facts.ino === listed.inode && facts.ctimeNs === listed.changedNs
  if (!isSameFile || Number(facts.size) !== listed.size || mode !== listed.mode || mtimeMs !== listed.mtimeMs)
    return undefined
  return content.length <= MAX_SEARCHED_BYTES && hasKey(content) ? undefined : content
}

function isLarge({ size }: Listed): boolean {
  return size > SMALL_FILE_BYTES
}

/** Nothing is read ahead of a large file, which may take hours. */
async function* withSmallFiles(
  tree: Tree,
  listed: readonly Listed[]
): AsyncGenerator<[Listed, Uint8Array | undefined]> {
  const withContent = async (each: Listed): Promise<[Listed, Uint8Array | undefined]> => [
    each,
    each.type === 'file' && !isLarge(each) ? await readIfPlain(tree, each) : undefined
  ]
  for (let at = 0; at < listed.length;) {
    const next = listed.slice(at, at + BATCH_ENTRIES)
    const batch = next.slice(0, next.findIndex(isLarge) + 1 || next.length)
    at += batch.length
    yield* await Promise.all(batch.map(withContent))
  }
}

/**
 * Gives listed entries with their content, for an object, which has no place for ACLs. One file is open at a time, until
 * the next entry is asked for.
 */
export async function* readTree(tree: Tree, listed: readonly Listed[]): AsyncGenerator<ContentEntry> {
  for await (const [each, whole] of withSmallFiles(tree, listed)) {
    const { size, inode: _inode, changedNs: _changedNs, attributes, ...bare } = each
    if (each.type !== 'file') yield { ...bare, mode: modeWithoutAcl(each) }
    else if (whole !== undefined)
      yield { ...bare, mode: modeWithoutAcl(each), content: withHolesFilled(size > 0 ? [whole] : []) }
    else
      for await (const { stats, content } of readListed(tree, each)) {
        const { mode, mtimeMs } = modeAndTimeOf(stats)
        yield { ...bare, mode: modeWithoutAcl({ mode, attributes }), mtimeMs, content: withHolesFilled(content) }
      }
  }
}
