import { LRUCache } from 'lru-cache'
import { WeftError } from '../../../protocols/errors.ts'
import { malformed } from '../../../protocols/format/cbor.ts'
import type { ContentId } from '../../../protocols/format/content-id.ts'
import { checkedRoot, rootUnder } from '../../../protocols/format/header.ts'
import { Layout } from '../../../protocols/format/layout.ts'
import { INDEX_SALT_BYTES, IndexReader } from '../../../protocols/format/object-index.ts'
import { originalIn, type Root } from '../../../protocols/format/root.ts'
import { fromSource } from '../../../protocols/format/segment.ts'
import { ignore } from '../../base/environment.ts'
import { readAhead } from '../../base/read-ahead.ts'
import type { Method } from '../../contract/content.ts'
import { CarriedSegments, type Segments } from './carried-segments.ts'
import type { ReadContext } from './context.ts'
import { findCopy, otherCopies, type Copy } from './copies.ts'
import { Fetcher } from './fetcher.ts'
import { findById, MovedToRecodedCopy } from './lookup.ts'
import { SegmentReader, type Scrutiny } from './segment-reader.ts'

/** Segments under way at once. It covers a 50 ms round trip at well over 100 MB/s. */
const WINDOW = 8
const CACHED_INDEX_SEGMENTS = 4
/** Up to this size, finding the quickest holders costs more than reading from slower ones. */
const SMALL_OBJECT_BYTES = 16 * 1024

function sparingBytesFor({ sparing, checkAll, tolerate = 0 }: Scrutiny): number | undefined {
  if (checkAll === true || tolerate > 0) return undefined
  return sparing === true ? Infinity : SMALL_OBJECT_BYTES
}

/** Whether another copy might do better. A recoded one may carry anything. */
function isShortage(error: unknown): boolean {
  if (error instanceof MovedToRecodedCopy) return true
  return error instanceof WeftError && ['too-few-shares', 'too-many-liars', 'bad-format'].includes(error.code)
}

/** The root of a copy that has been found, and its segments from its own holders. */
function ownSegments(context: ReadContext, { id, lookup }: Copy, scrutiny: Scrutiny): [Root, Segments] {
  const header = lookup.answers.manifest?.header.value
  const root = header && rootUnder(header, id)
  if (header === undefined || root === undefined) throw malformed('root')
  const { locator, owner } = header
  const fetcher = new Fetcher(context, lookup, new Layout(root.shape))
  const segments = new SegmentReader(
    fetcher,
    scrutiny,
    context.random,
    ({ record: { member, peer, slot } }, segment) => {
      // Wrong bytes may be the owner's fault, so a reader's report is never a vote.
      context.accuse({ locator, owner, member, peer, slot, segment, kind: 'read', vote: false })
    }
  )
  return [root, segments]
}

/** Verified, decrypted bytes of one object. It stops with its context's signal. */
export class ObjectReader {
  index!: IndexReader
  readonly layout: Layout
  readonly #root: Root
  readonly #indexSegments = new LRUCache<number, Promise<Uint8Array>>({ max: CACHED_INDEX_SEGMENTS })
  /** The last is in use. */
  readonly #sources: Segments[]
  /** Finds another copy, should the holders of this one fail. */
  readonly #findOther?: () => Promise<Segments | undefined>
  /** By the number of the source that has failed. */
  readonly #turns = new Map<number, Promise<unknown>>()

  static async open(context: ReadContext, id: ContentId, scrutiny: Scrutiny = {}): Promise<ObjectReader> {
    const copy = await findCopy(context, id, sparingBytesFor(scrutiny))
    const others = otherCopies(context, id, copy)
    // Under its own ID, a recoded copy is an object like any other, and its rebuilt shares are checked that way.
    const segmentsOf = async (found: Copy): Promise<[Root, Segments]> =>
      found.id === id ? ownSegments(context, found, scrutiny) : await ObjectReader.#segmentsOf(context, found, scrutiny)
    async function next(): Promise<[Root, Segments] | undefined> {
      for (let other = await others.next(); other.done !== true; other = await others.next()) {
        const opened = await segmentsOf(other.value).catch(ignore)
        if (opened !== undefined) return opened
      }
      return undefined
    }
    const [root, segments] = await segmentsOf(copy).catch(async (error: unknown) => {
      const other = copy.id === id ? undefined : await next()
      if (other === undefined) throw error
      return other
    })
    return await ObjectReader.#make(root, segments, async () => (await next())?.[1])
  }

