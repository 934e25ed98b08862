// Puts each vault's history together from its heads, their pages, and what this peer has found and not yet written.
import { LRUCache } from 'lru-cache'
import { WeftError } from '../../../protocols/errors.ts'
import { bytesUpTo, fromCbor } from '../../../protocols/format/cbor.ts'
import { openChunk } from '../../../protocols/vault/chunk.ts'
import { latestHeads, type Head } from '../../../protocols/vault/head.ts'
import {
  headContent,
  historyPage,
  MAX_HISTORY_BYTES,
  mergeHistories,
  tagOf,
  type HeadContent,
  type History,
  type PageRef
} from '../../../protocols/vault/history.ts'
import type { VaultKeys } from '../../../protocols/vault/keys.ts'
import { KeyedLock } from '../../base/keyed-lock.ts'
import type { Database, Table } from '../../repo/database.ts'

const CACHED_FACTS = 400_000

/** A vault's history, and how it is stored. */
export interface Chronicle {
  history: History
  /** All that members keep, highest first. */
  heads: readonly Head[]
  /** What the latest heads carry themselves. */
  recent: History
  /** What this peer has learnt from notes and tombstones, and no head has yet. */
  found?: History
  pages: PageRef[]
  absorbed: string[]
  /** The pages that are named, and that this peer has not been able to read. */
  unread: PageRef[]
  /** A newer Weft has written a head that this one cannot open. */
  isNewerFormat: boolean
  /** Set while no head is of this era, and `history` is rebuilt from the notes: the old one's unread pages, and how many of its missing versions are left out. */
  rebuilt?: { unread: PageRef[]; forgotten: number }
}

async function unsealed(keys: VaultKeys, sealed: Uint8Array): Promise<Uint8Array> {
  let failure: unknown
  for (const { key } of keys.openers('history')) {
    try {
      return await openChunk(key, sealed, MAX_HISTORY_BYTES)
    } catch (error) {
      if (!(error instanceof WeftError) || error.code !== 'bad-format') throw error
      failure = error
    }
  }
  throw failure
}

export async function openPage(keys: VaultKeys, sealed: Uint8Array): Promise<History> {
  return fromCbor(historyPage, await unsealed(keys, sealed), 'history')
}

async function openHead(keys: VaultKeys, { value }: Head): Promise<HeadContent> {
  return fromCbor(headContent, await unsealed(keys, value.sealed), 'history')
}

export class Histories {
  /** Held, by vault ID, while a head is written. */
  readonly lock = new KeyedLock()
  /** By vault ID and locator. The writer of a vault thus needs no holder to know its history. */
  readonly #stored: Table<Uint8Array>
  readonly #pages = new LRUCache<string, History>({
    maxSize: CACHED_FACTS,
    sizeCalculation: ({ versions }) => versions.size + 10
  })
  /** A head may come before its era's secret, and that brings new keys. */
  readonly #opened = new WeakMap<Head, { keys: VaultKeys; opening: Promise<HeadContent> }>()
  readonly #found = new Map<string, History>()
  readonly #latest = new Map<string, Chronicle & { keys: VaultKeys }>()

  constructor(database: Database) {
    this.#stored = database.table('history-pages', bytesUpTo(Infinity))
  }

  /** It asks nobody, and gives the same object for as long as nothing changes. */
  async of(id: string, keys: VaultKeys, heads: readonly Head[]): Promise<Chronicle> {
    const [known, found] = [this.#latest.get(id), this.#found.get(id)]
    if (known?.heads === heads && known.keys === keys && known.found === found && known.unread.length === 0)
      return known

    let isNewerFormat = false
    const contents = []
    for (const head of latestHeads(heads).toReversed()) {
      const opened = this.#opened.get(head)
      const opening = opened?.keys === keys ? opened.opening : openHead(keys, head)
      this.#opened.set(head, { keys, opening })
      const content = await opening.catch((error: unknown) => {
        isNewerFormat ||= error instanceof WeftError && error.code === 'newer-format'
      })
      if (content !== undefined) contents.push(content)
    }
    const absorbed = [...new Set(contents.flatMap(content => content.absorbed))]
    const named = new Map(contents.flatMap(content => content.pages).map(page => [tagOf(page), page]))
    const pages = [...named].flatMap(([tag, page]) => (absorbed.includes(tag) ? [] : [page]))
    const read = await Promise.all(pages.map(page => this.page(id, keys, page)))
    const recent = mergeHistories(contents.map(content => content.recent))
    const history = mergeHistories([...read, recent, found].filter(part => part !== undefined))
    const unread = pages.filter((_, i) => read[i] === undefined)
    const chronicle = { history, heads, recent, found, pages, absorbed, unread, isNewerFormat, keys }
    this.#latest.set(id, chronicle)
    return chronicle
  }

  /** Returns undefined unless this peer has it. */
  async page(id: string, keys: VaultKeys, { locator }: Pick<PageRef, 'locator'>): Promise<History | undefined> {
    const known = this.#pages.get(locator)
    const sealed = known === undefined ? await this.#stored.get(`${id}-${locator}`).catch(() => undefined) : undefined
    const page = known ?? (sealed && (await openPage(keys, sealed).catch(() => undefined)))
    if (page !== undefined) this.#pages.set(locator, page)
    return page
  }

  async keepPage(id: string, { locator }: Pick<PageRef, 'locator'>, sealed: Uint8Array, page: History): Promise<void> {
    this.#pages.set(locator, page)
    await this.#stored.put(`${id}-${locator}`, sealed).catch(() => undefined)
  }

  async forgetPagesBut(id: string, pages: readonly PageRef[]): Promise<void> {
    for (const key of await this.#stored.keys())
      if (key.startsWith(id) && !pages.some(({ locator }) => key.endsWith(locator))) await this.#stored.delete(key)
  }

  /** For facts that can be found again. They hold at once, and the next head takes them along. */
  noteFound(id: string, facts: History): void {
    this.#found.set(id, mergeHistories([this.#found.get(id) ?? {}, facts]))
  }

  noteWritten(id: string, found: History | undefined): void {
    if (this.#found.get(id) === found) this.#found.delete(id)
  }
}
