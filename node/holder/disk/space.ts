import { encodeManifest, type Manifest } from '../../../protocols/format/manifest.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import type { Config } from '../../repo/config.ts'
import type { Roster } from '../../swarm/membership/roster.ts'
import type { Holdings } from './holdings.ts'
import { honestManifestBytes } from './manifest-size.ts'
import { DISK_BLOCK_BYTES, roomFor } from './share-store.ts'

/** Space set aside for one upload. */
export interface Reservation {
  /** Refuses if the capacity, the owner's quota or the disk does not stretch that far. */
  claim: (bytes: number) => Promise<void>
  /** Like `claim`, for bytes that have arrived. More are likely to follow. */
  fill: (bytes: number) => Promise<void>
  /** Notes how much of it the disk already counts as used. */
  written: (bytes: number) => void
  release: () => void
}

/** An upload that outgrows its claim is given up to this much more, so that the disk is not asked for every piece. */
const HEADROOM_BYTES = 4 * 1024 * 1024

/**
 * Replaced shares count against a quota, but a repair overlooks this many quotas' worth, by who sends it. So no keeper
 * can shut the owner out.
 */
const QUOTAS_OF_REPLACED = { keeper: 1, owner: 2 }
/** A vault's history must be written when its quota is full. A thief can use this up too, so each retirement adds as much. */
const HISTORY_RESERVE_BYTES = 4 * 1024 * 1024
/** Retirements cost their member nothing. */
const MAX_HISTORY_RESERVES = 16

/** What lets a share go over the quota: a repair, by who sends it, or being part of a history. */
export type Privilege = keyof typeof QUOTAS_OF_REPLACED | 'history'

export function privilegeOf(isRepair: boolean, isHistory: boolean, isFromOwner: boolean): Privilege | undefined {
  if (isRepair) return isFromOwner ? 'owner' : 'keeper'
  return isHistory ? 'history' : undefined
}

/** Of one upload: written ≤ claimed, but for the checksums that a write adds. */
interface Tally {
  owner: string
  privilege?: Privilege
  claimed: number
  written: number
}

/**
 * Keeps the shares, their manifests and the uploads under way within the capacity, and each other member within its
 * quota. The bin counts in full, and nothing is ever evicted.
 */
export class Space {
  readonly #holdings: Holdings
  readonly #config: () => Config
  readonly #ownMember: string
  readonly #roster: Roster
  readonly #reservations = new Set<Tally>()

  constructor(holdings: Holdings, config: () => Config, ownMember: string, roster: Roster) {
    this.#holdings = holdings
    this.#config = config
    this.#ownMember = ownMember
    this.#roster = roster
  }

  usedBytes(owner?: string): number {
    return [...this.#reservations].reduce(
      (sum, each) => sum + (each.owner === (owner ?? each.owner) ? each.claimed : 0),
      this.#holdings.store.usedBytes(owner)
    )
  }

  async freeFor(owner: string, privilege?: Privilege): Promise<{ freeBytes: number; quotaBound: boolean }> {
    const diskFreeBytes = await this.#holdings.store.diskFreeBytes()
    const room = this.#room(diskFreeBytes)
    const allowance = this.#allowance(owner, diskFreeBytes, privilege)
    const most = Math.max(0, Math.min(room, allowance, this.#holdings.store.largestShareBytes()))
    return { freeBytes: most - (most % DISK_BLOCK_BYTES), quotaBound: allowance < room }
  }

  reserve(owner: string, privilege?: Privilege): Reservation {
    const tally = { owner, privilege, claimed: 0, written: 0 }
    this.#reservations.add(tally)
    return {
      claim: async bytes => {
        this.#claim(tally, roomFor(bytes), await this.#holdings.store.diskFreeBytes())
      },
      fill: async length => {
        const bytes = roomFor(length)
        if (bytes <= tally.claimed) return
        const diskFreeBytes = await this.#holdings.store.diskFreeBytes()
        this.#claim(tally, bytes, diskFreeBytes)
        this.#addHeadroom(tally, diskFreeBytes)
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
  async withRoomFor(manifest: Manifest, write: () => Promise<void>): Promise<boolean> {
    const { store } = this.#holdings
    const key = manifest.header.value
    const bytes = encodeManifest(manifest).length
    const growth = Math.max(0, roomFor(bytes) - roomFor(store.manifestFileBytes(key)))
    if (
      growth > 0 &&
      bytes > honestManifestBytes(manifest, this.#holdings.sharesOf(key), this.#roster.peers().length)
    ) {
      const diskFreeBytes = await store.diskFreeBytes()
      const room = Math.min(this.#room(diskFreeBytes), this.#allowance(key.owner, diskFreeBytes))
      if (growth > room) return false
    }
    const tally = { owner: key.owner, claimed: growth, written: 0 }
    this.#reservations.add(tally)
    await write().finally(() => this.#reservations.delete(tally))
    return true
  }

  #claim(tally: Tally, bytes: number, diskFreeBytes: number): void {
    const wanted = bytes - tally.claimed
    if (wanted <= 0) return
    if (bytes > this.#holdings.store.largestShareBytes()) throw new Refusal('no-space')
    if (wanted > this.#allowance(tally.owner, diskFreeBytes, tally.privilege)) throw new Refusal('over-quota')
    if (wanted > this.#room(diskFreeBytes)) throw new Refusal('no-space')
    tally.claimed = bytes
  }

  /** Only out of plenty, so that it is never what another upload lacks. */
  #addHeadroom(tally: Tally, diskFreeBytes: number): void {
    const headroom = Math.min(tally.claimed, HEADROOM_BYTES)
    const free = Math.min(this.#room(diskFreeBytes), this.#allowance(tally.owner, diskFreeBytes))
    const mayGrow = tally.claimed + headroom <= this.#holdings.store.largestShareBytes()
    if (mayGrow && free >= 16 * HEADROOM_BYTES) tally.claimed += headroom
  }

  #room(diskFreeBytes: number): number {
    const unwritten = this.#total(each => Math.max(0, each.claimed - each.written))
    return Math.min(
      diskFreeBytes - unwritten,
      this.#config().capacity - this.#holdings.store.usedBytes() - this.#total(each => each.claimed)
    )
  }

  /** On a disk smaller than the capacity, a share of the capacity could be all that there is. */
  #allowance(owner: string, diskFreeBytes: number, privilege?: Privilege): number {
    const { capacity, quota } = this.#config()
    const diskBytes = diskFreeBytes + this.#holdings.store.usedBytes() + this.#total(each => each.written)
    const most = quota(Math.min(capacity, diskBytes))
    return owner === this.#ownMember
      ? Infinity
      : most + this.#overlooked(owner, most, privilege) - this.usedBytes(owner)
  }

  #overlooked(owner: string, quotaBytes: number, privilege?: Privilege): number {
    if (privilege === undefined) return 0
    if (privilege !== 'history')
      return Math.min(QUOTAS_OF_REPLACED[privilege] * quotaBytes, this.#holdings.replacedBytes(owner))
    const reserves = Math.min(MAX_HISTORY_RESERVES, 1 + this.#roster.retirementsOf(owner).length)
    return reserves * HISTORY_RESERVE_BYTES + this.#overlooked(owner, quotaBytes, 'owner')
  }

  #total(measure: (tally: Tally) => number): number {
    return [...this.#reservations].reduce((sum, each) => sum + measure(each), 0)
  }
}
