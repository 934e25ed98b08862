import { EventEmitter } from 'node:events'
import { LRUCache } from 'lru-cache'
import { provenLocator } from '../../../protocols/format/access-proof.ts'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import {
  manifestDigest,
  mergeManifests,
  sameHeader,
  withRevival,
  type Manifest
} from '../../../protocols/format/manifest.ts'
import { shareIdOf } from '../../../protocols/format/slot-record.ts'
import { compareTurns, ends, type Tombstone } from '../../../protocols/format/tombstone.ts'
import { machineOf } from '../../../protocols/format/warrant.ts'
import type { ShareName } from '../../../protocols/wire/presence.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import type { ShareRequest } from '../../../protocols/wire/read.ts'
import { KeyedLock } from '../../base/keyed-lock.ts'
import type { Database } from '../../repo/database.ts'
import { unlessDiskFull } from '../../repo/full-disk.ts'
import type { Roster } from '../../swarm/membership/roster.ts'
import { Bin } from './bin.ts'
import { Confirmations, type Confirmation } from './confirmations.ts'
import {
  objectsAmong,
  roomOf,
  type BinnedShare,
  type Share,
  type ShareInfo,
  type ShareStore,
  type Upload
} from './share-store.ts'
import { Tombstones } from './tombstones.ts'

/** Trimming reads every tombstone, so it is not done for each. */
const BURIALS_PER_TRIM = 10_000

export interface HoldingsOptions {
  database: Database
  roster: Roster
  ownMember: string
  now: () => number
  /** Undefined while the clock is in doubt. */
  trustedTime: () => number | undefined
  /** Runs `write` if there is room for the manifest, and says whether there was. */
  withRoomFor: (manifest: Manifest, write: () => Promise<void>) => Promise<boolean>
}

/** Only the machine that wrote an object, and called it scrap from the start, can have it deleted at once. */
function skipsBin({ header }: Manifest, tombstone: Tombstone): boolean {
  return header.value.scrap === true && machineOf(header) === machineOf(tombstone)
}

function signedBytesIn({ header, grant, records, pairings = [] }: Manifest): number {
  return [header, grant, ...records, ...pairings].reduce((sum, part) => sum + (part?.bytes.length ?? 0), 0)
}

interface HoldingsEvents {
  stored: [info: ShareInfo, generation: number]
  /** Of a repair, a grant, a confirmation or a return from the bin. */
  news: [Manifest]
  /** Comes before either. */
  changed: [ObjectKey]
}

/** The objects that this peer holds shares of: their newest manifests, and the tombstones of deleted ones. */
export class Holdings extends EventEmitter<HoldingsEvents> {
  readonly store: ShareStore
  readonly bin: Bin
  readonly tombstones: Tombstones
  readonly confirmations: Confirmations
  /** Those among the objects whose manifests have been read. */
  readonly #spares = new Set<ShareInfo>()
  readonly #manifests = new LRUCache<string, Manifest>({ maxSize: 2 * 1024 * 1024, sizeCalculation: signedBytesIn })
  /** With `max`, it would take all its memory at once. */
  readonly #digests = new LRUCache<string, string>({ maxSize: 20_000, sizeCalculation: () => 1 })
  readonly #lock = new KeyedLock()
  readonly #options: HoldingsOptions
  #burials = 0

