import { createHash } from 'node:crypto'
import { WeftError } from '../../../protocols/errors.ts'
import { comparePaths, type Entry } from '../../../protocols/format/entry.ts'
import type { Attributes } from '../../../protocols/vault/attributes.ts'
import type { TreeEntry } from '../../../protocols/vault/tree.ts'
import type { Change } from '../../contract/vault-results.ts'
import { entryIn, type StoredEntry, type Tree } from '../../objects/read/tree.ts'
import type { VersionContext } from './context.ts'
import { versionTree } from './download.ts'
import { publicEntry } from './folders.ts'
import { BoundedListing } from './listing.ts'
import { openId, type Located, type Opened } from './open.ts'
import type { VersionReader } from './version-reader.ts'

/** About 8 TB of files. */
const MAX_SPANS = 8_000_000

/** A path, with a text that is equal for entries that count as the same. */
type Described = [path: string, description: string, entry: Entry]

function byOutside({ type, mode, size, mtimeMs, target }: Entry, attributes?: Attributes): string {
  const digest = attributes && createHash('sha256').update(JSON.stringify(attributes)).digest('base64')
  return JSON.stringify([type, mode, size, target, type === 'file' ? mtimeMs : null, digest])
}

/** Within one vault, chunks' keys tell content apart, so a file that was only touched has not changed. */
async function byContent({ tree }: VersionReader, entry: TreeEntry, tally: { spans: number }): Promise<string> {
  const hash = createHash('sha256').update(byOutside({ ...publicEntry(entry), mtimeMs: null }, entry.attributes))
  for await (const [{ size, ref }] of tree.spansOf(entry.spans)) {
    if (++tally.spans > MAX_SPANS)
      throw new WeftError('too-large', `At most ${MAX_SPANS} chunks are compared. Compare folders within these.`)
    hash.update(ref?.key ?? `zeros ${size}`)
  }
  return hash.digest('base64')
}

async function* eachIn<E extends StoredEntry>(
  tree: Tree<E>,
  path: string,
  describe: (entry: E) => string | Promise<string>
): AsyncGenerator<Described> {
  for await (const entry of tree.subtree(await entryIn(tree, path)))
    yield [entry.path, await describe(entry), tree.describe(entry)]
}

function described({ tree, version }: Opened, path: string, withContent: boolean): AsyncGenerator<Described> {
  const tally = { spans: 0 }
  return withContent && version !== undefined
    ? eachIn(versionTree(version), path, entry => byContent(version, entry, tally))
    : eachIn(tree, path, entry => byOutside(tree.describe(entry), entry.attributes))
}

export interface Fingerprint {
  digest: string
  size: number
  files: number
}

/** Equal for versions of one vault in which `path` is the same. Returns undefined if this version has no such path. */
export async function fingerprintOf(context: VersionContext, { id, path }: Located): Promise<Fingerprint | undefined> {
  const hash = createHash('sha256')
  const totals = { size: 0, files: 0 }
  try {
    for await (const [name, description, { type, size }] of described(await openId(context, id), path, true)) {
      hash.update(JSON.stringify([name, description]))
      totals.size += type === 'file' ? size : 0
      totals.files += Number(type === 'file')
    }
  } catch (error) {
    if (error instanceof WeftError && error.code === 'no-such-path') return undefined
    throw error
  }
  return { digest: hash.digest('base64'), ...totals }
}

function orderOf(before: Described | undefined, after: Described | undefined): number {
  if (before === undefined) return 1
  return after === undefined ? -1 : comparePaths(before[0], after[0])
}

export async function diff(context: VersionContext, from: Located, to: Located): Promise<Change[]> {
  const [a, b] = await Promise.all([openId(context, from.id), openId(context, to.id)])
  const ofOneVault =
    a.version !== undefined &&
    b.version !== undefined &&
    a.object.owner === b.object.owner &&
    (from.name ?? a.object.index.name) === (to.name ?? b.object.index.name)
  const [olds, news] = [described(a, from.path, ofOneVault), described(b, to.path, ofOneVault)]
  const next = async (side: AsyncGenerator<Described>): Promise<Described | undefined> =>
    (await side.next()).value as Described | undefined

  const changes = new BoundedListing<Change>()
  let [before, after] = [await next(olds), await next(news)]
  while (before !== undefined || after !== undefined) {
    const order = orderOf(before, after)
    if (before !== undefined && order < 0) changes.add({ path: before[0], change: 'removed' })
    else if (after !== undefined && order > 0) changes.add({ path: after[0], change: 'added' })
    else if (after !== undefined && before?.[1] !== after[1]) changes.add({ path: after[0], change: 'modified' })
    if (order <= 0) before = await next(olds)
    if (order >= 0) after = await next(news)
  }
  return changes.items
}