  /** Reads the object from that copy and no other. */
  static async ofCopy(context: ReadContext, copy: Copy, scrutiny: Scrutiny = {}): Promise<ObjectReader> {
    return await ObjectReader.#make(...(await ObjectReader.#segmentsOf(context, copy, scrutiny)))
  }

  /** Reads what a recoded copy carries, from that copy and no other. */
  static async through(context: ReadContext, recoded: ContentId): Promise<ObjectReader> {
    const lookup = await findById(context, recoded)
    await lookup.readable()
    return await ObjectReader.ofCopy(context, { id: recoded, lookup })
  }

  /** The first root, and its segments out of one copy. */
  static async #segmentsOf(context: ReadContext, copy: Copy, scrutiny: Scrutiny): Promise<[Root, Segments]> {
    const own = ownSegments(context, copy, scrutiny)
    const { carries } = own[0]
    if (carries === undefined) return own
    const carrier = await ObjectReader.#make(...own)
    const root = checkedRoot(originalIn(carries).root)
    return [root, new CarriedSegments(new Layout(root.shape), carrier)]
  }

  static async #make(
    root: Root,
    segments: Segments,
    findOther?: () => Promise<Segments | undefined>
  ): Promise<ObjectReader> {
    const reader = new ObjectReader(root, segments, findOther)
    reader.index = await IndexReader.open((offset, length) => reader.#readIndex(offset, length), reader.layout)
    return reader
  }

  private constructor(root: Root, segments: Segments, findOther?: () => Promise<Segments | undefined>) {
    this.#root = root
    this.layout = new Layout(root.shape)
    this.#sources = [segments]
    this.#findOther = findOther
  }

  get liars(): ReadonlySet<string> {
    return new Set(this.#sources.flatMap(({ liars }) => [...liars]))
  }

  /** What found the first liar. */
  get method(): Method {
    return this.#sources.find(({ liars }) => liars.size > 0)?.method ?? 'none'
  }

  get dataBytes(): number {
    return this.#root.shape.dataBytes
  }

  get owner(): string {
    return this.#root.owner
  }

  /** They open again when they are needed. */
  closeIdleStreams(): void {
    for (const source of this.#sources) source.closeIdleStreams()
  }

  /** The data from `start` up to, and not including, `end`. */
  async *data(start: number, end: number): AsyncGenerator<Uint8Array> {
    if (end <= start) return
    const { segmentBytes } = this.layout
    yield* readAhead(Math.floor(start / segmentBytes), Math.floor((end - 1) / segmentBytes), WINDOW, async segment => {
      const payload = await this.payload(segment)
      return payload.subarray(Math.max(0, start - segment * segmentBytes), end - segment * segmentBytes)
    })
  }

  /** A segment's source rows, still encrypted, whether of the data or of the index. */
  async source(segment: number): Promise<Uint8Array> {
    const { dataSegments } = this.layout
    const digest =
      segment < dataSegments ? await this.index.digest(segment) : this.#root.indexDigests[segment - dataSegments]
    for (let turn = this.#sources.length - 1; ; turn++) {
      try {
        return await this.#sources[turn].read(segment, digest)
      } catch (error) {
        if (!isShortage(error)) throw error
        await this.#turnFrom(turn)
        if (this.#sources.length === turn + 1) throw error
      }
    }
  }

  async #turnFrom(failed: number): Promise<void> {
    const turning =
      this.#turns.get(failed) ?? this.#findOther?.().then(other => other && this.#sources.push(other), ignore)
    if (turning !== undefined) this.#turns.set(failed, turning)
    await turning
  }

  /** A segment's decrypted bytes. */
  async payload(segment: number): Promise<Uint8Array> {
    return fromSource(this.layout, this.#root.key, segment, await this.source(segment))
  }

  async #readIndex(offset: number, length: number): Promise<Uint8Array> {
    const step = this.layout.segmentBytes - INDEX_SALT_BYTES
    const parts = []
    for (let number = Math.floor(offset / step); number * step < offset + length; number++) {
      const payload = this.#indexSegments.get(number) ?? this.payload(this.layout.dataSegments + number)
      this.#indexSegments.set(number, payload)
      parts.push(
        (await payload)
          .subarray(INDEX_SALT_BYTES)
          .subarray(Math.max(0, offset - number * step), offset + length - number * step)
      )
    }
    return parts.length === 1 ? parts[0] : Buffer.concat(parts)
  }
}
