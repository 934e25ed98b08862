// A version as a tree of folders. Its paths may be any S3 keys, so folders can be implicit and some paths fit no disk.
import { isPlainName, type Entry } from '../../../protocols/format/entry.ts'
import type { OnGap } from '../../../protocols/format/gaps.ts'
import type { TreeReader } from '../../../protocols/vault/tree-reader.ts'
import { sizeOf, type TreeEntry } from '../../../protocols/vault/tree.ts'
import { ignore } from '../../base/environment.ts'
import { checkedSubtree } from '../../objects/read/tree.ts'
import { BoundedListing } from './listing.ts'
import type { VersionReader } from './version-reader.ts'

/** Told of an entry that a tree of folders cannot hold. */
export type OnLeftOut = (path: string) => void

function implicitFolder(path: string): TreeEntry {
  return { path, type: 'folder', mode: 0o755, mtimeMs: null, spans: [] }
}

async function hasAnyBeneath(tree: TreeReader, path: string, onGap?: OnGap): Promise<boolean> {
  return (await tree.first(`${path}/`, onGap))?.path.startsWith(`${path}/`) === true
}

export function publicEntry({ path, type, mode, mtimeMs, spans, target, stale }: TreeEntry): Entry {
  return {
    path,
    type,
    mode,
    mtimeMs,
    size: sizeOf(spans),
    ...(target === undefined ? {} : { target }),
    ...(stale && { stale })
  }
}

export async function entryAt({ version, tree }: VersionReader, path: string): Promise<TreeEntry | undefined> {
  if (path === '') return version.top
  const entry = await tree.find(path)
  if (entry !== undefined || !version.loose) return entry
  return (await hasAnyBeneath(tree, path)) ? implicitFolder(path) : undefined
}

/** Where a folder that sorts before `path` could end: `a` comes before `a.txt`, and that before `a/b`. */
function* folderEndsIn(path: string, from: number): Generator<number> {
  for (let end = from + 1; end < path.length; end++) if (path[end] <= '/' && path[end - 1] !== '/') yield end
}

/** Adds the folders that are implicit, in their places, and leaves out what lies in no folder. */
async function* withImplicitFolders(
  tree: TreeReader,
  prefix: string,
  onLeftOut: OnLeftOut,
  onGap?: OnGap
): AsyncGenerator<TreeEntry> {
  const folders = new Set([prefix])
  const fits = (path: string): boolean => {
    const nameAt = path.lastIndexOf('/') + 1
    return isPlainName(path.slice(nameAt)) && folders.has(path.slice(0, nameAt))
  }
  let previous = ''
  for await (const entry of tree.withPrefix(prefix, prefix, onGap)) {
    for (const end of folderEndsIn(entry.path, prefix.length)) {
      const folder = entry.path.slice(0, end)
      if (previous.startsWith(folder) || !fits(folder) || !(await hasAnyBeneath(tree, folder, onGap && ignore)))
        continue
      folders.add(`${folder}/`)
      yield implicitFolder(folder)
    }
    previous = entry.path
    const marksFolder = folders.has(entry.path) && entry.spans.length === 0
    if (marksFolder) continue
    if (!fits(entry.path)) {
      onLeftOut(entry.path)
      continue
    }
    if (entry.type === 'folder') folders.add(`${entry.path}/`)
    yield entry
  }
}

/** `top` and all beneath it, as `checkedSubtree` gives them. */
export function subtree(
  { version, tree }: VersionReader,
  top: TreeEntry,
  onLeftOut: OnLeftOut,
  onGap?: OnGap
): AsyncGenerator<TreeEntry & { standIn?: true }> {
  return version.loose
    ? checkedSubtree(top, (prefix, noteGap) => withImplicitFolders(tree, prefix, onLeftOut, noteGap), undefined, onGap)
    : checkedSubtree(top, (prefix, noteGap) => tree.withPrefix(prefix, prefix, noteGap), { spans: [] }, onGap)
}

/** What lies directly in a folder, by name. It steps over what lies deeper, and so reads few pages. */
export async function childrenOf({ tree }: VersionReader, folder: string): Promise<Entry[]> {
  const prefix = folder === '' ? '' : `${folder}/`
  const children = new BoundedListing<Entry>()
  const names = new Set<string>()
  for (let entry = await tree.first(prefix); entry?.path.startsWith(prefix) === true;) {
    const [name, ...deeper] = entry.path.slice(prefix.length).split('/')
    if (isPlainName(name) && !names.has(name)) {
      names.add(name)
      children.add(publicEntry(deeper.length === 0 ? { ...entry, path: name } : implicitFolder(name)))
    }
    // '0' is the byte after '/'.
    entry = await tree.first(deeper.length === 0 ? `${entry.path}\0` : `${prefix}${name}0`)
  }
  return children.items
}
