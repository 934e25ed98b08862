import { setTimeout as sleep } from 'node:timers/promises'
import { sameBytes } from '../../../protocols/format/bytes.ts'
import type { Span } from '../../../protocols/vault/tree.ts'
import type { FileFacts } from '../../files/file-thread.ts'
import type { VaultCache } from '../state/cache.ts'

const STAMP_BYTES = 32
const SPAN_BYTES = 6 + 32
const NO_KEY = new Uint8Array(32)
const NS_PER_MS = 1_000_000n
const NS_PER_SECOND = 1_000_000_000n
/** How long a file system's clock can stand still: on most, and on those that keep whole seconds. */
const FINE_TICK_MS = 25
const COARSE_TICK_MS = 2000

/** A chunk's size and key, or a run of zeros. It says nothing of where the chunk lies, so it cannot go stale. */
export interface KnownSpan {
  size: number
  key?: Uint8Array
}

function stampOf({ size, mtimeNs, ctimeNs, ino }: FileFacts): Buffer {
  const stamp = Buffer.allocUnsafe(STAMP_BYTES)
  for (const [i, fact] of [size, mtimeNs, ctimeNs, ino].entries())
    stamp.writeBigUInt64LE(BigInt.asUintN(64, fact), 8 * i)
  return stamp
}

/**
 * Whether any later write will change a file's times. One that falls in the same clock tick as the last would not.
 * A short tick is waited out, so call this before reading.
 */
export async function outlastTick({ mtimeNs, ctimeNs }: FileFacts): Promise<boolean> {
  const isCoarse =
    ctimeNs % NS_PER_SECOND === 0n || (mtimeNs % NS_PER_SECOND === 0n && ctimeNs % (10n * NS_PER_MS) === 0n)
  const leftMs = Number(ctimeNs / NS_PER_MS) + (isCoarse ? COARSE_TICK_MS : FINE_TICK_MS) - Date.now()
  if (leftMs > FINE_TICK_MS) return false
  if (leftMs > 0) await sleep(leftMs)
  return true
}

/** Which chunks each file had when it was last read. It is asked in the order of the paths' bytes. */
export class FileCache {
  readonly #cache: VaultCache
  readonly #rows: AsyncGenerator<[Buffer, Buffer]>
  #next?: IteratorResult<[Buffer, Buffer]>

  constructor(cache: VaultCache) {
    this.#cache = cache
    this.#rows = cache.rows('files')
  }

  /** Nothing unless the file has the size, times and inode that it had then. */
  async spansOf(path: Uint8Array, stats: FileFacts): Promise<KnownSpan[] | undefined> {
    const row = await this.#advanceTo(path)
    if (row === undefined || stampOf(stats).compare(row, 0, STAMP_BYTES) !== 0) return undefined
    const spans = []
    for (let at = STAMP_BYTES; at < row.length; at += SPAN_BYTES) {
      const key = row.subarray(at + 6, at + SPAN_BYTES)
      spans.push({ size: row.readUIntBE(at, 6), key: sameBytes(key, NO_KEY) ? undefined : key })
    }
    return spans
  }

  /** `stats` were taken before the file was read. */
  async remember(path: Uint8Array, stats: FileFacts, spans: readonly Span[]): Promise<void> {
    const row = Buffer.allocUnsafe(STAMP_BYTES + spans.length * SPAN_BYTES)
    row.set(stampOf(stats))
    for (const [i, { size, ref }] of spans.entries()) {
      row.writeUIntBE(size, STAMP_BYTES + i * SPAN_BYTES, 6)
      row.set(ref?.key ?? NO_KEY, STAMP_BYTES + i * SPAN_BYTES + 6)
    }
    await this.#cache.put('files', path, row)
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
      await this.#cache.delete('files', key)
    }
  }
}
