// A share that a holder is told to drop, for whatever reason, is set aside for 30 days. It is not served meanwhile, but it
// keeps its room, so nobody can push it out. Only the owner's member key and the holder's own operator can shorten that.
// `Holdings` decides what comes in and what goes back. This is what is in there, and how it ends.
import { EventEmitter } from 'node:events'
import pMap from 'p-map'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import type { Manifest } from '../../../protocols/format/manifest.ts'
import type { Tombstone } from '../../../protocols/format/tombstone.ts'
import type { BinRow } from '../../../protocols/wire/bin.ts'
import type { KeyedLock } from '../../base/keyed-lock.ts'
import type { Confirmations } from './confirmations.ts'
import { objectsAmong, roomFor, roomOf, type BinnedShare, type ShareInfo, type ShareStore } from './share-store.ts'

const AT_ONCE = 8

interface Holdings {
  store: ShareStore
  confirmations: Confirmations
  sharesOf: (key: ObjectKey) => ShareInfo[]
  tombstone: (key: ObjectKey) => Promise<Tombstone | undefined>
  isDeleted: (key: ObjectKey) => Promise<boolean>
}

/** A share that has no date yet counts as new. */
export function ageOf({ binnedAt }: BinnedShare, now: number): number {
  return Math.max(0, Math.floor(now - (binnedAt ?? now)))
}

export class Bin extends EventEmitter<{ undated: [] }> {
  readonly #holdings: Holdings
  /** By object. */
  readonly #lock: KeyedLock
  /** Undefined while the clock is in doubt. */
  readonly #trustedTime: () => number | undefined

  constructor(holdings: Holdings, lock: KeyedLock, trustedTime: () => number | undefined) {
    super()
    this.#holdings = holdings
    this.#lock = lock
    this.#trustedTime = trustedTime
  }

  /** The caller has the object's lock. */
  async take(info: ShareInfo, replaced: boolean): Promise<void> {
    const binnedAt = this.#trustedTime()
    await this.#holdings.store.bin(info, { replaced, binnedAt })
    if (binnedAt === undefined) this.emit('undated')
  }

  /** Of an object that has been deleted, and of which shares are in here. */
  async manifest(key: ObjectKey): Promise<Manifest | undefined> {
    const { store } = this.#holdings
    if (store.binnedOf(key).length === 0 || !(await this.#holdings.isDeleted(key))) return undefined
    return await this.#lock.run(objectName(key), async () => await store.readManifest(key))
  }

  async *rowsOf(owner: string, now: number): AsyncGenerator<BinRow> {
    const holdings = this.#holdings
    for (const key of objectsAmong(holdings.store.binned().filter(info => info.owner === owner))) {
      const tombstone = await holdings.tombstone(key)
      const replaced = tombstone !== undefined || (await holdings.isDeleted(key)) ? undefined : true
      const shares = holdings.store.binnedOf(key)
      if (shares.length === 0) continue
      const ageMs = Math.min(...shares.map(info => ageOf(info, now)))
      yield { locator: key.locator, bytes: this.#freedBy(key, shares), ageMs, replaced, tombstone }
    }
  }

  async redate(dateFor: (binnedAt: number | undefined) => number | undefined): Promise<void> {
    const { store } = this.#holdings
    const changing = store.binned().filter(({ binnedAt }) => dateFor(binnedAt) !== binnedAt)
    await this.#forEach(objectsAmong(changing), async key => {
      for (const info of store.binnedOf(key)) {
        const binnedAt = dateFor(info.binnedAt)
        if (binnedAt !== info.binnedAt) await store.bin(info, { replaced: info.replaced, binnedAt })
      }
    })
  }

  /** Deletes for good those shares of these objects that `mayGo`. Returns the room that this frees. */
  async empty(
    keys: readonly ObjectKey[],
    mayGo: (info: BinnedShare) => boolean,
    signal?: AbortSignal
  ): Promise<number> {
    const holdings = this.#holdings
    let freedBytes = 0
    await this.#forEach(keys, async key => {
      signal?.throwIfAborted()
      const shares = holdings.store.binnedOf(key).filter(mayGo)
      if (shares.length === 0) return
      freedBytes += this.#freedBy(key, shares)
      for (const info of shares) await holdings.store.remove(info)
      if (this.#countOf(key) === 0) await holdings.confirmations.forget(key)
    })
    return freedBytes
  }

  #countOf(key: ObjectKey): number {
    return this.#holdings.sharesOf(key).length + this.#holdings.store.binnedOf(key).length
  }

  /** A manifest file goes with the last share of its object. */
  #freedBy(key: ObjectKey, shares: readonly BinnedShare[]): number {
    const manifestBytes = shares.length === this.#countOf(key) ? this.#holdings.store.manifestFileBytes(key) : 0
    return roomOf(shares) + roomFor(manifestBytes)
  }

  async #forEach(keys: readonly ObjectKey[], work: (key: ObjectKey) => Promise<void>): Promise<void> {
    await pMap(keys, key => this.#lock.run(objectName(key), () => work(key)), { concurrency: AT_ONCE })
  }
}
