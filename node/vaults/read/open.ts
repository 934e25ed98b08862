// Reads whatever an ID names: an ordinary object, or a version.
import { formatContentId, type ContentId } from '../../../protocols/format/content-id.ts'
import { baseNameOf, parentOf, type Entry } from '../../../protocols/format/entry.ts'
import type { DownloadParts } from '../../contract/adapters.ts'
import type { GetOptions } from '../../contract/content.ts'
import { objectTree } from '../../objects/read/get.ts'
import { ObjectReader } from '../../objects/read/object-reader.ts'
import type { Scrutiny } from '../../objects/read/segment-reader.ts'
import { entryIn, type Tree } from '../../objects/read/tree.ts'
import { metered } from '../../swarm/streams/transport.ts'
import type { VersionContext } from './context.ts'
import { versionTree } from './download.ts'
import { BoundedListing } from './listing.ts'
import { versionIn, VersionReader } from './version-reader.ts'

/** What a reference comes down to. */
export interface Located {
  id: ContentId
  path: string
  /** If a link led here: when its owner last pointed it. */
  publishedAt?: number
  /** For a version of one of my vaults: what that is called now, the version's date, and why there may be a newer one. */
  name?: string
  at?: number
  warnings?: string[]
}

export interface Opened {
  object: ObjectReader
  tree: Tree
  /** Present if the object is a version. */
  version?: VersionReader
}

export async function openId(context: VersionContext, id: ContentId, scrutiny: Scrutiny = {}): Promise<Opened> {
  const object = await ObjectReader.open(context, id, scrutiny)
  const found = await versionIn(object)
  const version = found && new VersionReader(context, found, scrutiny)
  return { object, version, tree: version === undefined ? objectTree(object) : versionTree(version) }
}

export async function download(
  context: VersionContext,
  { id, path, publishedAt, at, warnings = [], ...located }: Located,
  options: GetOptions
): Promise<Omit<DownloadParts, 'close'>> {
  const transport = metered(context.transport)
  const { object, version, tree } = await openId({ ...context, transport }, id, options)
  const content = await tree.content(await entryIn(tree, path), options)
  const name = content.path === '' ? (located.name ?? object.index.name) : baseNameOf(content.path)
  const packs = version?.packs ?? object
  return {
    info: {
      id: formatContentId(id),
      name,
      ...content.info,
      ...(version === undefined ? {} : { path: content.path, publishedAt, at }),
      ...(warnings.length > 0 && { warnings })
    },
    entries: content.parts,
    report: () => ({
      fetchedBytes: transport.bytesIn(),
      liars: [...new Set([...object.liars, ...packs.liars])],
      method: object.liars.size > 0 ? object.method : packs.method,
      leftOut: content.leftOut?.(),
      stale: content.stale ?? []
    })
  }
}

/** Paths are relative to the folder listed. A file lists as itself, under its name. */
export async function listEntries(
  context: VersionContext,
  { id, path }: Located,
  recursive: boolean
): Promise<Entry[]> {
  const { object, tree } = await openId(context, id)
  const top = await entryIn(tree, path)
  if (top.type === 'folder' && !recursive && tree.children) return await tree.children(top)
  const name = top.path === '' ? object.index.name : baseNameOf(top.path)
  const listed = new BoundedListing<Entry>()
  for await (const entry of tree.subtree(top)) {
    if (top.type !== 'folder') listed.add({ ...tree.describe(entry), path: name })
    else if (entry.path !== '' && (recursive || parentOf(entry.path) === '')) listed.add(tree.describe(entry))
  }
  return listed.items
}