  constructor(store: ShareStore, options: HoldingsOptions) {
    super()
    const { database, roster, now, trustedTime } = options
    this.#options = options
    this.store = store
    this.bin = new Bin(this, this.#lock, trustedTime)
    this.tombstones = new Tombstones(database, roster, now)
    this.confirmations = new Confirmations(database, roster)
  }

  /** A peer that cannot reach its shares says so, and does not call them lost. */
  async requireAvailable(): Promise<void> {
    if ((await this.store.problem()) !== undefined) throw new Refusal('unavailable')
  }

  sharesOf({ locator, owner }: ObjectKey): ShareInfo[] {
    return this.store.under(locator).filter(info => info.owner === owner)
  }

  /** The shares here that the manifest no longer names. */
  supersededIn({ header, records }: Manifest): ShareInfo[] {
    return this.sharesOf(header.value).filter(
      ({ slot, share }) => slot >= records.length || shareIdOf(records[slot]) !== share
    )
  }

  spares(): ShareInfo[] {
    for (const info of this.#spares) if (!this.store.under(info.locator).includes(info)) this.#spares.delete(info)
    return [...this.#spares]
  }

  /** The room that an owner's replaced shares take, as spares and in the bin. */
  replacedBytes(owner: string): number {
    return roomOf(this.spares().filter(info => info.owner === owner)) + this.store.usage(owner).replacedBytes
  }

  /** The share, or why it is not here: `stale` if another share stands in its slot. */
  find(name: ShareName): ShareInfo | 'lost' | 'stale' {
    const inSlot = this.sharesOf(name).filter(info => info.slot === name.slot)
    return inSlot.find(info => info.share === name.share) ?? (inSlot.length > 0 ? 'stale' : 'lost')
  }

  /** Opens a share for the length of `use`, or refuses. */
  async withShare<T>(name: ShareName, use: (share: Share, info: ShareInfo) => Promise<T>): Promise<T> {
    await this.requireAvailable()
    const info = this.find(name)
    if (typeof info === 'string') throw new Refusal((await this.tombstone(name)) === undefined ? info : 'deleted')
    const share = await this.store.open(info)
    if (share === undefined) throw new Refusal('lost')
    try {
      return await use(share, info)
    } finally {
      await share.close()
    }
  }

  async manifest(key: ObjectKey): Promise<Manifest | undefined> {
    return await this.#lock.run(objectName(key), async () => await this.#manifest(key))
  }

  async digest(key: ObjectKey): Promise<string | undefined> {
    if (this.sharesOf(key).length === 0) return undefined
    return (
      this.#digests.get(objectName(key)) ??
      (await this.#lock.run(objectName(key), async () => {
        const manifest = await this.#manifest(key)
        if (manifest !== undefined) this.#digests.set(objectName(key), manifestDigest(manifest))
        return this.#digests.get(objectName(key))
      }))
    )
  }

  /** The tombstone that is in force here, if one is. */
  async tombstone(key: ObjectKey): Promise<Tombstone | undefined> {
    return await this.#lock.run(objectName(key), async () => await this.#tombstone(key))
  }

  /** The names in the bin show it too, should the tombstone be lost. */
  async isDeleted(key: ObjectKey): Promise<boolean> {
    return await this.#lock.run(objectName(key), async () => await this.#isDeleted(key))
  }

  /**
   * Gives an upload its place as the share of `slot`, unless the object or that record is already out of date.
   * The share carries all that is known here, which may be more than was offered: `makeRoom` may refuse that.
   */
  async commit(
    upload: Upload,
    offered: Manifest,
    slot: number,
    makeRoom: (carried: Manifest) => Promise<void>
  ): Promise<void> {
    const key = offered.header.value
    await this.#lock.run(objectName(key), async () => {
      await this.#restoreFor(offered)
      if (await this.#isDeleted(key)) throw new Refusal('deleted')
      const known = await this.#known(key)
      if (known !== undefined && !sameHeader(known, offered)) throw new Refusal('not-allowed')
      const manifest = known === undefined ? offered : mergeManifests(known, offered)
      const share = shareIdOf(offered.records[slot])
      // Shares are written once.
      if (shareIdOf(manifest.records[slot]) !== share || this.#filesOf(key).some(info => info.share === share))
        throw new Refusal('superseded')
      await makeRoom(manifest)
      const info = await upload.commit(manifest, slot)
      this.#remember(manifest)
      this.emit('stored', info, manifest.records[slot].value.generation)
    })
  }

  /**
   * Merges a checked manifest into the one on disk, as far as there is room, and takes from the bin what it calls for.
   * Returns what is then on disk, or nothing if the object has no share here outside the bin.
   */
  async learn(offered: Manifest): Promise<Manifest | undefined> {
    return await this.#lock.run(objectName(offered.header.value), async () => {
      await this.#restoreFor(offered)
      return await this.#merge(offered)
    })
  }

  /**
   * Takes the owner's word that these shares are right. What it has said before of a share that is here still holds.
   * Returns those of them that are here.
   */
  async confirm(key: ObjectKey, word: Confirmation): Promise<string[]> {
    return await this.#lock.run(objectName(key), async () => {
      const manifest = await this.#manifest(key)
      if (manifest === undefined) return []
      const here = this.sharesOf(key).map(info => info.share)
      await this.confirmations.add(key, word, [...here, ...manifest.records.map(shareIdOf)])
      this.emit('changed', key)
      this.emit('news', manifest)
      return here.filter(share => word.shares.includes(share))
    })
  }

  /**
   * Puts an object in the bin on its owner's checked order, and says whether that order counts. On a full disk, the names
   * in the bin are all that shows it.
   */
  async bury(tombstone: Tombstone): Promise<boolean> {
    const key = tombstone.value
    return await this.#lock.run(objectName(key), async () => {
      const known = await this.#known(key)
      if (!ends(tombstone, known) || this.#options.roster.isByRetired(tombstone, key.owner)) return false
      this.tombstones.hear(tombstone)
      if (this.#filesOf(key).length === 0) return true
      for (const info of this.sharesOf(key))
        await (known !== undefined && skipsBin(known, tombstone) ? this.#remove(info) : this.bin.take(info, false))
      await this.tombstones.keep(tombstone).catch(unlessDiskFull)
      if (++this.#burials % BURIALS_PER_TRIM === 0) await this.tombstones.trim()
      return true
    })
  }

  /** Deletes a share for good. */
  async drop(info: ShareInfo): Promise<void> {
    await this.#lock.run(objectName(info), async () => {
      await this.#remove(info)
    })
  }

  /** Bins a replaced share only if `judged` is still the manifest here, and says whether it did. No news can come between. */
  async binIfCurrent(info: ShareInfo, judged: Manifest): Promise<boolean> {
    return await this.#lock.run(objectName(info), async () => {
      const current = await this.#manifest(info)
      if (current === undefined || manifestDigest(current) !== manifestDigest(judged)) return false
      await this.bin.take(info, true)
      return true
    })
  }

  /** After a retirement: the machine may have had good shares replaced by garbage, so they are spares again. */
  async restoreReplaced(owner: string): Promise<void> {
    if (this.#isRevoked(owner)) return
    for (const key of this.#objectsOf(each => each === owner)) {
      await this.#lock.run(objectName(key), async () => {
        const binned = this.store.binnedOf(key)
        if (binned.length > 0 && !(await this.#isDeleted(key))) await this.#restore(key, binned)
        this.emit('changed', key)
      })
    }
  }

  async binRevoked(): Promise<void> {
    for (const key of this.#objectsOf(owner => this.#isRevoked(owner))) {
      await this.#lock.run(objectName(key), async () => {
        for (const info of this.sharesOf(key)) await this.bin.take(info, false)
      })
    }
  }

  /** Deletes for good all that revoked members have here. Returns the room that this frees. */
  async emptyRevoked(): Promise<number> {
    await this.binRevoked()
    return await this.bin.empty(
      this.#objectsOf(owner => this.#isRevoked(owner)),
      () => true
    )
  }

  /** A member that is revoked keeps what it has on its own disk. */
  #isRevoked(owner: string): boolean {
    return owner !== this.#options.ownMember && this.#options.roster.isRevoked({ member: owner })
  }

  #objectsOf(isWanted: (owner: string) => boolean): ObjectKey[] {
    const owners = new Set(this.store.owners().filter(isWanted))
    if (owners.size === 0) return []
    return objectsAmong([...this.store.all(), ...this.store.binned()].filter(({ owner }) => owners.has(owner)))
  }

  #filesOf(key: ObjectKey): ShareInfo[] {
    return [...this.sharesOf(key), ...this.store.binnedOf(key)]
  }

  async #tombstone(key: ObjectKey): Promise<Tombstone | undefined> {
    if (this.#wasBinnedAsDeleted(key)) return (await this.tombstones.get(key).catch(unlessDiskFull)) ?? undefined
    const tombstone = await this.tombstones.get(key)
    return tombstone !== undefined && ends(tombstone, await this.#known(key)) ? tombstone : undefined
  }

  #wasBinnedAsDeleted(key: ObjectKey): boolean {
    return this.sharesOf(key).length === 0 && this.store.binnedOf(key).some(info => !info.replaced)
  }

  async #isDeleted(key: ObjectKey): Promise<boolean> {
    return this.#wasBinnedAsDeleted(key) || (await this.#tombstone(key)) !== undefined
  }

  /** Whether a manifest has a revival that outranks all that is known here. */
  async #revives({ header: { value: key }, revival }: Manifest): Promise<boolean> {
    if (revival === undefined || this.#options.roster.isByRetired(revival, key.owner)) return false
    const tombstone = await this.#tombstone(key)
    if (tombstone !== undefined) return !ends(tombstone, { revival })
    const before = (await this.#known(key))?.revival
    return before === undefined || compareTurns(revival, before) > 0
  }

  /**
   * A revival brings back all of an object's shares. A newer grant can also make a replaced share its slot's own again.
   * The shares come first and the tombstone goes last, so that whatever a crash leaves undone is done by a repeat.
   */
  async #restoreFor(offered: Manifest): Promise<void> {
    const key = offered.header.value
    if (this.#isRevoked(key.owner)) return
    const binned = this.store.binnedOf(key)
    if (await this.#revives(offered)) {
      await this.#restore(key, binned)
      await this.#merge(offered)
      await this.tombstones.forget(key)
    } else if (binned.length > 0 && !(await this.#isDeleted(key))) {
      const current = mergeManifests((await this.#known(key)) ?? offered, offered).records.map(shareIdOf)
      await this.#restore(
        key,
        binned.filter(info => current.includes(info.share))
      )
    }
  }

  async #restore(key: ObjectKey, shares: readonly BinnedShare[]): Promise<void> {
    for (const info of shares)
      if (!this.sharesOf(key).some(live => live.share === info.share)) await this.store.restore(info)
    const manifest = shares.length === 0 ? undefined : await this.#manifest(key)
    if (manifest === undefined) return
    this.#remember(manifest)
    this.emit('news', manifest)
  }

  async #merge(offered: Manifest): Promise<Manifest | undefined> {
    const key = offered.header.value
    const known = await this.#manifest(key)
    if (this.sharesOf(key).length === 0) return undefined
    const revived = known && withRevival(known, offered.revival)
    // Any keeper can add pairings, and they must not keep the records and the grant out. Nothing may keep a revival out.
    for (const news of [offered, { ...offered, pairings: undefined }, revived ?? offered]) {
      const manifest = revived === undefined ? news : mergeManifests(revived, news)
      if (manifest === known) break
      if (!(await this.#options.withRoomFor(manifest, () => this.store.writeManifest(manifest)))) continue
      this.#remember(manifest)
      this.emit('news', manifest)
      return manifest
    }
    return known
  }

  async #remove(info: ShareInfo): Promise<void> {
    await this.store.remove(info)
    this.#manifests.delete(objectName(info))
    if (this.#filesOf(info).length === 0) await this.confirmations.forget(info)
  }

  async #manifest(key: ObjectKey): Promise<Manifest | undefined> {
    return this.sharesOf(key).length === 0 ? undefined : await this.#known(key)
  }

  /** The manifest, even if all the shares are in the bin. */
  async #known(key: ObjectKey): Promise<Manifest | undefined> {
    if (this.#filesOf(key).length === 0) return undefined
    const cached = this.#manifests.get(objectName(key))
    const manifest = cached ?? (await this.store.readManifest(key))
    if (manifest !== undefined && cached === undefined) this.#cache(manifest)
    return manifest
  }

  #cache(manifest: Manifest): void {
    this.#manifests.set(objectName(manifest.header.value), manifest)
    for (const info of this.sharesOf(manifest.header.value)) this.#spares.delete(info)
    for (const info of this.supersededIn(manifest)) this.#spares.add(info)
  }

  #remember(manifest: Manifest): void {
    this.#cache(manifest)
    this.#digests.delete(objectName(manifest.header.value))
    this.emit('changed', manifest.header.value)
  }
}

/** The share that a request names, if `peer` has shown that it knows the object's access key. */
export function requestedShare({ proof, owner, slot, share }: ShareRequest, peer: string): ShareName {
  const locator = provenLocator(proof, peer)
  if (locator === undefined) throw new Refusal('not-allowed')
  return { locator, owner, slot, share }
}
