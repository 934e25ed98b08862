import { encodeManifest, type Manifest } from '../../../protocols/format/manifest.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import type { Environment } from '../../base/environment.ts'
import { DAY_MS, HOUR_MS } from '../../base/units.ts'
import type { Config } from '../../repo/config.ts'
import type { Holdings } from './holdings.ts'
import { honestManifestBytes } from './manifest-size.ts'
import { DISK_BLOCK_BYTES, roomFor, type ShareInfo } from './share-store.ts'

/** Space set aside for one upload. */
export interface Reservation {
  /**
   * Refuses if the capacity, the owner's quota or the disk does not stretch that far. Anyone can claim a size, so it
   * evicts nothing.
   */
  claim: (bytes: number) => Promise<void>
  /** Like `claim`, for bytes that have arrived: lapsed shares make way for them if need be. */
  fill: (bytes: number) => Promise<void>
  /** Notes how much of it the disk already counts as used. */
  written: (bytes: number) => void
  release: () => void
}

/** An upload that outgrows its claim is given up to this much more, so that the disk is not asked for every piece. */
const HEADROOM_BYTES = 4 * 1024 * 1024

/** Who sends a rebuilt share. */
export type Repairer = keyof typeof QUOTAS_OF_SPARES
/** Spares count against a quota, but a repair overlooks this many quotas' worth. So no keeper can shut the owner out. */
const QUOTAS_OF_SPARES = { keeper: 1, owner: 2 }

/** Of one upload: written ≤ arrived ≤ claimed, but for the checksums that a write adds. */
interface Tally {
  owner: string
  repairer?: Repairer
  claimed: number
  arrived: number
  written: number
  /** Whether its claim counted on the place of lapsed shares. */
  borrows: boolean
}

/**
 * Keeps the shares, their manifests and the uploads under way within the capacity, and each other member within its
 * quota.
 */
export class Space {
  readonly #holdings: Holdings
  readonly #config: () => Config
  readonly #ownMember: string
  readonly #environment: Environment
  readonly #reservations = new Set<Tally>()
  readonly #startedAt: number

  constructor(holdings: Holdings, config: () => Config, ownMember: string, environment: Environment) {
    this.#holdings = holdings
    this.#config = config
    this.#ownMember = ownMember
    this.#environment = environment
    this.#startedAt = environment.now()
  }

  usedBytes(owner?: string): number {
    return [...this.#reservations].reduce(
      (sum, each) => sum + (each.owner === (owner ?? each.owner) ? each.claimed : 0),
      this.#holdings.store.usedBytes(owner)
    )
  }

