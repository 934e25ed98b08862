import { LRUCache } from 'lru-cache'
import { isLoss } from '../../../protocols/errors.ts'
import { toHex } from '../../../protocols/format/bytes.ts'
import type { ContentId } from '../../../protocols/format/content-id.ts'
import { childController } from '../../base/waiting.ts'
import type { Method } from '../../contract/content.ts'
import { ObjectReader } from '../../objects/read/object-reader.ts'
import type { Scrutiny } from '../../objects/read/segment-reader.ts'
import type { PackContext } from './context.ts'

const OPEN_PACKS = 256
/** Holders limit the streams of one member, so only this many packs keep theirs between two segments. */
const PACKS_WITH_STREAMS = 12

interface OpenPack {
  reader: Promise<ObjectReader>
  close: () => void
}

/** Verified bytes of any number of packs, each of which is looked up when it is first needed. */
export class PackReaders {
  readonly liars = new Set<string>()
  method: Method = 'none'
  readonly #context: PackContext
  readonly #scrutiny: Scrutiny
  readonly #open = new LRUCache<string, OpenPack>({ max: OPEN_PACKS, dispose: pack => pack.close() })
  readonly #streaming = new LRUCache<ObjectReader, true>({
    max: PACKS_WITH_STREAMS,
    dispose: (_, reader, reason) => reason === 'evict' && reader.closeIdleStreams()
  })
  /** By ID: each pack gets one more try. */
  readonly #revivals = new Map<string, Promise<boolean>>()

  constructor(context: PackContext, scrutiny: Scrutiny) {
    this.#context = context
    this.#scrutiny = { checkAll: scrutiny.checkAll, tolerate: scrutiny.tolerate, sparing: true }
  }

  async read(id: ContentId, start: number, end: number): Promise<Uint8Array> {
    const { revivePack, signal } = this.#context
    return await this.#read(id, start, end).catch(async (error: unknown) => {
      if (!isLoss(error) || revivePack === undefined) throw error
      const name = toHex(id)
      const reviving =
        this.#revivals.get(name) ??
        revivePack(id, signal).then(
          isBack => isBack && this.#open.delete(name),
          () => false
        )
      this.#revivals.set(name, reviving)
      if (!(await reviving)) throw error
      return await this.#read(id, start, end)
    })
  }

  async #read(id: ContentId, start: number, end: number): Promise<Uint8Array> {
    const reader = await this.#readerOf(id)
    const parts = []
    for await (const part of reader.data(start, Math.min(end, reader.dataBytes))) parts.push(part)
    this.#streaming.set(reader, true)
    if (this.liars.size === 0) this.method = reader.method
    for (const liar of reader.liars) this.liars.add(liar)
    return parts.length === 1 ? parts[0] : Buffer.concat(parts)
  }

  async #readerOf(id: ContentId): Promise<ObjectReader> {
    const known = this.#open.get(toHex(id))
    if (known !== undefined) return await known.reader
    const controller = childController(this.#context.signal)
    const reader = ObjectReader.open({ ...this.#context, signal: controller.signal }, id, this.#scrutiny)
    this.#open.set(toHex(id), { reader, close: () => controller.abort() })
    return await reader
  }
}
