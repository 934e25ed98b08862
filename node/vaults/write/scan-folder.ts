// Walks a folder, stores the chunks that the vault lacks, and gives every entry with the places of its chunks.
import { setTimeout as sleep } from 'node:timers/promises'
import pMap, { pMapIterable } from 'p-map'
import { nameToBytes } from '../../../protocols/format/names.ts'
import { chunksOf, isZeros, MIN_CHUNK_BYTES, type Hole } from '../../../protocols/vault/chunker.ts'
import type { VaultKeys } from '../../../protocols/vault/keys.ts'
import { sizeOf, type Span, type TreeEntry } from '../../../protocols/vault/tree.ts'
import { concat } from '../../base/byte-reader.ts'
import { ignore } from '../../base/environment.ts'
import { EntryWithdrawn } from '../../contract/adapters.ts'
import type { ContentEntry } from '../../contract/content.ts'
import { CHANGED, type Tree } from '../../files/omissions.ts'
import { readIfPlain, readListed, withHolesFilled } from '../../files/read-tree.ts'
import type { Reading as FileReading } from '../../files/read-file.ts'
import { locationOf } from '../../files/system-path.ts'
import { modeAndTimeOf, walk, type Walked } from '../../files/walk.ts'
import type { VersionBuilder, PreparedChunk } from './version-builder.ts'
import { outlastTick, Stamps, type FileCache, type KnownSpan } from './file-cache.ts'
import { HardLinks, type LinkedFile } from './hard-links.ts'

/** Small files are read and sealed ahead, in batches, while those before them are sent. */
const SMALL_FILE_BYTES = 4 * 1024 * 1024
const BATCH_FILES = 64
const BATCH_BYTES = 4 * 1024 * 1024
const FILES_OPEN_AT_ONCE = 8
/** So that a large file, too, is read, sealed and sent at the same time. */
const CHUNKS_AT_ONCE = 3
/** Of a file that changes meanwhile. A later reading is quicker, since most of its chunks are stored by then. */
const MAX_READINGS = 3
/** A large file that has just been written is watched for a moment, to see whether that goes on. */
const JUST_WRITTEN_MS = 250
const WATCH_MS = 50
const NS_PER_MS = 1_000_000n

export interface Scan {
  tree: Tree
  keys: VaultKeys
  files: FileCache
  chunks: Pick<VersionBuilder, 'refOf' | 'prepare' | 'store'>
  /** Whether the last backup could not read a path. */
  wasStale: (path: string) => Promise<boolean>
  /** Told of bytes as they are dealt with, and whether they had to be read. */
  onBytes: (bytes: number, wereRead: boolean) => void
  signal: AbortSignal
}

/** A stretch of a file. A run of zeros has nothing to store. */
interface Cut {
  size: number
  chunk?: PreparedChunk
  isHole: boolean
}

