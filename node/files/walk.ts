import { constants } from 'node:fs'
import { access, lstat, readlink, stat } from 'node:fs/promises'
import type { WeftError } from '../../protocols/errors.ts'
import { comparePaths, isTooLong, MAX_PATH_BYTES, type Entry } from '../../protocols/format/entry.ts'
import { nameFromBytes, quoted } from '../../protocols/format/names.ts'
import { MAX_TIME_MS } from '../contract/content.ts'
import { SHARE_MARKER } from '../repo/share-marker.ts'
import type { FileFacts } from './file-thread.ts'
import { namesIn } from './look.ts'
import { cannotStore, skipOrFail, type Tree } from './omissions.ts'
import { isKeyFile, isRepo, repoAround } from './repos.ts'
import { childPath, locationOf, systemPath } from './system-path.ts'

const INSPECTED_AT_ONCE = 32
/** Each question to the file thread has a fixed cost, so the folders ahead are looked into as well, up to this many names. */
const NAMES_AHEAD = 256
const IS_KEY = 'it is a Weft recovery key'
const NS_PER_MS = 1_000_000n

/** An entry as it was when the tree was walked. */
export interface Listed extends Entry {
  inode: bigint
}

export interface Walked extends Listed {
  stats: FileFacts
}

type Inspected = { entry: Walked; names?: readonly string[] } | { excluded: string }

interface Child {
  path: string
  found: Inspected | { error: unknown } | undefined
  /** Of a folder that has been looked into already. */
  content?: Folder
}

/** A folder that has been listed. Its lists are in reverse: the next comes last. */
interface Folder {
  /** Where its content stands in the order. */
  prefix: string
  uninspected: string[]
  inspected: Child[]
  /** `a.txt` comes between `a` and `a/b`, so the content of a folder within it may have to wait. */
  waiting: Folder[]
}

/** A time that no date can express is stored as none. */
export function modeAndTimeOf(stats: FileFacts): Pick<Entry, 'mode' | 'mtimeMs'> {
  const fraction = Number(stats.mtimeNs % NS_PER_MS) / Number(NS_PER_MS)
  const mtimeMs = Number(stats.mtimeNs / NS_PER_MS) + Math.round(fraction)
  return { mode: Number(stats.mode) & 0o7777, mtimeMs: Math.abs(mtimeMs) <= MAX_TIME_MS ? mtimeMs : null }
}

const KINDS: Record<number, string | undefined> = {
  [constants.S_IFREG]: 'file',
  [constants.S_IFDIR]: 'folder',
  [constants.S_IFLNK]: 'symlink',
  [constants.S_IFSOCK]: 'socket',
  [constants.S_IFIFO]: 'pipe'
}

function kindOf({ mode }: FileFacts): string {
  return KINDS[Number(mode) & constants.S_IFMT] ?? 'device'
}

async function factsOf({ thread }: Tree, location: string, isTop: boolean): Promise<FileFacts> {
  if (isTop) return await stat(systemPath(location), { bigint: true })
  return (await thread?.lstat(location)) ?? (await lstat(systemPath(location), { bigint: true }))
}

async function targetOf(location: string): Promise<string> {
  const target = await readlink(systemPath(location), 'buffer')
  if (target.length === 0) throw new Error('it is a link with no target')
  if (target.length > MAX_PATH_BYTES) throw new Error(`its target is longer than ${MAX_PATH_BYTES} bytes`)
  return nameFromBytes(target)
}

/** Says whether a file must be left out as a key. It fails if the file cannot be read. */
async function isLeftOutAsKey({ top, onWarning }: Tree, { path, size }: Listed): Promise<boolean> {
  const location = locationOf(top, path)
  await access(systemPath(location), constants.R_OK)
  if (!(await isKeyFile(location, size))) return false
  if (path === '')
    onWarning(
      `${quoted(location)} is a recovery key. Whoever gets this ID can read and delete all that its member stored.`
    )
  return path !== ''
}

/** For a file that the walk has not checked, or that has changed since. If not, the tree has been told why. */
export async function mayStoreFile(tree: Tree, listed: Listed): Promise<boolean> {
  try {
    if (!(await isLeftOutAsKey(tree, listed))) return true
    tree.onExclude(locationOf(tree.top, listed.path), IS_KEY)
  } catch (error) {
    skipOrFail(tree, listed.path, error)
  }
  return false
}

