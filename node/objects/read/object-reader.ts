import { LRUCache } from 'lru-cache'
import { malformed } from '../../../protocols/format/cbor.ts'
import type { ContentId } from '../../../protocols/format/content-id.ts'
import { rootUnder } from '../../../protocols/format/header.ts'
import { Layout } from '../../../protocols/format/layout.ts'
import { INDEX_SALT_BYTES, IndexReader } from '../../../protocols/format/object-index.ts'
import type { Root } from '../../../protocols/format/root.ts'
import { fromSource } from '../../../protocols/format/segment.ts'
import { readAhead } from '../../base/read-ahead.ts'
import type { ReadContext } from './context.ts'
import { Fetcher } from './fetcher.ts'
import { findById } from './lookup.ts'
import { SegmentReader, type Scrutiny } from './segment-reader.ts'

/** Segments under way at once. It covers a 50 ms round trip at well over 100 MB/s. */
const WINDOW = 8
const CACHED_INDEX_SEGMENTS = 4

/** Verified, decrypted bytes of one object. It stops with its context's signal. */
export class ObjectReader {
  index!: IndexReader
  readonly segments: SegmentReader
  readonly #root: Root
  readonly #layout: Layout
  readonly #indexSegments = new LRUCache<number, Promise<Uint8Array>>({ max: CACHED_INDEX_SEGMENTS })

  static async open(context: ReadContext, id: ContentId, scrutiny: Scrutiny = {}): Promise<ObjectReader> {
    const lookup = await findById(context, id)
    const { value: header } = (await lookup.readable()).header
    const root = rootUnder(header, id)
    if (root === undefined) throw malformed('root')
    const layout = new Layout(root.shape)
    const reader = new ObjectReader(
      root,
      layout,
      new SegmentReader(new Fetcher(context, lookup, layout), scrutiny, context.random, ({ record }, segment) => {
        // Wrong bytes may be the owner's fault, so a reader's report is never a vote.
        const { member, peer, slot } = record
        context.accuse({
          locator: header.locator,
          owner: header.owner,
          member,
          peer,
          slot,
          segment,
          kind: 'read',
          vote: false
        })
      })
    )
    reader.index = await IndexReader.open(async (offset, length) => await reader.#readIndex(offset, length), layout)
    return reader
  }

  private constructor(root: Root, layout: Layout, segments: SegmentReader) {
    this.#root = root
    this.#layout = layout
    this.segments = segments
  }

  get dataBytes(): number {
    return this.#root.shape.dataBytes
  }

  get owner(): string {
    return this.#root.owner
  }

  /** They open again when they are needed. */
  closeIdleStreams(): void {
    this.segments.closeIdleStreams()
  }

  /** The data from `start` up to, and not including, `end`. */
  async *data(start: number, end: number): AsyncGenerator<Uint8Array> {
    if (end <= start) return
    const { segmentBytes } = this.#layout
    yield* readAhead(Math.floor(start / segmentBytes), Math.floor((end - 1) / segmentBytes), WINDOW, async segment => {
      const payload = await this.#payload(segment)
      return payload.subarray(Math.max(0, start - segment * segmentBytes), end - segment * segmentBytes)
    })
  }

  /** A segment's source rows, still encrypted, whether of the data or of the index. */
  async source(segment: number): Promise<Uint8Array> {
    const { dataSegments } = this.#layout
    return await this.segments.read(
      segment,
      segment < dataSegments ? await this.index.digest(segment) : this.#root.indexDigests[segment - dataSegments]
    )
  }

  async #readIndex(offset: number, length: number): Promise<Uint8Array> {
    const step = this.#layout.segmentBytes - INDEX_SALT_BYTES
    const parts = []
    for (let number = Math.floor(offset / step); number * step < offset + length; number++) {
      const payload = this.#indexSegments.get(number) ?? this.#payload(this.#layout.dataSegments + number)
      this.#indexSegments.set(number, payload)
      parts.push(
        (await payload)
          .subarray(INDEX_SALT_BYTES)
          .subarray(Math.max(0, offset - number * step), offset + length - number * step)
      )
    }
    return parts.length === 1 ? parts[0] : Buffer.concat(parts)
  }

  async #payload(segment: number): Promise<Uint8Array> {
    return fromSource(this.#layout, this.#root.key, segment, await this.source(segment))
  }
}
