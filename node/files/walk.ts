import type { WeftError } from '../../protocols/errors.ts'
import { comparePaths, isTooLong, MAX_PATH_BYTES, type Entry } from '../../protocols/format/entry.ts'
import { nameToBytes, quoted } from '../../protocols/format/names.ts'
import type { Attributes } from '../../protocols/vault/attributes.ts'
import { MAX_TIME_MS } from '../contract/content.ts'
import { cannotStore, skipOrFail, type Filter, type Tree } from './omissions.ts'
import { namesBesideShares, repoAround, repoPartsIn } from './repos.ts'
import { childPath, locationOf } from './system-path.ts'
import { kindOf, type FileFacts } from './user-files.ts'

const INSPECTED_AT_ONCE = 32
/** Each question to the disk has a fixed cost, so the folders ahead are looked into as well, up to this many names. */
const NAMES_AHEAD = 256
const NS_PER_MS = 1_000_000n

/** An entry as it was when the tree was walked. */
export interface Listed extends Entry {
  inode: bigint
  changedNs: bigint
  attributes?: Attributes
}

export interface Walked extends Listed {
  stats: FileFacts
}

/** What a folder has, and what decides which of it is walked. */
interface Inside {
  device: bigint
  all: readonly string[]
  /** Those that are walked. */
  names: readonly string[]
  filter?: Filter
  repoParts: readonly string[]
}

type Inspected = { entry: Walked; inside?: Inside } | { excluded: string }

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
  device: bigint
  filter?: Filter
  /** Their paths. */
  repoParts: readonly string[]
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

async function targetOf({ files }: Tree, location: string): Promise<string> {
  const target = await files.targetOf(location)
  if (target.length === 0) throw new Error('it is a link with no target')
  if (nameToBytes(target).length > MAX_PATH_BYTES) throw new Error(`its target is longer than ${MAX_PATH_BYTES} bytes`)
  return target
}

/** Nothing if the filter excludes it. Links are never followed, except the one that the user named. */
async function inspect(
  tree: Tree,
  { filter, repoParts }: Pick<Folder, 'filter' | 'repoParts'>,
  path: string
): Promise<Inspected | undefined> {
  const { top, files } = tree
  const isTop = path === ''
  const location = locationOf(top, path)
  // What is excluded whatever it is need not even exist any more.
  if (!isTop && filter?.excludes(path, false) === true && filter.excludes(path, true)) return undefined
  if (isTooLong(path)) throw new Error(`its path is longer than ${MAX_PATH_BYTES} bytes`)
  if (repoParts.includes(path)) return { excluded: 'it is part of a Weft repo, which holds secret keys' }
  const { facts: stats, attributes, leftOut } = await files.inspect(isTop ? await files.realLocation(top) : location)
  const kind = kindOf(stats)
  if (!isTop && filter?.excludes(path, kind === 'folder') === true) return undefined
  if (leftOut !== undefined) tree.onAttributesLeftOut?.(location, leftOut)
  const { mode, mtimeMs } = modeAndTimeOf(stats)
  const entryOf = (type: Entry['type'], size: number = 0): Walked => ({
    path,
    type,
    mode,
    mtimeMs,
    size,
    inode: stats.ino,
    changedNs: stats.ctimeNs,
    stats,
    attributes
  })

  if (kind === 'symlink') return { entry: { ...entryOf('symlink'), target: await targetOf(tree, location) } }
  if (kind === 'folder') {
    const all = await files.namesIn(location)
    const besideShares = isTop ? undefined : await namesBesideShares(files, location, all)
    if (besideShares?.length === 0) return { excluded: 'it is the share folder of a Weft peer' }
    if (besideShares !== undefined) tree.onWarning(`Left out the shares that a Weft peer keeps in ${quoted(location)}.`)
    const names = besideShares ?? all
    const repoParts = await repoPartsIn(files, location, names)
    if (names.length > 0 && repoParts.length === names.length)
      return { excluded: 'it is a Weft repo, which holds secret keys' }
    return {
      entry: entryOf('folder'),
      inside: { device: stats.dev, all, names, ...(await filter?.enter(path, names)), repoParts }
    }
  }
  if (kind !== 'file') throw new Error(`it is a ${kind}${isTop ? '; use `weft put -` to store a stream' : ''}`)
  if (tree.checksFilesLater !== true) await files.requireReadable(location)
  return { entry: entryOf('file', Number(stats.size)) }
}

function refuseRepo(top: string, reason: string): WeftError {
  const advice = 'To keep your objects safe, keep the sheet that `weft key save` writes somewhere other than Weft.'
  return cannotStore(top, new Error(reason), advice)
}

function folderAt(folder: string, { device, names, filter, repoParts }: Inside): Folder {
  const uninspected = names.map(name => childPath(folder, name)).sort((a, b) => comparePaths(b, a))
  const parts = repoParts.map(name => childPath(folder, name))
  return { prefix: `${folder}/`, device, filter, repoParts: parts, uninspected, inspected: [], waiting: [] }
}

async function inspectMore(tree: Tree, folder: Folder, ahead: { names: number }): Promise<void> {
  folder.inspected = await Promise.all(
    folder.uninspected.splice(-INSPECTED_AT_ONCE).map(async path => {
      const found = await inspect(tree, folder, path).catch((error: unknown) => ({ error }))
      const inside = found !== undefined && 'inside' in found ? found.inside : undefined
      if (inside === undefined || inside.names.length > ahead.names) return { path, found }
      ahead.names -= inside.names.length
      const content = folderAt(path, inside)
      await inspectMore(tree, content, ahead)
      return { path, found, content }
    })
  )
}

function announce(tree: Tree, { path, stats }: Walked, inside: Inside | undefined, above: bigint): void {
  if (inside !== undefined)
    tree.onFolder?.(path, { stats, isMount: stats.dev !== above, names: inside.all, filter: inside.filter })
}

async function* walkBeneath(tree: Tree, top: Folder): AsyncGenerator<Walked> {
  for (const entered = [top]; entered.length > 0;) {
    const folder = entered[entered.length - 1]
    if (folder.inspected.length === 0) await inspectMore(tree, folder, { names: NAMES_AHEAD })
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
      announce(tree, found.entry, found.inside, folder.device)
      yield found.entry
      if (found.inside !== undefined) folder.waiting.push(content ?? folderAt(path, found.inside))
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
  const repo = await repoAround(tree.files, top).catch(() => undefined)
  if (repo !== undefined) throw refuseRepo(top, `it is part of the Weft repo ${quoted(repo)}, which holds secret keys`)

  const found = await inspect(tree, { filter: tree.filter, repoParts: [] }, '').catch((error: unknown) => {
    throw cannotStore(top, error)
  })
  if (found === undefined) return
  if ('excluded' in found) throw refuseRepo(top, found.excluded)
  announce(tree, found.entry, found.inside, found.entry.stats.dev)
  yield found.entry
  if (found.inside !== undefined) yield* walkBeneath(tree, folderAt('', found.inside))
}
