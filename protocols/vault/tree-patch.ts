import { comparePaths } from '../format/entry.ts'
import { parseSpanPage, parseTreePage } from './pages.ts'
import type { ReadPage } from './tree-reader.ts'
import type { TreeWriter } from './tree-writer.ts'
import type { ChunkRef, Span, TreeEntry, TreePage } from './tree.ts'
import type { Version } from './version.ts'

/** With no entry, the path is removed. */
export interface Edit {
  path: string
  entry?: TreeEntry
}

/**
 * Writes the owner's own tree again with some edits, which come in order, and reads only the pages that they touch.
 * `onReplaced` is told of each entry that goes.
 */
export async function patchTree(
  writer: TreeWriter,
  base: Pick<Version, 'root' | 'packs'>,
  read: ReadPage,
  edits: readonly Edit[],
  onReplaced: (entry: TreeEntry) => void
): Promise<void> {
  const { usage } = writer
  let next = 0
  for (const [number, { usedBytes }] of base.packs) usage.set(number, (usage.get(number) ?? 0) + usedBytes)
  const release = ({ pack, length }: ChunkRef): void => void usage.set(pack, (usage.get(pack) ?? 0) - length)
  const hasEditBefore = (path?: string): boolean =>
    next < edits.length && (path === undefined || comparePaths(edits[next].path, path) < 0)

  async function releaseAll(spans: readonly Span[]): Promise<void> {
    for (const span of spans) {
      if (span.ref === undefined) continue
      release(span.ref)
      if (span.height !== undefined) await releaseAll(parseSpanPage(await read(span.ref), span))
    }
  }

  async function addEditsBefore(path?: string): Promise<void> {
    while (hasEditBefore(path)) {
      const { entry } = edits[next++]
      if (entry !== undefined) await writer.add(entry)
    }
  }

  async function visit(page: TreePage, before?: string): Promise<void> {
    if ('children' in page) {
      for (const [i, child] of page.children.entries()) {
        const end = page.children.at(i + 1)?.firstPath ?? before
        if (!hasEditBefore(end) && (await writer.addStoredPage(child, page.height - 1))) continue
        release(child.ref)
        await visit(parseTreePage(await read(child.ref)), end)
      }
      return
    }
    for (const entry of page.entries) {
      await addEditsBefore(entry.path)
      if (edits.at(next)?.path !== entry.path) {
        await writer.addStored(entry)
        continue
      }
      onReplaced(entry)
      await releaseAll(entry.spans)
    }
    await addEditsBefore(before)
  }

  await visit(base.root)
  for (const [pack, bytes] of usage) {
    if (bytes < 0) throw new RangeError('a tree uses more of a pack than its version says')
    if (bytes === 0) usage.delete(pack)
  }
}
