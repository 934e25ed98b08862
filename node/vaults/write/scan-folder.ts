// Walks a folder, stores the chunks that the vault lacks, and gives every entry with the places of its chunks.
import type { BigIntStats } from 'node:fs'
import { pMapIterable } from 'p-map'
import { nameToBytes } from '../../../protocols/format/names.ts'
import { chunksOf, isZeros } from '../../../protocols/vault/chunker.ts'
import type { VaultKeys } from '../../../protocols/vault/keys.ts'
import type { ChunkRef, Span, TreeEntry } from '../../../protocols/vault/tree.ts'
import { concat } from '../../base/byte-reader.ts'
import { EntryWithdrawn } from '../../contract/adapters.ts'
import type { ContentEntry } from '../../contract/content.ts'
import type { Tree } from '../../files/omissions.ts'
import { readTree } from '../../files/read-tree.ts'
import { mayStoreFile, walk, type Walked } from '../../files/walk.ts'
import { outlastTick, type FileCache, type KnownSpan } from './file-cache.ts'

/** Small files are read ahead, since opening them takes longer than all that is done with them. */
const SMALL_FILE_BYTES = 256 * 1024
const FILES_AT_ONCE = 16

export interface Scan {
  tree: Tree
  keys: VaultKeys
  files: FileCache
  chunks: { refOf: (key: Uint8Array) => ChunkRef | undefined; store: (plain: Uint8Array) => Promise<ChunkRef> }
  /** Told of bytes as they are dealt with, and whether they had to be read. */
  onBytes: (bytes: number, wereRead: boolean) => void
  signal: AbortSignal
}

type Content = AsyncIterable<Uint8Array> | Iterable<Uint8Array>

/** An entry on its way. A file that has `spans` need not be read. */
interface Item {
  walked: Walked
  spans?: Span[]
  /** Present if it has been read ahead; null if it is left out. */
  small?: Reading<Uint8Array> | null
}

interface Reading<T> {
  head: Pick<ContentEntry, 'mode' | 'mtimeMs'>
  content: T
  /** Whether its times will show any later change. */
  isSettled: boolean
}

/** Nothing if any of the chunks is not in a pack that can be relied on. */
function located({ chunks }: Scan, known: readonly KnownSpan[] | undefined): Span[] | undefined {
  const spans = known?.map(({ size, key }) => ({ size, ref: key && chunks.refOf(key) }))
  return spans?.every((span, i) => span.ref !== undefined || known?.[i].key === undefined) === true ? spans : undefined
}

async function* lookedUp(scan: Scan): AsyncGenerator<Item> {
  for await (const walked of walk(scan.tree)) {
    scan.signal.throwIfAborted()
    if (walked.type !== 'file') yield { walked, spans: [] }
    else yield { walked, spans: located(scan, await scan.files.spansOf(nameToBytes(walked.path), walked.stats)) }
  }
}

/** Null if the file is left out, which the tree has then been told. */
async function read<T>(
  { tree }: Scan,
  walked: Walked,
  consume: (content: AsyncIterable<Uint8Array>) => Promise<T>
): Promise<Reading<T> | null> {
  if (!(await mayStoreFile(tree, walked))) return null
  let isSettled = await outlastTick(walked.stats)
  const onReplaced = (): void => {
    isSettled = false
  }
  try {
    for await (const { content, mode, mtimeMs } of readTree({ ...tree, onReplaced }, [walked])) {
      if (content !== undefined) return { head: { mode, mtimeMs }, content: await consume(content), isSettled }
    }
  } catch (error) {
    if (!(error instanceof EntryWithdrawn)) throw error
  }
  return null
}

/** Nothing if the file has grown since it was listed. */
async function upTo(content: AsyncIterable<Uint8Array>): Promise<Uint8Array | undefined> {
  let length = 0
  async function* bounded(): AsyncGenerator<Uint8Array> {
    for await (const part of content) {
      if ((length += part.length) > SMALL_FILE_BYTES) return
      yield part
    }
  }
  const bytes = await concat(bounded())
  return length > SMALL_FILE_BYTES ? undefined : bytes
}

async function readIfSmall(scan: Scan, item: Item): Promise<Item> {
  if (item.spans !== undefined || item.walked.size > SMALL_FILE_BYTES) return item
  const reading = await read(scan, item.walked, upTo)
  if (reading === null) return { ...item, small: null }
  return reading.content === undefined ? item : { ...item, small: { ...reading, content: reading.content } }
}

async function storeChunks({ keys, chunks, onBytes, signal }: Scan, content: Content): Promise<Span[]> {
  const spans: Span[] = []
  for await (const chunk of chunksOf(keys.gear, content)) {
    signal.throwIfAborted()
    const last = spans.at(-1)
    if (!isZeros(chunk)) spans.push({ size: chunk.length, ref: await chunks.store(chunk) })
    else if (last !== undefined && last.ref === undefined) last.size += chunk.length
    else spans.push({ size: chunk.length })
    onBytes(chunk.length, true)
  }
  return spans
}

async function storeFile(scan: Scan, { walked, small }: Item): Promise<Partial<TreeEntry> | undefined> {
  const reading =
    small === undefined
      ? await read(scan, walked, content => storeChunks(scan, content))
      : small && { ...small, content: await storeChunks(scan, [small.content]) }
  if (reading === null) return undefined
  if (reading.isSettled) await scan.files.remember(nameToBytes(walked.path), walked.stats, reading.content)
  return { ...reading.head, spans: reading.content }
}

/** Gives the names of one file the same number, which depends on the first of them and not on the disk. */
function hardLinkNumbers(keys: VaultKeys): (path: string, stats: BigIntStats) => number | undefined {
  const open = new Map<string, { number: number; namesLeft: number }>()
  return (path, { nlink, dev, ino }) => {
    if (nlink < 2n) return undefined
    const file = `${dev} ${ino}`
    const known = open.get(file) ?? {
      number: keys.pathTag(nameToBytes(path)).readUIntBE(0, 6),
      namesLeft: Number(nlink)
    }
    if (--known.namesLeft === 0) open.delete(file)
    else open.set(file, known)
    return known.number
  }
}

export async function* scanFolder(scan: Scan): AsyncGenerator<TreeEntry> {
  const hardLinkOf = hardLinkNumbers(scan.keys)
  for await (const item of pMapIterable(lookedUp(scan), each => readIfSmall(scan, each), {
    concurrency: FILES_AT_ONCE
  })) {
    const { path, type, mode, mtimeMs, target, size, stats } = item.walked
    const content = item.spans === undefined ? await storeFile(scan, item) : { spans: item.spans }
    if (content === undefined) continue
    if (item.spans !== undefined) scan.onBytes(size, false)
    const hardLink = type === 'file' ? hardLinkOf(path, stats) : undefined
    yield {
      path,
      type,
      mode,
      mtimeMs,
      target,
      uid: Number(stats.uid),
      gid: Number(stats.gid),
      hardLink,
      spans: [],
      ...content
    }
  }
  await scan.files.forgetRest()
}
