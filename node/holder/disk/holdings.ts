import { EventEmitter } from 'node:events'
import { LRUCache } from 'lru-cache'
import { provenLocator } from '../../../protocols/format/access-proof.ts'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import { manifestDigest, mergeManifests, sameHeader, type Manifest } from '../../../protocols/format/manifest.ts'
import { shareIdOf } from '../../../protocols/format/slot-record.ts'
import type { Tombstone } from '../../../protocols/format/tombstone.ts'
import type { ShareName } from '../../../protocols/wire/presence.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import type { ShareRequest } from '../../../protocols/wire/read.ts'
import type { Environment } from '../../base/environment.ts'
import { KeyedLock } from '../../base/keyed-lock.ts'
import type { Database } from '../../repo/database.ts'
import { Confirmations } from './confirmations.ts'
import { roomFor, type Share, type ShareInfo, type ShareStore, type Upload } from './share-store.ts'
import { Tombstones } from './tombstones.ts'

/** Trimming reads every tombstone, so it is not done for each. */
const BURIALS_PER_TRIM = 10_000

/** Runs `write` if there is room for the manifest, and says whether there was. */
export type ManifestGate = (manifest: Manifest, write: () => Promise<void>) => Promise<boolean>

function signedBytesIn({ header, grant, records, pairings = [] }: Manifest): number {
  return [header, grant, ...records, ...pairings].reduce((sum, part) => sum + (part?.bytes.length ?? 0), 0)
}

interface HoldingsEvents {
  stored: [info: ShareInfo, generation: number]
  /** Of a repair, a grant or a confirmation. */
  news: [Manifest]
  /** Comes before either. */
  changed: [ObjectKey]
}

/** The objects that this peer holds shares of: their newest manifests, and the tombstones of deleted ones. */
export class Holdings extends EventEmitter<HoldingsEvents> {
  readonly store: ShareStore
  readonly tombstones: Tombstones
  readonly confirmations: Confirmations
  /** Those among the objects whose manifests have been read. */
  readonly #spares = new Set<ShareInfo>()
  readonly #manifests = new LRUCache<string, Manifest>({ maxSize: 2 * 1024 * 1024, sizeCalculation: signedBytesIn })
  /** With `max`, it would take all its memory at once. */
  readonly #digests = new LRUCache<string, string>({ maxSize: 20_000, sizeCalculation: () => 1 })
  readonly #lock = new KeyedLock()
  readonly #withRoomFor: ManifestGate
  #burials = 0

  constructor(store: ShareStore, database: Database, environment: Environment, withRoomFor: ManifestGate) {
    super()
    this.#withRoomFor = withRoomFor
    this.store = store
    this.tombstones = new Tombstones(database, environment.now)
    this.confirmations = new Confirmations(database)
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

  spareBytes(owner: string): number {
    return this.spares().reduce((sum, info) => sum + (info.owner === owner ? roomFor(info.bytes) : 0), 0)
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

  async tombstone(key: ObjectKey): Promise<Tombstone | undefined> {
    return await this.tombstones.get(key)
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
      if ((await this.tombstone(key)) !== undefined) throw new Refusal('deleted')
      const known = await this.#manifest(key)
      if (known !== undefined && !sameHeader(known, offered)) throw new Refusal('not-allowed')
      const manifest = known === undefined ? offered : mergeManifests(known, offered)
      const share = shareIdOf(offered.records[slot])
      // Shares are written once.
      if (shareIdOf(manifest.records[slot]) !== share || typeof this.find({ ...key, slot, share }) !== 'string')
        throw new Refusal('superseded')
      await makeRoom(manifest)
      const info = await upload.commit(manifest, slot)
      this.#remember(manifest)
      this.emit('stored', info, manifest.records[slot].value.generation)
    })
  }

  /**
   * Merges a checked manifest into the one on disk, as far as there is room. Returns what is then on disk,
   * or nothing if no share of the object is here.
   */
  async learn(offered: Manifest): Promise<Manifest | undefined> {
    const key = offered.header.value
    return await this.#lock.run(objectName(key), async () => {
      const known = await this.#manifest(key)
      if (this.sharesOf(key).length === 0) return undefined
      // Any keeper can add pairings, and they must not keep the records and the grant out.
      for (const news of [offered, { ...offered, pairings: undefined }]) {
        const manifest = known === undefined ? news : mergeManifests(known, news)
        if (manifest === known) break
        if (
          !(await this.#withRoomFor(manifest, async () => {
            await this.store.writeManifest(manifest)
          }))
        )
          continue
        this.#remember(manifest)
        this.emit('news', manifest)
        return manifest
      }
      return known
    })
  }

  /**
   * Takes the owner's word that these shares are right. What it has said before of a share that is here still holds.
   * Returns those of them that are here.
   */
  async confirm(key: ObjectKey, shares: readonly string[]): Promise<string[]> {
    return await this.#lock.run(objectName(key), async () => {
      const manifest = await this.#manifest(key)
      if (manifest === undefined) return []
      const here = this.sharesOf(key).map(info => info.share)
      const relevant = [...here, ...manifest.records.map(shareIdOf)]
      const said = new Set([...(await this.confirmations.of(key)), ...shares])
      await this.confirmations.set(
        key,
        [...said].filter(share => relevant.includes(share))
      )
      this.emit('changed', key)
      this.emit('news', manifest)
      return here.filter(share => shares.includes(share))
    })
  }

  /** Deletes an object on its owner's checked order. The shares go first, so that this works on a full disk. */
  async bury(tombstone: Tombstone): Promise<void> {
    const name = objectName(tombstone.value)
    await this.#lock.run(name, async () => {
      this.tombstones.hear(tombstone)
      const shares = this.sharesOf(tombstone.value)
      if (shares.length === 0) return
      for (const info of shares) await this.store.remove(info)
      this.#manifests.delete(name)
      await this.tombstones.keep(tombstone)
      await this.confirmations.forget(tombstone.value)
      if (++this.#burials % BURIALS_PER_TRIM === 0) await this.tombstones.trim()
    })
  }

  async drop(info: ShareInfo): Promise<void> {
    await this.#lock.run(objectName(info), async () => {
      await this.#remove(info)
    })
  }

  /** Drops a share only if `judged` is still the manifest here, and says whether it did. No news can come between. */
  async dropIfCurrent(info: ShareInfo, judged: Manifest): Promise<boolean> {
    return await this.#lock.run(objectName(info), async () => {
      const current = await this.#manifest(info)
      if (current === undefined || manifestDigest(current) !== manifestDigest(judged)) return false
      await this.#remove(info)
      return true
    })
  }

  async #remove(info: ShareInfo): Promise<void> {
    await this.store.remove(info)
    this.#manifests.delete(objectName(info))
    if (this.sharesOf(info).length === 0) await this.confirmations.forget(info)
  }

  async #manifest(key: ObjectKey): Promise<Manifest | undefined> {
    if (this.sharesOf(key).length === 0) return undefined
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