/** An entry on its way. A file that has `spans` need not be read. */
interface Item {
  walked: Walked
  stamp?: Buffer
  spans?: Span[]
  linked?: LinkedFile
  /** Whether another name of the file has come before. */
  isLaterName?: boolean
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

function isToReadAhead({ spans, walked, isLaterName }: Item): boolean {
  return spans === undefined && isLaterName !== true && walked.size <= SMALL_FILE_BYTES
}

async function* lookedUp(scan: Scan): AsyncGenerator<Item[]> {
  const stamps = new Stamps(scan.tree.files)
  const links = new HardLinks(scan.keys)
  async function fileItem(walked: Walked): Promise<Item> {
    const { path, stats } = walked
    const stamp = await stamps.of(locationOf(scan.tree.top, path), stats)
    const spans = located(scan, await scan.files.spansOf(nameToBytes(path), stamp))
    return { walked, stamp, spans, ...links.note(path, stats) }
  }
  let batch: Item[] = []
  let bytes = 0
  for await (const walked of walk(scan.tree)) {
    scan.signal.throwIfAborted()
    const item = walked.type === 'file' ? await fileItem(walked) : { walked, spans: [] }
    if (isToReadAhead(item)) bytes += walked.size
    if (batch.push(item) < BATCH_FILES && bytes < BATCH_BYTES) continue
    yield batch
    batch = []
    bytes = 0
  }
  yield batch
}

/** Null if the file is left out, which the tree has then been told. */
async function readOnce<T>(
  tree: Tree,
  walked: Walked,
  consume: (content: FileReading['content']) => Promise<T>
): Promise<Reading<T> | null> {
  let isSettled = await outlastTick(walked.stats)
  const onReplaced = (): void => {
    isSettled = false
  }
  try {
    for await (const { stats, content } of readListed({ ...tree, onReplaced }, walked))
      return { head: modeAndTimeOf(stats), content: await consume(content), isSettled }
  } catch (error) {
    if (!(error instanceof EntryWithdrawn)) throw error
  }
  return null
}

/**
 * The same, with further tries for a file that changes. Each is made only if `mayTry` says so, which tells the tree
 * otherwise.
 */
async function read<T>(
  { tree }: Scan,
  walked: Walked,
  consume: (content: FileReading['content']) => Promise<T>,
  mayTry?: (isFirst: boolean) => Promise<boolean>
): Promise<Reading<T> | null> {
  for (let tries = 1; (await mayTry?.(tries === 1)) !== false; tries++) {
    let triesAgain = false
    const onSkip = (location: string, reason: string): void => {
      triesAgain = reason === CHANGED && tries < MAX_READINGS
      if (!triesAgain) tree.onSkip?.(location, reason)
    }
    const reading = await readOnce({ ...tree, onSkip }, walked, consume)
    if (!triesAgain) return reading && { ...reading, isSettled: reading.isSettled && tries === 1 }
  }
  return null
}

/** Nothing if the file is no longer small. */
async function upTo(content: FileReading['content']): Promise<Uint8Array | undefined> {
  let length = 0
  async function* bounded(): AsyncGenerator<Uint8Array> {
    for await (const object of withHolesFilled(content)) {
      if ((length += object.length) > SMALL_FILE_BYTES) return
      yield object
    }
  }
  const bytes = await concat(bounded())
  return length > SMALL_FILE_BYTES ? undefined : bytes
}

/** Nothing unless the file is an ordinary one that is still as it was listed. */
async function readQuickly(tree: Tree, walked: Walked): Promise<Reading<Uint8Array> | undefined> {
  if (!(await outlastTick(walked.stats))) return undefined
  const content = await readIfPlain(tree, walked)
  return content && { head: { mode: walked.mode, mtimeMs: walked.mtimeMs }, content, isSettled: true }
}

async function readCarefully(scan: Scan, walked: Walked): Promise<Reading<Uint8Array> | null | undefined> {
  const reading = await read(scan, walked, upTo)
  return reading && reading.content && { ...reading, content: reading.content }
}

async function cutOf({ chunks }: Scan, plain: Uint8Array | Hole): Promise<Cut> {
  const hasData = plain instanceof Uint8Array && !isZeros(plain)
  return {
    size: plain.length,
    chunk: hasData ? await chunks.prepare(plain) : undefined,
    isHole: !(plain instanceof Uint8Array)
  }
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
  for await (const { size, chunk, isHole } of cuts) {
    signal.throwIfAborted()
    const last = spans.at(-1)
    if (chunk !== undefined) spans.push({ size, ref: await chunks.store(chunk) })
    else if (last !== undefined && last.ref === undefined) last.size += size
    else spans.push({ size })
    onBytes(size, !isHole)
  }
  return spans
}

async function storeStream(scan: Scan, content: FileReading['content']): Promise<Span[]> {
  const plains = chunksOf<Uint8Array | Hole>(scan.keys.gear, content)
  return await storeCuts(
    scan,
    pMapIterable(plains, plain => cutOf(scan, plain), { concurrency: CHUNKS_AT_ONCE })
  )
}

async function isBeingWritten({ top, files }: Tree, { path, stats }: Walked): Promise<boolean> {
  if (Math.abs(Date.now() - Number(stats.ctimeNs / NS_PER_MS)) < JUST_WRITTEN_MS) await sleep(WATCH_MS)
  const now = await files.facts(locationOf(top, path)).catch(() => stats)
  return now.ctimeNs !== stats.ctimeNs || now.mtimeNs !== stats.mtimeNs
}

/** A large file is sent as it is read. So one that is likely to fail is first read to nowhere, which costs no upload. */
async function storeLarge(scan: Scan, walked: Walked): Promise<Reading<Span[]> | null> {
  const { tree, signal, onBytes } = scan
  async function discard(content: FileReading['content']): Promise<void> {
    for await (const _ of content) {
      signal.throwIfAborted()
      onBytes(0, false)
    }
  }
  async function mayTry(isFirst: boolean): Promise<boolean> {
    if (isFirst && !(await isBeingWritten(tree, walked)) && !(await scan.wasStale(walked.path))) return true
    return (await readOnce({ ...tree, onGrown: ignore, onWarning: ignore }, walked, discard)) !== null
  }
  return await read(scan, walked, content => storeStream(scan, content), mayTry)
}

/** A file that has been dealt with under another name is not read again. */
async function contentOf(scan: Scan, { walked, spans, small, linked }: Item): Promise<Reading<Span[]> | null> {
  const known = spans ?? located(scan, linked?.spans)
  if (known !== undefined) {
    scan.onBytes(walked.size, false)
    return { head: walked, content: known, isSettled: spans !== undefined || linked?.isSettled === true }
  }
  if (small === undefined) return await storeLarge(scan, walked)
  return small && { ...small, content: await storeCuts(scan, small.content) }
}

export async function* scanFolder(scan: Scan): AsyncGenerator<TreeEntry> {
  for await (const batch of pMapIterable(lookedUp(scan), each => readSmallFiles(scan, each), { concurrency: 2 })) {
    for (const item of batch) {
      const { walked, stamp, linked } = item
      const { path, type, target, stats, attributes } = walked
      const reading = await contentOf(scan, item)
      if (reading === null) continue
      const { head, content: spans, isSettled } = reading
      if (stamp !== undefined && item.spans === undefined && isSettled)
        await scan.files.remember(nameToBytes(path), stamp, spans)
      // One that has changed since the walk is no longer what its other names were seen to be.
      const isAsWalked = head.mtimeMs === walked.mtimeMs && sizeOf(spans) === walked.size
      if (isAsWalked) linked?.keep(spans, isSettled)
      const [uid, gid, hardLink] = [Number(stats.uid), Number(stats.gid), isAsWalked ? linked?.number : undefined]
      yield { path, type, mode: head.mode, mtimeMs: head.mtimeMs, target, uid, gid, hardLink, attributes, spans }
    }
  }
  await scan.files.forgetRest()
}
