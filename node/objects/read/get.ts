import { WeftError } from '../../../protocols/errors.ts'
import { malformed } from '../../../protocols/format/cbor.ts'
import { formatContentId, parseReference } from '../../../protocols/format/content-id.ts'
import { baseNameOf, parentOf, TreeCheck, type Entry, type IndexEntry } from '../../../protocols/format/entry.ts'
import { fromPrintable, quoted } from '../../../protocols/format/names.ts'
import type { IndexReader } from '../../../protocols/format/object-index.ts'
import { ByteReader } from '../../base/byte-reader.ts'
import type { DownloadParts } from '../../contract/adapters.ts'
import type { ByteRange, ContentEntry, GetOptions } from '../../contract/content.ts'
import { metered } from '../../swarm/streams/transport.ts'
import type { ReadContext } from './context.ts'
import { ObjectReader } from './object-reader.ts'

/** A path may be given as it is stored, as a listing shows it, or in another Unicode form. */
async function resolve(index: IndexReader, path: string): Promise<IndexEntry> {
  for (const spelling of new Set([path, fromPrintable(path), path.normalize('NFC'), path.normalize('NFD')])) {
    const entry = await index.find(spelling)
    if (entry !== undefined) return entry
  }
  throw new WeftError('no-such-path', `This object has no ${quoted(path)}. \`weft ls <id>\` lists what it has.`)
}

/** `top` and all beneath it, with paths relative to it. */
async function* subtree(index: IndexReader, top: IndexEntry): AsyncGenerator<IndexEntry> {
  const check = new TreeCheck('bad-format')
  check.add({ ...top, path: '' })
  yield { ...top, path: '' }
  if (top.type !== 'folder') return
  for await (const entry of index.beneath(top.path)) {
    const relative = { ...entry, path: entry.path.slice(top.path === '' ? 0 : top.path.length + 1) }
    check.add(relative)
    yield relative
  }
}

function clip(entry: IndexEntry, { start, end }: ByteRange): IndexEntry {
  if (entry.type !== 'file') throw new WeftError('is-folder', `A range applies to a file, and this is a ${entry.type}.`)
  if (
    ![start ?? end, end ?? start].every(value => Number.isSafeInteger(value) && Number(value) >= 0) ||
    (start ?? 0) > (end ?? Infinity)
  ) {
    throw new WeftError('usage', 'A range is two byte offsets, the first no greater than the second.')
  }
  const first = start ?? Math.max(0, entry.size - (end ?? 0))
  const last = Math.min(entry.size - 1, start === undefined ? Infinity : (end ?? Infinity))
  if (first > last) throw new WeftError('bad-range', `The range lies outside the file, which has ${entry.size} bytes.`)
  return { ...entry, offset: entry.offset + first, size: last - first + 1 }
}

export async function get(
  outer: ReadContext,
  reference: string,
  options: GetOptions
): Promise<Omit<DownloadParts, 'close'>> {
  const { id, path } = parseReference(reference)
  const transport = metered(outer.transport)
  const reader = await ObjectReader.open({ ...outer, transport }, id, options)
  const found = await resolve(reader.index, path)
  const top = options.range === undefined ? found : clip(found, options.range)

  // A first pass finds where the data lies, and refuses a crafted tree before any of it is released.
  let start = Infinity
  let end = 0
  let size = 0
  for await (const entry of subtree(reader.index, top)) {
    if (entry.size === 0) continue
    start = Math.min(start, entry.offset)
    end = entry.offset + entry.size
    size += entry.size
  }

  async function* entries(): AsyncGenerator<ContentEntry> {
    const data = new ByteReader(reader.data(start, end), () => malformed('index'))
    for await (const { offset, size: length, ...entry } of subtree(reader.index, top)) {
      if (length > 0) await data.skipTo(offset - start)
      yield entry.type === 'file' ? { ...entry, content: data.until(data.position + length) } : entry
    }
  }
  return {
    info: {
      id: formatContentId(id),
      name: found.path === '' ? reader.index.name : baseNameOf(found.path),
      type: top.type,
      size,
      totalSize: top === found ? size : found.size,
      mtimeMs: top.mtimeMs
    },
    entries: entries(),
    report: () => ({
      fetchedBytes: transport.bytesIn(),
      liars: [...reader.segments.liars],
      method: reader.segments.method
    })
  }
}

/** Paths are relative to the folder listed. A file lists as itself, under its name. */
export async function listEntries(context: ReadContext, reference: string, recursive: boolean): Promise<Entry[]> {
  const { id, path } = parseReference(reference)
  const { index } = await ObjectReader.open(context, id)
  const top = await resolve(index, path)
  const listed: Entry[] = []
  for await (const { offset: _, ...entry } of subtree(index, top)) {
    if (top.type !== 'folder') listed.push({ ...entry, path: top.path === '' ? index.name : baseNameOf(top.path) })
    else if (entry.path !== '' && (recursive || parentOf(entry.path) === '')) listed.push(entry)
  }
  return listed
}