  /** Shares whose leases have lapsed count as free space. */
  async freeFor(owner: string, repairer?: Repairer): Promise<{ freeBytes: number; quotaBound: boolean }> {
    const diskFreeBytes = await this.#holdings.store.diskFreeBytes()
    const room = this.#room(diskFreeBytes, 'claimed') + this.#freedBy(this.#lapsed())
    const allowance = this.#allowance(owner, diskFreeBytes, repairer)
    const most = Math.max(0, Math.min(room, allowance, this.#holdings.store.largestShareBytes()))
    return { freeBytes: most - (most % DISK_BLOCK_BYTES), quotaBound: allowance < room }
  }

  reserve(owner: string, repairer?: Repairer): Reservation {
    const tally = { owner, repairer, claimed: 0, arrived: 0, written: 0, borrows: false }
    this.#reservations.add(tally)
    return {
      claim: async bytes => {
        this.#claim(tally, roomFor(bytes), await this.#holdings.store.diskFreeBytes())
      },
      fill: async length => {
        const bytes = roomFor(length)
        // While every claim has room of its own, there is no need to ask the disk for each piece.
        if (bytes <= tally.claimed && this.#total(each => Number(each.borrows)) === 0) {
          tally.arrived = bytes
          return
        }
        const diskFreeBytes = await this.#holdings.store.diskFreeBytes()
        if (bytes > tally.claimed) {
          this.#claim(tally, bytes, diskFreeBytes)
          this.#addHeadroom(tally, diskFreeBytes)
        }
        tally.arrived = bytes
        const short = -this.#room(diskFreeBytes, 'arrived')
        const lapsed = short > 0 ? this.#lapsed() : []
        // A lease may have been renewed since the claim.
        if (tally.borrows && short > this.#freedBy(lapsed)) throw new Refusal('no-space')
        await this.#evict(lapsed, short)
      },
      written: bytes => {
        tally.written = bytes
      },
      release: () => {
        this.#reservations.delete(tally)
      }
    }
  }

  /**
   * Runs `write`, which stores this manifest, unless there is no room for it. A full holder must still hear of repairs
   * and of keepers, so one that is no larger than those can make it is always written, and counts all the same.
   */
  async withRoomFor(manifest: Manifest, members: number, write: () => Promise<void>): Promise<boolean> {
    const { store } = this.#holdings
    const key = manifest.header.value
    const bytes = encodeManifest(manifest).length
    const growth = Math.max(0, roomFor(bytes) - roomFor(store.manifestFileBytes(key)))
    if (growth > 0 && bytes > honestManifestBytes(manifest, this.#holdings.sharesOf(key), members)) {
      const diskFreeBytes = await store.diskFreeBytes()
      const room = Math.min(this.#room(diskFreeBytes, 'claimed'), this.#allowance(key.owner, diskFreeBytes))
      if (growth > room) return false
    }
    const tally = { owner: key.owner, claimed: growth, arrived: growth, written: 0, borrows: false }
    this.#reservations.add(tally)
    await write().finally(() => this.#reservations.delete(tally))
    return true
  }

  #claim(tally: Tally, bytes: number, diskFreeBytes: number): void {
    const wanted = bytes - tally.claimed
    if (wanted <= 0) return
    if (bytes > this.#holdings.store.largestShareBytes()) throw new Refusal('no-space')
    if (wanted > this.#allowance(tally.owner, diskFreeBytes, tally.repairer)) throw new Refusal('over-quota')
    const room = this.#room(diskFreeBytes, 'claimed')
    if (wanted > room && wanted > room + this.#freedBy(this.#lapsed())) throw new Refusal('no-space')
    tally.claimed = bytes
    tally.borrows ||= wanted > room
  }

  /** Only out of plenty, so that it is never what another upload lacks. */
  #addHeadroom(tally: Tally, diskFreeBytes: number): void {
    const headroom = Math.min(tally.claimed, HEADROOM_BYTES)
    const free = Math.min(this.#room(diskFreeBytes, 'claimed'), this.#allowance(tally.owner, diskFreeBytes))
    const mayGrow = tally.claimed + headroom <= this.#holdings.store.largestShareBytes()
    if (mayGrow && free >= 16 * HEADROOM_BYTES) tally.claimed += headroom
  }

  /** Negative if the uploads, by this measure, need the place of lapsed shares. */
  #room(diskFreeBytes: number, measure: 'claimed' | 'arrived'): number {
    const unwritten = this.#total(each => Math.max(0, each[measure] - each.written))
    return Math.min(
      diskFreeBytes - unwritten,
      this.#config().capacity - this.#holdings.store.usedBytes() - this.#total(each => each[measure])
    )
  }

  /** On a disk smaller than the capacity, a share of the capacity could be all that there is. */
  #allowance(owner: string, diskFreeBytes: number, repairer?: Repairer): number {
    const { capacity, quota } = this.#config()
    const diskBytes = diskFreeBytes + this.#holdings.store.usedBytes() + this.#total(each => each.written)
    const most = quota(Math.min(capacity, diskBytes))
    const overlooked = repairer ? Math.min(QUOTAS_OF_SPARES[repairer] * most, this.#holdings.spareBytes(owner)) : 0
    return owner === this.#ownMember ? Infinity : most + overlooked - this.usedBytes(owner)
  }

  #total(measure: (tally: Tally) => number): number {
    return [...this.#reservations].reduce((sum, each) => sum + measure(each), 0)
  }

  /** A manifest file goes with the last share of its object. */
  #freedBy(shares: readonly ShareInfo[]): number {
    const holdings = this.#holdings
    return shares.reduce((sum, info) => {
      const manifestBytes = holdings.sharesOf(info).length === 1 ? holdings.store.manifestFileBytes(info) : 0
      return sum + roomFor(info.bytes) + roomFor(manifestBytes)
    }, 0)
  }

  /**
   * Longest lapsed first. A clock may jump by days, and a peer that was off must first give keepers the time to renew.
   */
  #lapsed(): ShareInfo[] {
    const { lease } = this.#config()
    const now = this.#environment.now()
    if (now - this.#startedAt < Math.min(HOUR_MS, lease / 10)) return []
    const cutoff = now - lease - Math.min(3 * DAY_MS, lease / 10)
    return this.#holdings.store
      .all()
      .filter(info => info.renewedAt < cutoff && info.owner !== this.#ownMember)
      .sort((a, b) => a.renewedAt - b.renewedAt)
  }

  async #evict(lapsed: readonly ShareInfo[], bytes: number): Promise<void> {
    for (const info of lapsed) {
      if (bytes <= 0) return
      bytes -= this.#freedBy([info])
      await this.#holdings.drop(info)
      this.#environment.log.info({ locator: info.locator, slot: info.slot }, 'evicted a share whose lease had lapsed')
    }
  }
}
