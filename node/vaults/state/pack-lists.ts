// Which packs each version or share needs, so that thousands of them can be judged without reading any. A version never
// changes, so a list is never out of date, and one that is absent or damaged is made again from its version.
import { LRUCache } from 'lru-cache'
import { z } from 'zod'
import { asBuffer } from '../../../protocols/format/bytes.ts'
import { bytesUpTo } from '../../../protocols/format/cbor.ts'
import { ignore } from '../../base/environment.ts'
import type { Database, Table } from '../../repo/database.ts'

const TAG_BYTES = 6
const MEMORY_BYTES = 64 * 1024 * 1024
const BYTES_PER_LIST = 300

/** The start of a pack's locator. Should two packs share one, both count as needed, which is the safe mistake. */
export function packTag(locator: string): number {
  return parseInt(locator.slice(0, 2 * TAG_BYTES), 16)
}

export class PackLists {
  /** The versions that could not be read when the holders were last asked, or of which some object was missing. */
  readonly unaccounted = new Set<string>()
  /** By the version's locator. A row's checksum does not cover its key, so the row repeats the key's start. */
  readonly #table: Table<{ of: number; tags: Uint8Array }>
  readonly #memory = new LRUCache<string, Float64Array>({
    maxSize: MEMORY_BYTES,
    sizeCalculation: tags => BYTES_PER_LIST + tags.byteLength
  })

  constructor(database: Database) {
    this.#table = database.table('pack-lists', z.object({ of: z.number(), tags: bytesUpTo(Infinity) }))
  }

  inMemory(locator: string): Float64Array | undefined {
    return this.#memory.get(locator)
  }

  async get(locator: string): Promise<Float64Array | undefined> {
    if (this.#memory.has(locator)) return this.#memory.get(locator)
    const row = await this.#table.get(locator).catch(ignore)
    if (row?.of !== packTag(locator)) return undefined
    const bytes = asBuffer(row.tags)
    const tags = new Float64Array(bytes.length / TAG_BYTES)
    for (let i = 0; i < tags.length; i++) tags[i] = bytes.readUIntBE(i * TAG_BYTES, TAG_BYTES)
    this.#memory.set(locator, tags)
    return tags
  }

  async set(locator: string, packLocators: readonly string[]): Promise<Float64Array> {
    const tags = Float64Array.from(packLocators, packTag)
    const bytes = Buffer.alloc(tags.length * TAG_BYTES)
    for (const [i, tag] of tags.entries()) bytes.writeUIntBE(tag, i * TAG_BYTES, TAG_BYTES)
    this.#memory.set(locator, tags)
    await this.#table.put(locator, { of: packTag(locator), tags: bytes }).catch(ignore)
    return tags
  }

  /** Drops the lists of the versions that are not among `locators`. */
  async keepOnly(locators: ReadonlySet<string>): Promise<void> {
    for (const locator of await this.#table.keys()) {
      if (locators.has(locator)) continue
      this.#memory.delete(locator)
      this.unaccounted.delete(locator)
      await this.#table.delete(locator)
    }
  }
}
