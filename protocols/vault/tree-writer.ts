import { crc32 } from 'node:zlib'
import { nameToBytes } from '../format/names.ts'
import { bytesOfAttributes } from './attributes.ts'
import { encodeSpanPage, encodeTreePage, MAX_PAGE_ITEMS } from './pages.ts'
import { sizeOf, sizeOfPage, type Child, type ChunkRef, type Span, type TreeEntry, type TreePage } from './tree.ts'

/** A page ends after one item in this many. What decides is the item itself, so a change moves no other page's ends. */
const ITEMS_PER_PAGE = 256
const FULL_PAGE_BYTES = 256 * 1024
const SPANS_IN_ENTRY = 32
const ITEM_BYTES = 64

/** Stores a page as a chunk, or finds that it is stored already. */
export type StorePage = (plain: Uint8Array) => Promise<ChunkRef>

interface OpenPage<Item> {
  items: Item[]
  bytes: number
}

/** Builds a tree from entries that come in the order of their paths' bytes. */
export class TreeWriter {
  /** By pack: the sealed bytes that the tree refers to. */
  readonly usage = new Map<number, number>()
  readonly #store: StorePage
  readonly #salt: number
  #leaf: OpenPage<TreeEntry> = { items: [], bytes: 0 }
  /** By height, from 1. */
  readonly #inner: Array<OpenPage<Child>> = []
  #previous: Uint8Array = new Uint8Array(0)

  constructor(store: StorePage, salt: number) {
    this.#store = store
    this.#salt = salt
  }

  /** `entry` lists its chunks one by one. */
  async add(entry: TreeEntry): Promise<void> {
    await this.addStored(await this.withPagedSpans(entry))
  }

  /** For an entry of the tree that is being changed, whose chunks `usage` counts already. */
  async addStored(paged: TreeEntry): Promise<void> {
    const path = this.#next(paged.path)
    const metadataBytes = paged.metadata === undefined ? 0 : JSON.stringify(paged.metadata).length
    this.#leaf.items.push(paged)
    this.#leaf.bytes +=
      path.length + 3 * ((paged.target?.length ?? 0) + metadataBytes) + ITEM_BYTES * (1 + paged.spans.length)
    this.#leaf.bytes += bytesOfAttributes(paged.attributes)
    if (paged.stale !== undefined) this.#leaf.bytes += ITEM_BYTES + Buffer.byteLength(paged.stale.reason)
    if (this.#endsAt(this.#leaf, path, 0)) await this.#closeLeaf()
  }

  /** Takes over a whole page of that tree, if one of its height may begin here. Says whether it did. */
  async addStoredPage(child: Child, height: number): Promise<boolean> {
    if ([this.#leaf, ...this.#inner.slice(0, height)].some(open => open.items.length > 0)) return false
    this.#next(child.firstPath)
    await this.#append(child, height)
    return true
  }

  /** The same entry, with a long list of chunks moved out to pages. */
  async withPagedSpans(entry: TreeEntry): Promise<TreeEntry> {
    let { spans } = entry
    for (const { ref } of spans) if (ref !== undefined) this.#use(ref)
    for (let height = 1; spans.length > SPANS_IN_ENTRY; height++) spans = await this.#pageSpans(spans, height)
    return spans === entry.spans ? entry : { ...entry, spans }
  }

  /** The top page, which is not stored as a chunk. */
  async finish(): Promise<TreePage> {
    if (this.#inner.length === 0) return { height: 0, entries: this.#leaf.items }
    await this.#closeLeaf()
    for (let height = 1; height < this.#inner.length; height++) await this.#closeInner(height)
    return { height: this.#inner.length, children: this.#inner[this.#inner.length - 1].items }
  }

  #endsAt({ items, bytes }: OpenPage<unknown>, path: Uint8Array, height: number): boolean {
    if (items.length >= MAX_PAGE_ITEMS || bytes >= FULL_PAGE_BYTES) return true
    // A checksum is linear, so its bits are mixed: names that count up would otherwise end pages in a pattern.
    const hash = Math.imul(crc32(path, this.#salt) + height, 0x9e3779b1) >>> 0
    return items.length > 1 && hash < 2 ** 32 / ITEMS_PER_PAGE
  }

  async #closeLeaf(): Promise<void> {
    const { items: entries } = this.#leaf
    this.#leaf = { items: [], bytes: 0 }
    if (entries.length > 0) await this.#addChild({ height: 0, entries }, entries[0].path)
  }

  async #closeInner(height: number): Promise<void> {
    const { items: children } = this.#inner[height - 1]
    this.#inner[height - 1] = { items: [], bytes: 0 }
    if (children.length > 0) await this.#addChild({ height, children }, children[0].firstPath)
  }

  #next(path: string): Uint8Array {
    const bytes = nameToBytes(path)
    if (Buffer.compare(bytes, this.#previous) <= 0) throw new RangeError('entries must come in order')
    return (this.#previous = bytes)
  }

  async #addChild(page: TreePage, firstPath: string): Promise<void> {
    const ref = this.#use(await this.#store(encodeTreePage(page)))
    await this.#append({ firstPath, size: sizeOfPage(page), ref }, page.height)
  }

  async #append(child: Child, height: number): Promise<void> {
    while (this.#inner.length <= height) this.#inner.push({ items: [], bytes: 0 })
    const parent = this.#inner[height]
    const path = nameToBytes(child.firstPath)
    parent.items.push(child)
    parent.bytes += path.length + ITEM_BYTES
    if (this.#endsAt(parent, path, height + 1)) await this.#closeInner(height + 1)
  }

  async #pageSpans(spans: readonly Span[], height: number): Promise<Span[]> {
    const listings: Span[] = []
    let start = 0
    for (const [i, { ref }] of spans.entries()) {
      const length = i + 1 - start
      const ends =
        (length >= SPANS_IN_ENTRY && ref?.key[0] === 0) || length === MAX_PAGE_ITEMS || i === spans.length - 1
      if (!ends) continue
      const page = spans.slice(start, i + 1)
      listings.push({ size: sizeOf(page), height, ref: this.#use(await this.#store(encodeSpanPage(height, page))) })
      start = i + 1
    }
    return listings
  }

  #use(ref: ChunkRef): ChunkRef {
    this.usage.set(ref.pack, (this.usage.get(ref.pack) ?? 0) + ref.length)
    return ref
  }
}
