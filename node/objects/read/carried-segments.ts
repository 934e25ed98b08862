import { LRUCache } from 'lru-cache'
import { range } from '../../../protocols/coding/subsets.ts'
import { sameBytes, sha256 } from '../../../protocols/format/bytes.ts'
import { malformed } from '../../../protocols/format/cbor.ts'
import type { Layout } from '../../../protocols/format/layout.ts'
import { HASH_BYTES } from '../../../protocols/format/object-index.ts'
import { carriedOffset } from '../../../protocols/format/wider.ts'
import type { Method } from '../../contract/content.ts'

/** Neighbouring segments of the first object share one of the copy's. */
const CACHED_PAYLOADS = 3

/** Source rows that match their hash, and who was caught lying on the way. */
export interface Segments {
  readonly liars: ReadonlySet<string>
  readonly method: Method
  read: (segment: number, digest: Uint8Array) => Promise<Uint8Array>
  closeIdleStreams: () => void
}

/** A wider copy, read as the ordinary object that it is. */
export interface Carrier extends Omit<Segments, 'read'> {
  readonly layout: Layout
  payload: (segment: number) => Promise<Uint8Array>
}

/** An object's segments out of a wider copy. They count only if they have the hashes that the first root vouches for. */
export class CarriedSegments implements Segments {
  readonly #first: Layout
  readonly #carrier: Carrier
  readonly #payloads = new LRUCache<number, Promise<Uint8Array>>({ max: CACHED_PAYLOADS })

  constructor(first: Layout, carrier: Carrier) {
    if (carrier.layout.shape.dataBytes !== carriedOffset(first)) throw malformed('wider copy')
    this.#first = first
    this.#carrier = carrier
  }

  get liars(): ReadonlySet<string> {
    return this.#carrier.liars
  }

  get method(): Method {
    return this.#carrier.method
  }

  async read(segment: number, digest: Uint8Array): Promise<Uint8Array> {
    const [start, end] = [segment, segment + 1].map(each => carriedOffset(this.#first, each))
    const { segmentBytes } = this.#carrier.layout
    const first = Math.floor(start / segmentBytes)
    const parts = range(Math.ceil(end / segmentBytes) - first).map(async i => {
      const at = (first + i) * segmentBytes
      return (await this.#payload(first + i)).subarray(Math.max(0, start - at), end - at)
    })
    const source = Buffer.concat(await Promise.all(parts))
    if (!sameBytes(sha256(source), digest.subarray(0, HASH_BYTES))) throw malformed('wider copy')
    return source
  }

  closeIdleStreams(): void {
    this.#payloads.clear()
    this.#carrier.closeIdleStreams()
  }

  #payload(number: number): Promise<Uint8Array> {
    const payload = this.#payloads.get(number) ?? this.#carrier.payload(number)
    this.#payloads.set(number, payload)
    return payload
  }
}