/** Nothing if the filter excludes it. Links are never followed, except the one that the user named. */
async function inspect(tree: Tree, path: string): Promise<Inspected | undefined> {
  const { top, filter } = tree
  const isTop = path === ''
  const location = locationOf(top, path)
  // What is excluded whatever it is need not even exist any more.
  if (!isTop && filter?.excludes(path, false) === true && filter.excludes(path, true)) return undefined
  if (isTooLong(path)) throw new Error(`its path is longer than ${MAX_PATH_BYTES} bytes`)
  const stats = await factsOf(tree, location, isTop)
  const kind = kindOf(stats)
  if (!isTop && filter?.excludes(path, kind === 'folder') === true) return undefined
  const { mode, mtimeMs } = modeAndTimeOf(stats)
  const entryOf = (type: Entry['type'], size: number = 0): Walked => ({
    path,
    type,
    mode,
    mtimeMs,
    size,
    inode: stats.ino,
    stats
  })

  if (kind === 'symlink') return { entry: { ...entryOf('symlink'), target: await targetOf(location) } }
  if (kind === 'folder') {
    const names = (await tree.thread?.namesIn(location)) ?? (await namesIn(location))
    if (await isRepo(location, names)) return { excluded: 'it is a Weft repo, which holds secret keys' }
    if (!isTop && names.includes(SHARE_MARKER)) return { excluded: 'it is the share folder of a Weft peer' }
    return { entry: entryOf('folder'), names: (await filter?.enter(path, names)) ?? names }
  }
  if (kind !== 'file') throw new Error(`it is a ${kind}${isTop ? '; use `weft put -` to store a stream' : ''}`)

  const entry = entryOf('file', Number(stats.size))
  return tree.checksFilesLater !== true && (await isLeftOutAsKey(tree, entry)) ? { excluded: IS_KEY } : { entry }
}

function refuseRepo(top: string, reason: string): WeftError {
  const advice = 'To keep your objects safe, save what `weft key export` prints somewhere other than Weft.'
  return cannotStore(top, new Error(reason), advice)
}

function folderAt(folder: string, names: readonly string[]): Folder {
  const uninspected = names.map(name => childPath(folder, name)).sort((a, b) => comparePaths(b, a))
  return { prefix: `${folder}/`, uninspected, inspected: [], waiting: [] }
}

async function inspectMore(tree: Tree, folder: Folder, ahead: { names: number }): Promise<void> {
  folder.inspected = await Promise.all(
    folder.uninspected.splice(-INSPECTED_AT_ONCE).map(async path => {
      const found = await inspect(tree, path).catch((error: unknown) => ({ error }))
      const names = found !== undefined && 'names' in found ? found.names : undefined
      if (names === undefined || names.length > ahead.names) return { path, found }
      ahead.names -= names.length
      const content = folderAt(path, names)
      await inspectMore(tree, content, ahead)
      return { path, found, content }
    })
  )
}

async function* walkBeneath(tree: Tree, top: Folder): AsyncGenerator<Walked> {
  for (const entered = [top]; entered.length > 0;) {
    const folder = entered[entered.length - 1]
    if (folder.inspected.length === 0)
      await inspectMore(tree, folder, { names: tree.thread === undefined ? 0 : NAMES_AHEAD })
    const [next, due] = [folder.inspected.at(-1), folder.waiting.at(-1)]
    if (due !== undefined && (next === undefined || comparePaths(due.prefix, next.path) < 0)) {
      entered.push(...folder.waiting.splice(-1))
      continue
    }
    if (next === undefined) entered.pop()
    folder.inspected.pop()
    if (next?.found === undefined) continue
    const { path, found, content } = next
    if ('error' in found) {
      skipOrFail(tree, path, found.error)
    } else if ('excluded' in found) {
      tree.onExclude(locationOf(tree.top, path), found.excluded)
    } else {
      yield found.entry
      if (found.names !== undefined) folder.waiting.push(content ?? folderAt(path, found.names))
    }
  }
}

/**
 * Gives all that can be stored of a tree, in the order of the paths' bytes. It holds only the names in the
 * folders on the way to an entry and in a few next to them.
 */
export async function* walk(tree: Tree): AsyncGenerator<Walked> {
  const { top } = tree
  // A path that does not resolve is named below, with its cause.
  const repo = await repoAround(top).catch(() => undefined)
  if (repo !== undefined) throw refuseRepo(top, `it is part of the Weft repo ${quoted(repo)}, which holds secret keys`)

  const found = await inspect(tree, '').catch((error: unknown) => {
    throw cannotStore(top, error)
  })
  if (found === undefined) return
  if ('excluded' in found) throw refuseRepo(top, found.excluded)
  yield found.entry
  yield* walkBeneath(tree, folderAt('', found.names ?? []))
}
