// Walks a folder, stores the chunks that the vault lacks, and gives every entry with the places of its chunks.
import pMap, { pMapIterable } from 'p-map'
import { nameToBytes } from '../../../protocols/format/names.ts'
import { chunksOf, isZeros, MIN_CHUNK_BYTES } from '../../../protocols/vault/chunker.ts'
import type { VaultKeys } from '../../../protocols/vault/keys.ts'
import type { Span, TreeEntry } from '../../../protocols/vault/tree.ts'
import { concat } from '../../base/byte-reader.ts'
import { EntryWithdrawn } from '../../contract/adapters.ts'
import type { ContentEntry } from '../../contract/content.ts'
import type { FileFacts } from '../../files/file-thread.ts'
import type { Tree } from '../../files/omissions.ts'
import { readTree } from '../../files/read-tree.ts'
import { isKeyContent } from '../../files/repos.ts'
import { locationOf } from '../../files/system-path.ts'
import { mayStoreFile, walk, type Walked } from '../../files/walk.ts'
import type { Draft, PreparedChunk } from './draft.ts'
import { outlastTick, type FileCache, type KnownSpan } from './file-cache.ts'

/** Small files are read and sealed ahead, in batches, while those before them are sent. */
const SMALL_FILE_BYTES = 4 * 1024 * 1024
const BATCH_FILES = 64
const BATCH_BYTES = 4 * 1024 * 1024
const FILES_OPEN_AT_ONCE = 8
/** So that a large file, too, is read, sealed and sent at the same time. */
const CHUNKS_AT_ONCE = 3

export interface Scan {
  tree: Tree
  keys: VaultKeys
  files: FileCache
  chunks: Pick<Draft, 'refOf' | 'prepare' | 'store'>
  /** Told of bytes as they are dealt with, and whether they had to be read. */
  onBytes: (bytes: number, wereRead: boolean) => void
  signal: AbortSignal
}

/** A stretch of a file. A run of zeros has nothing to store. */
interface Cut {
  size: number
  chunk?: PreparedChunk
}

/** An entry on its way. A file that has `spans` need not be read. */
interface Item {
  walked: Walked
  spans?: Span[]
  /** Present if it has been read ahead; null if it is left out. */
  small?: Reading<Cut[]> | null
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

function isToReadAhead({ spans, walked }: Item): boolean {
  return spans === undefined && walked.size <= SMALL_FILE_BYTES
}

async function* lookedUp(scan: Scan): AsyncGenerator<Item[]> {
  let batch: Item[] = []
  let bytes = 0
  for await (const walked of walk(scan.tree)) {
    scan.signal.throwIfAborted()
    const { type, path, stats } = walked
    const spans = type === 'file' ? located(scan, await scan.files.spansOf(nameToBytes(path), stats)) : []
    if (isToReadAhead({ walked, spans })) bytes += walked.size
    if (batch.push({ walked, spans }) < BATCH_FILES && bytes < BATCH_BYTES) continue
    yield batch
    batch = []
    bytes = 0
  }
  yield batch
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

/** Nothing if the file is no longer small. */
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

/** Nothing unless the file is an ordinary one that is still as it was listed. */
async function readQuickly({ top, thread }: Tree, walked: Walked): Promise<Reading<Uint8Array> | undefined> {
  if (!(await outlastTick(walked.stats))) return undefined
  const location = locationOf(top, walked.path)
  const content = await thread?.read(location, walked.stats)
  if (content === undefined || isKeyContent(location, content)) return undefined
  return { head: { mode: walked.mode, mtimeMs: walked.mtimeMs }, content, isSettled: true }
}

async function readCarefully(scan: Scan, walked: Walked): Promise<Reading<Uint8Array> | null | undefined> {
  const reading = await read(scan, walked, upTo)
  return reading && reading.content && { ...reading, content: reading.content }
}

async function cutOf({ chunks }: Scan, plain: Uint8Array): Promise<Cut> {
  return { size: plain.length, chunk: isZeros(plain) ? undefined : await chunks.prepare(plain) }
}

async function cutsOf(scan: Scan, whole: Uint8Array): Promise<Cut[]> {
  if (whole.length <= MIN_CHUNK_BYTES) return whole.length === 0 ? [] : [await cutOf(scan, whole)]
  return await pMap(chunksOf(scan.keys.gear, [whole]), plain => cutOf(scan, plain), { concurrency: CHUNKS_AT_ONCE })
}

async function readSmallFiles(scan: Scan, batch: Item[]): Promise<Item[]> {
  const wanted = batch.filter(isToReadAhead)
  async function take(item: Item, reading: Reading<Uint8Array> | null | undefined): Promise<void> {
    item.small = reading && { ...reading, content: await cutsOf(scan, reading.content) }
  }
  await Promise.all(wanted.map(async item => await take(item, await readQuickly(scan.tree, item.walked))))
  const left = wanted.filter(({ small }) => small === undefined)
  await pMap(left, async item => await take(item, await readCarefully(scan, item.walked)), {
    concurrency: FILES_OPEN_AT_ONCE
  })
  return batch
}

async function storeCuts({ chunks, onBytes, signal }: Scan, cuts: AsyncIterable<Cut> | Cut[]): Promise<Span[]> {
  const spans: Span[] = []
  for await (const { size, chunk } of cuts) {
    signal.throwIfAborted()
    const last = spans.at(-1)
    if (chunk !== undefined) spans.push({ size, ref: await chunks.store(chunk) })
    else if (last !== undefined && last.ref === undefined) last.size += size
    else spans.push({ size })
    onBytes(size, true)
  }
  return spans
}

async function storeStream(scan: Scan, content: AsyncIterable<Uint8Array>): Promise<Span[]> {
  const plains = chunksOf(scan.keys.gear, content)
  return await storeCuts(
    scan,
    pMapIterable(plains, plain => cutOf(scan, plain), { concurrency: CHUNKS_AT_ONCE })
  )
}

async function storeFile(
  scan: Scan,
  { walked, small }: Item
): Promise<Pick<TreeEntry, 'mode' | 'mtimeMs' | 'spans'> | undefined> {
  const reading =
    small === undefined
      ? await read(scan, walked, content => storeStream(scan, content))
      : small && { ...small, content: await storeCuts(scan, small.content) }
  if (reading === null) return undefined
  if (reading.isSettled) await scan.files.remember(nameToBytes(walked.path), walked.stats, reading.content)
  return { mode: reading.head.mode, mtimeMs: reading.head.mtimeMs, spans: reading.content }
}

/** Gives the names of one file the same number, which depends on the first of them and not on the disk. */
function hardLinkNumbers(keys: VaultKeys): (path: string, stats: FileFacts) => number | undefined {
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
  for await (const batch of pMapIterable(lookedUp(scan), each => readSmallFiles(scan, each), { concurrency: 2 })) {
    for (const item of batch) {
      const { path, type, mode, mtimeMs, target, size, stats } = item.walked
      const content = item.spans === undefined ? await storeFile(scan, item) : { mode, mtimeMs, spans: item.spans }
      if (content === undefined) continue
      if (item.spans !== undefined) scan.onBytes(size, false)
      const hardLink = type === 'file' ? hardLinkOf(path, stats) : undefined
      const [uid, gid] = [Number(stats.uid), Number(stats.gid)]
      yield {
        path,
        type,
        mode: content.mode,
        mtimeMs: content.mtimeMs,
        target,
        uid,
        gid,
        hardLink,
        spans: content.spans
      }
    }
  }
  await scan.files.forgetRest()
}
