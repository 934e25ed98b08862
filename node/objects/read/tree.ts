import { WeftError } from '../../../protocols/errors.ts'
import { TreeCheck, type Entry } from '../../../protocols/format/entry.ts'
import { gapBeneath, Gaps, type Gap, type OnGap } from '../../../protocols/format/gaps.ts'
import { fromPrintable, quoted } from '../../../protocols/format/names.ts'
import { STAND_IN } from '../../contract/adapters.ts'
import type { ContentEntry, DownloadInfo, GetOptions, ReadReport } from '../../contract/content.ts'

/** A file or a tree that is about to be read. */
export interface Content {
  /** As it is stored. */
  path: string
  info: Omit<DownloadInfo, 'id' | 'name'>
  /** A file whose content fails with a loss does not end them. */
  parts: AsyncIterable<ContentEntry | Gap>
  leftOut?: () => ReadReport['leftOut']
  /** It grows as the parts are read. */
  stale?: ReadReport['stale']
}

export type StoredEntry = Omit<Entry, 'size'> & Pick<ContentEntry, 'attributes'>

/** The files and folders that an ID names, whether `put` or a vault stored them. `E` is that format's entry. */
export interface Tree<E extends StoredEntry = StoredEntry> {
  find(path: string): Promise<E | undefined>
  /** `top` and all beneath it, with paths relative to it. */
  subtree(top: E): AsyncIterable<E>
  /** What lies directly in a folder, by name, if the format can step over what lies deeper. */
  children?(folder: E): Promise<Entry[]>
  /** As a listing shows it. */
  describe(entry: E): Entry
  content(top: E, options: GetOptions): Promise<Content>
}

/** A path may be given as it is stored, as a listing shows it, or in another Unicode form. */
export async function entryIn<E extends StoredEntry>(tree: Tree<E>, path: string): Promise<E> {
  for (const spelling of new Set([path, fromPrintable(path), path.normalize('NFC'), path.normalize('NFD')])) {
    const entry = await tree.find(spelling)
    if (entry !== undefined) return entry
  }
  throw new WeftError(
    'no-such-path',
    `This object has no ${quoted(path)}. \`weft ls -r\` with the ID or vault lists what it has.`
  )
}

/**
 * `top` and what `beneath` yields, with paths relative to `top`. They form a proper tree, or are refused. With `onGap`
 * it goes on past lost pages. A stand-in, made from `empty`, for each folder that was lost then comes before the first
 * entry within it. There is no `empty` where folders are implicit, since none of those can be lost.
 */
export async function* checkedSubtree<E extends StoredEntry>(
  top: E,
  beneath: (prefix: string, onGap?: OnGap) => AsyncIterable<E>,
  empty: Omit<E, keyof StoredEntry> | undefined,
  onGap?: OnGap
): AsyncGenerator<E & { standIn?: true }> {
  const check = new TreeCheck('bad-format')
  check.add({ ...top, path: '' })
  yield { ...top, path: '' }
  if (top.type !== 'folder') return
  const prefix = top.path === '' ? '' : `${top.path}/`
  const gaps = new Gaps()
  const noteGap: OnGap = whole => {
    const gap = gapBeneath(prefix, whole)
    if (empty !== undefined) gaps.add(gap)
    onGap?.(gap)
  }
  for await (const entry of beneath(prefix, onGap && noteGap)) {
    const relative = prefix === '' ? entry : { ...entry, path: entry.path.slice(prefix.length) }
    const lost = gaps.foldersAbove(relative.path)
    for (const path of lost) check.assumeFolder(path)
    check.add(relative)
    for (const path of lost) yield { ...STAND_IN, ...empty, path } as StoredEntry as E
    yield relative
  }
}
