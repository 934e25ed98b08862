import { LRUCache } from 'lru-cache'
import { toHex } from '../../../protocols/format/bytes.ts'
import { malformed } from '../../../protocols/format/cbor.ts'
import type { ContentId } from '../../../protocols/format/content-id.ts'
import type { Place } from '../../../protocols/vault/tree.ts'
import type { PackRow } from '../../../protocols/vault/version.ts'
import { childController } from '../../base/waiting.ts'
import type { ReadContext } from '../../objects/read/context.ts'
import { PackReaders } from './pack-readers.ts'

const CACHE_BYTES = 96 * 1024 * 1024
const CACHE_SEGMENTS = 20_000
/** Readers keep streams open and remember failures, so they are used no longer than this. */
const READERS_MS = 10_000

type Pack = Omit<PackRow, 'usedBytes'>
type LastingContext = ReadContext & { cleanUpSignal: AbortSignal }

interface Readers {
  packs: PackReaders
  /** `PackReaders` knows a pack by the very array that holds its ID. */
  ids: Map<string, ContentId>
  controller: AbortController
  reading: number
}

/** Verified segments of the owner's packs and journals, for many small reads by many callers. */
export class PackCache {
  readonly #segments = new LRUCache<string, Uint8Array>({
    max: CACHE_SEGMENTS,
    maxSize: CACHE_BYTES,
    sizeCalculation: bytes => 1 + bytes.length
  })
  readonly #fetching = new Map<string, Promise<Uint8Array>>()
  #readers?: Readers

  /** For what this peer has just stored. */
  remember({ id, segmentBytes }: Pack, data: Uint8Array): void {
    for (let start = 0; start < data.length; start += segmentBytes)
      this.#segments.set(`${toHex(id)} ${start}`, data.subarray(start, start + segmentBytes))
  }

  async read(
    context: LastingContext,
    pack: Pack | undefined,
    { offset, length }: Omit<Place, 'pack'>
  ): Promise<Uint8Array> {
    if (pack === undefined || offset + length > pack.size) throw malformed('tree page')
    const parts = []
    for (let start = offset - (offset % pack.segmentBytes); start < offset + length; start += pack.segmentBytes) {
      const name = `${toHex(pack.id)} ${start}`
      const bytes = this.#segments.get(name) ?? (await this.#fetchOnce(context, pack, start, name))
      parts.push(bytes.subarray(Math.max(0, offset - start), offset + length - start))
    }
    return parts.length === 1 ? parts[0] : Buffer.concat(parts)
  }

  async #fetchOnce(context: LastingContext, pack: Pack, start: number, name: string): Promise<Uint8Array> {
    const fetching =
      this.#fetching.get(name) ?? this.#fetch(context, pack, start).finally(() => this.#fetching.delete(name))
    this.#fetching.set(name, fetching)
    const bytes = await fetching
    this.#segments.set(name, bytes)
    return bytes
  }

  async #fetch(context: LastingContext, { id, segmentBytes }: Pack, start: number): Promise<Uint8Array> {
    const readers = (this.#readers ??= this.#open(context))
    const known = readers.ids.get(toHex(id)) ?? id
    readers.ids.set(toHex(id), known)
    readers.reading++
    try {
      return await readers.packs.read(known, start, start + segmentBytes)
    } catch (error) {
      this.#retire(readers)
      throw error
    } finally {
      if (--readers.reading === 0 && readers !== this.#readers) readers.controller.abort()
    }
  }

  #open(context: LastingContext): Readers {
    const controller = childController(context.cleanUpSignal)
    const packs = new PackReaders({ ...context, signal: controller.signal }, {})
    const readers = { packs, ids: new Map<string, ContentId>(), controller, reading: 0 }
    setTimeout(() => this.#retire(readers), READERS_MS).unref()
    return readers
  }

  #retire(readers: Readers): void {
    if (readers === this.#readers) this.#readers = undefined
    if (readers.reading === 0) readers.controller.abort()
  }
}
