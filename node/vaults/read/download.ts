import { createHash } from 'node:crypto'
import { comparePaths } from '../../../protocols/format/entry.ts'
import { isLoss } from '../../../protocols/errors.ts'
import type { Gap, OnGap } from '../../../protocols/format/gaps.ts'
import { sizeOf, type TreeEntry } from '../../../protocols/vault/tree.ts'
import { ignore } from '../../base/environment.ts'
import type { ContentEntry, GetOptions } from '../../contract/content.ts'
import { spanOf } from '../../objects/read/get.ts'
import type { Content, Tree } from '../../objects/read/tree.ts'
import { childrenOf, entryAt, publicEntry, subtree, type OnLeftOut } from './folders.ts'
import { StaleList } from './stale-list.ts'
import type { VersionReader } from './version-reader.ts'

/** Chunks beyond these are fetched as they come, so that a huge version starts to flow. */
const MAX_PLANNED_SPANS = 4_000_000
const MAX_NAMED_LEFT_OUT = 10

/** An entry, and which of its bytes are wanted. */
type Wanted = [entry: TreeEntry & Pick<ContentEntry, 'standIn'>, start: number, end: number]

async function* wantedBeneath(
  reader: VersionReader,
  top: TreeEntry,
  { range, skipBytes = 0 }: GetOptions,
  onLeftOut: OnLeftOut,
  onGap: OnGap
): AsyncGenerator<Wanted> {
  let toSkip = skipBytes
  const noteGap: OnGap = gap => {
    // Nothing says how many of the bytes lay in the gap.
    toSkip = 0
    onGap(gap)
  }
  for await (const entry of subtree(reader, top, onLeftOut, noteGap)) {
    const { start, end } = spanOf({ type: entry.type, size: sizeOf(entry.spans) }, range)
    const skipped = Math.min(toSkip, end - start)
    toSkip -= skipped
    yield [entry, start + skipped, end]
  }
}

/** A first pass says which chunks will be read, and refuses a crafted tree before any of it is released. */
async function plan({ tree, chunks }: VersionReader, wanted: AsyncIterable<Wanted>): Promise<void> {
  let planned = 0
  for await (const [{ spans }, start, end] of wanted) {
    if (++planned > MAX_PLANNED_SPANS) return
    if (start >= end) continue
    try {
      for await (const [{ ref }] of tree.spansOf(spans, start, end)) {
        if (++planned > MAX_PLANNED_SPANS) return
        if (ref !== undefined) chunks.expect(ref)
      }
    } catch (error) {
      // The file's content will fail in its turn.
      if (!isLoss(error)) throw error
    }
  }
}

/** If a page at either end of a folder is lost, this counts the files that can be listed. */
async function sizeOfTree(reader: VersionReader, top: TreeEntry): Promise<number> {
  if (top.type !== 'folder') return sizeOf(top.spans)
  return await reader.tree.sizeBeneath(top.path).catch(async (error: unknown) => {
    if (!isLoss(error)) throw error
    let size = 0
    for await (const { spans } of subtree(reader, top, ignore, ignore)) size += sizeOf(spans)
    return size
  })
}

/** Two names count as one file only if they have the same content, whatever the version claims. */
function hardLinkOf({ hardLink, spans, mode }: TreeEntry): string | undefined {
  if (hardLink === undefined) return undefined
  const hash = createHash('sha256').update(JSON.stringify([hardLink, mode]))
  for (const { size, ref } of spans)
    hash.update(JSON.stringify([size, ref?.pack, ref?.offset, ref?.length])).update(ref?.key ?? '')
  return hash.digest('base64url').slice(0, 22)
}

async function contentOf(reader: VersionReader, top: TreeEntry, options: GetOptions): Promise<Content> {
  const totalSize = await sizeOfTree(reader, top)
  const { start, end } = spanOf({ type: top.type, size: totalSize }, options.range)
  const leftOut = { count: 0, paths: [] as string[] }
  const onLeftOut = (each: string): void => {
    if (++leftOut.count <= MAX_NAMED_LEFT_OUT) leftOut.paths.push(each)
  }
  const stale = new StaleList(top.path)

  async function* parts(): AsyncGenerator<ContentEntry | Gap> {
    await plan(reader, wantedBeneath(reader, top, options, ignore, ignore))
    const gaps: Gap[] = []
    for await (const [entry, from, to] of wantedBeneath(reader, top, options, onLeftOut, gap => gaps.push(gap))) {
      if (gaps.length > 0) yield* gaps.splice(0)
      const { path, type, mode, mtimeMs, target, uid, gid, attributes, standIn } = entry
      const content = type === 'file' ? reader.content(entry, from, to) : undefined
      const head: ContentEntry = { path, type, mode, mtimeMs, uid, gid, hardLink: hardLinkOf(entry), content }
      if (attributes !== undefined) head.attributes = attributes
      if (standIn !== undefined) head.standIn = standIn
      if (entry.stale !== undefined) head.stale = entry.stale
      stale.note(entry)
      yield target === undefined ? head : { ...head, target }
    }
    yield* gaps
  }
  return {
    path: top.path,
    info: { type: top.type, size: end - start, totalSize, mtimeMs: top.mtimeMs, resumable: true },
    parts: parts(),
    stale: stale.items,
    leftOut: () => (leftOut.count === 0 ? undefined : leftOut)
  }
}

export function versionTree(reader: VersionReader): Tree<TreeEntry> {
  return {
    find: path => entryAt(reader, path),
    subtree: top => subtree(reader, top, ignore),
    children: async ({ path }) => (await childrenOf(reader, path)).sort((a, b) => comparePaths(a.path, b.path)),
    describe: publicEntry,
    content: (top, options) => contentOf(reader, top, options)
  }
}
