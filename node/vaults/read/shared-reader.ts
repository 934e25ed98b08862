import { toHex } from '../../../protocols/format/bytes.ts'
import { childController } from '../../base/waiting.ts'
import type { PackContext } from './context.ts'
import { PackReaders } from './pack-readers.ts'
import { bytesIn, SegmentCache, segmentsOf, type Extent, type Pack, type Segment } from './segment-cache.ts'

const CACHE_BYTES = 96 * 1024 * 1024
const CACHE_SEGMENTS = 20_000
/** Readers keep streams open and remember failures, so they are used no longer than this. */
const READERS_MS = 10_000

type LastingContext = PackContext & { cleanUpSignal: AbortSignal }

interface Readers {
  packs: PackReaders
  controller: AbortController
  reading: number
}

/** Reads the owner's packs and journals through one cache, for many small reads by many callers. */
export class SharedReader {
  readonly #cache = new SegmentCache({ bytes: CACHE_BYTES, segments: CACHE_SEGMENTS })
  #readers?: Readers

  /** For what this peer has just stored. */
  remember(pack: Pack, data: Uint8Array): void {
    for (const { name, start } of segmentsOf(toHex(pack.id), pack, { offset: 0, length: data.length }))
      void this.#cache.add(name, data.subarray(start, start + pack.segmentBytes))
  }

  async read(context: LastingContext, pack: Pack | undefined, extent: Extent): Promise<Uint8Array> {
    return await bytesIn(segmentsOf(pack ? toHex(pack.id) : '', pack, extent), extent, async segment => {
      const bytes = await this.#cache.get(segment, () => this.#fetch(context, segment))
      await this.#cache.add(segment.name, bytes)
      return bytes
    })
  }

  async #fetch(context: LastingContext, { pack, start }: Segment): Promise<Uint8Array> {
    const readers = (this.#readers ??= this.#open(context))
    readers.reading++
    try {
      return await readers.packs.read(pack.id, start, start + pack.segmentBytes)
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
    const readers = { packs, controller, reading: 0 }
    setTimeout(() => this.#retire(readers), READERS_MS).unref()
    return readers
  }

  #retire(readers: Readers): void {
    if (readers === this.#readers) this.#readers = undefined
    if (readers.reading === 0) readers.controller.abort()
  }
}
