import { setTimeout as sleep } from 'node:timers/promises'
import { sameBytes } from '../../../protocols/format/bytes.ts'
import { nameFromBytes } from '../../../protocols/format/names.ts'
import type { Span } from '../../../protocols/vault/tree.ts'
import { DAY_MS } from '../../base/units.ts'
import { MAX_SEARCHED_BYTES } from '../../files/repos.ts'
import type { FileFacts, UserFiles } from '../../files/user-files.ts'
import type { VaultCache } from '../state/cache.ts'
import { hidesRenames, LookAlikes } from './look-alikes.ts'

const STAMP_BYTES = 32
const SPAN_BYTES = 6 + 32
const NO_KEY = new Uint8Array(32)
const NS_PER_MS = 1_000_000n
const NS_PER_SECOND = 1_000_000_000n
/** How long a file system's clock can stand still: on most, and on those that keep whole seconds. */
const FINE_TICK_MS = 25
const COARSE_TICK_MS = 2000
/** Set in the size of a file that has been searched for a recovery key. One that has not is read again. */
const SEARCHED = 1n << 63n
/** Linux's numbers for FUSE, FAT, exFAT and SMB, which may number their files afresh each time they are mounted. */
const WITHOUT_LASTING_INODES = [0x65735546, 0x4d44, 0x2011bab0, 0x517b, 0xfe534d42, 0xff534d42]

/** A chunk's size and key, or a run of zeros. It says nothing of where the chunk lies, so it cannot go stale. */
export interface KnownSpan {
  size: number
  key?: Uint8Array
}

export function packed(spans: readonly Span[]): Buffer {
  const bytes = Buffer.allocUnsafe(spans.length * SPAN_BYTES)
  for (const [i, { size, ref }] of spans.entries()) {
    bytes.writeUIntBE(size, i * SPAN_BYTES, 6)
    bytes.set(ref?.key ?? NO_KEY, i * SPAN_BYTES + 6)
  }
  return bytes
}

/** Undoes `packed`. */
export function spansIn(bytes: Buffer): KnownSpan[] {
  const spans = []
  for (let at = 0; at < bytes.length; at += SPAN_BYTES) {
    const key = bytes.subarray(at + 6, at + SPAN_BYTES)
    spans.push({ size: bytes.readUIntBE(at, 6), key: sameBytes(key, NO_KEY) ? undefined : key })
  }
  return spans
}

/** Makes what shows whether a file has changed: its size, its times, and its inode or, where that does not last, its birth time. */
export class Stamps {
  readonly #files: UserFiles
  readonly #lasting = new Map<bigint, boolean>()
  readonly #lookAlikes: LookAlikes

  constructor(files: UserFiles) {
    this.#files = files
    this.#lookAlikes = new LookAlikes(files)
  }

  async of(location: string, facts: FileFacts): Promise<Buffer> {
    const { size, mtimeNs, ctimeNs, birthtimeNs, ino, dev } = facts
    if (!this.#lasting.has(dev)) {
      const type = await this.#files.fileSystemType(location).catch(() => undefined)
      if (type !== undefined) this.#lasting.set(dev, !WITHOUT_LASTING_INODES.includes(type))
    }
    let identity = this.#lasting.get(dev) === false ? birthtimeNs : ino
    if (this.#lasting.get(dev) === false && hidesRenames(facts))
      identity = (await this.#lookAlikes.folderStateFor(location, facts)) ?? identity
    const stamp = Buffer.allocUnsafe(STAMP_BYTES)
    for (const [i, fact] of [size <= MAX_SEARCHED_BYTES ? size | SEARCHED : size, mtimeNs, ctimeNs, identity].entries())
      stamp.writeBigUInt64LE(BigInt.asUintN(64, fact), 8 * i)
    return stamp
  }
}

/**
 * Whether any later write will change a file's times. One that falls in the same clock tick as the last would not.
 * A short tick is waited out, so call this before reading.
 */
export async function outlastTick({ mtimeNs, ctimeNs }: Pick<FileFacts, 'mtimeNs' | 'ctimeNs'>): Promise<boolean> {
  const isCoarse =
    ctimeNs % NS_PER_SECOND === 0n || (mtimeNs % NS_PER_SECOND === 0n && ctimeNs % (10n * NS_PER_MS) === 0n)
  // FAT has no change time, so both count. One that is ahead by more than any time zone is no reading of a clock.
  const aheadMs = [mtimeNs, ctimeNs].map(ns => Number(ns / NS_PER_MS) - Date.now()).filter(ms => ms < DAY_MS)
  const leftMs = Math.max(...aheadMs) + (isCoarse ? COARSE_TICK_MS : FINE_TICK_MS)
  if (leftMs > FINE_TICK_MS) return false
  if (leftMs > 0) await sleep(leftMs)
  return true
}

/** Which chunks each file had when it was last read. It is asked in the order of the paths' bytes. */
export class FileCache {
  readonly #cache: VaultCache
  readonly #rows: AsyncGenerator<[Buffer, Buffer]>
  readonly #isAway: (path: string) => boolean
  #next?: IteratorResult<[Buffer, Buffer]>

  /** A file that `isAway` is remembered, so that a disk is not read again when it comes back. */
  constructor(cache: VaultCache, isAway: (path: string) => boolean) {
    this.#isAway = isAway
    this.#cache = cache
    this.#rows = cache.rows('files')
  }

  /** Nothing unless the file has the stamp that it had then. */
  async spansOf(path: Uint8Array, stamp: Buffer): Promise<KnownSpan[] | undefined> {
    const row = await this.#advanceTo(path)
    if (row === undefined || stamp.compare(row, 0, STAMP_BYTES) !== 0) return undefined
    return spansIn(row.subarray(STAMP_BYTES))
  }

  /** The stamp was taken before the file was read. */
  async remember(path: Uint8Array, stamp: Buffer, spans: readonly Span[]): Promise<void> {
    await this.#cache.put('files', path, Buffer.concat([stamp, packed(spans)]))
  }

  /** After the last file: forgets those that would have come later. */
  async forgetRest(): Promise<void> {
    await this.#advanceTo(undefined)
  }

  async close(): Promise<void> {
    await this.#rows.return(undefined)
  }

  /** The rows that are passed over are of files that have gone. */
  async #advanceTo(path: Uint8Array | undefined): Promise<Buffer | undefined> {
    for (; ; this.#next = undefined) {
      this.#next ??= await this.#rows.next()
      if (this.#next.done === true) return undefined
      const [key, row] = this.#next.value
      const order = path === undefined ? -1 : Buffer.compare(key, path)
      if (order > 0) return undefined
      if (order === 0) {
        this.#next = undefined
        return row
      }
      if (!this.#isAway(nameFromBytes(key))) await this.#cache.delete('files', key)
    }
  }
}
