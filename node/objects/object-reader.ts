import { LRUCache } from 'lru-cache'
import { identity } from '../../protocols/coding/matrix.ts'
import { WeftError } from '../../protocols/errors.ts'
import { sameBytes, sha256 } from '../../protocols/format/bytes.ts'
import { malformed } from '../../protocols/format/cbor.ts'
import type { ContentId } from '../../protocols/format/content-id.ts'
import { rootUnder } from '../../protocols/format/header.ts'
import { Layout } from '../../protocols/format/layout.ts'
import { HASH_BYTES, INDEX_SALT_BYTES, IndexReader } from '../../protocols/format/object-index.ts'
import type { Root } from '../../protocols/format/root.ts'
import { fromSource } from '../../protocols/format/segment.ts'
import { readAhead } from '../base/read-ahead.ts'
import type { Context } from './context.ts'
import { Fetcher } from './fetcher.ts'
import { findById } from './lookup.ts'
import { Mixer } from './mixer.ts'
import { SegmentFetch } from './segment-fetch.ts'

/** Segments under way at once. It covers a 50 ms round trip at well over 100 MB/s. */
const WINDOW = 8
const CACHED_INDEX_SEGMENTS = 4

/** Verified, decrypted bytes of one object. It stops with its context's signal. */
export class ObjectReader {
  index!: IndexReader
  readonly #root: Root
  readonly #layout: Layout
  readonly #fetcher: Fetcher
  readonly #decoder: Mixer
  readonly #indexSegments = new LRUCache<number, Promise<Uint8Array>>({ max: CACHED_INDEX_SEGMENTS })

  static async open (context: Context, id: ContentId): Promise<ObjectReader> {
    const lookup = await findById(context, id)
    const root = rootUnder((await lookup.readable()).header.value, id)
    if (root === undefined) throw malformed('root')
    const reader = new ObjectReader(root, new Fetcher(context, lookup, new Layout(root.shape)))
    reader.index = await IndexReader.open(async (offset, length) => await reader.#readIndex(offset, length), reader.#layout)
    return reader
  }

  private constructor (root: Root, fetcher: Fetcher) {
    this.#root = root
    this.#layout = fetcher.layout
    this.#fetcher = fetcher
    this.#decoder = new Mixer(this.#layout.code, identity(this.#layout.code.sourceRows))
  }

  get dataBytes (): number {
    return this.#layout.shape.dataBytes
  }

  /** The data from `start` up to, and not including, `end`. */
  async * data (start: number, end: number): AsyncGenerator<Uint8Array> {
    if (end <= start) return
    const { segmentBytes } = this.#layout
    yield * readAhead(Math.floor(start / segmentBytes), Math.floor((end - 1) / segmentBytes), WINDOW, async segment => {
      const payload = await this.#segment(segment, await this.index.digest(segment))
      return payload.subarray(Math.max(0, start - segment * segmentBytes), end - segment * segmentBytes)
    })
  }

  async #readIndex (offset: number, length: number): Promise<Uint8Array> {
    const step = this.#layout.segmentBytes - INDEX_SALT_BYTES
    const parts = []
    for (let number = Math.floor(offset / step); number * step < offset + length; number++) {
      const payload = this.#indexSegments.get(number) ?? this.#segment(this.#layout.dataSegments + number, this.#root.indexHashes[number])
      this.#indexSegments.set(number, payload)
      parts.push((await payload).subarray(INDEX_SALT_BYTES).subarray(Math.max(0, offset - number * step), offset + length - number * step))
    }
    return parts.length === 1 ? parts[0] : Buffer.concat(parts)
  }

  async #segment (segment: number, digest: Uint8Array): Promise<Uint8Array> {
    const source = this.#decoder.mix(await new SegmentFetch(this.#fetcher, segment).enough(), this.#layout.rowBytes(segment))
    if (!sameBytes(sha256(source), digest.subarray(0, HASH_BYTES))) throw new WeftError('too-many-liars', 'A holder sent wrong bytes. None were released. Try again.')
    return fromSource(this.#layout, this.#root.key, segment, source)
  }
}
