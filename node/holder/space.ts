import { Refusal } from '../../protocols/wire/protocol.ts'
import type { Environment } from '../base/environment.ts'
import { DAY_MS, HOUR_MS } from '../base/units.ts'
import type { Config } from '../repo/config.ts'
import type { Holdings } from './holdings.ts'
import type { ShareInfo } from './share-store.ts'

/** Space set aside for one upload. */
export interface Reservation {
  /** Refuses if the capacity, the owner's quota or the disk does not stretch that far. */
  growTo: (bytes: number) => Promise<void>
  /** Notes how much of it the disk already counts as used. */
  written: (bytes: number) => void
  release: () => void
}

function bytesOf (shares: readonly ShareInfo[]): number {
  return shares.reduce((sum, info) => sum + info.bytes, 0)
}

/** Keeps the shares and the uploads under way within the capacity, and each other member within its quota. */
export class Space {
  readonly #holdings: Holdings
  readonly #config: () => Config
  readonly #ownMember: string
  readonly #environment: Environment
  readonly #reservations = new Set<{ owner: string, bytes: number, written: number }>()
  readonly #startedAt: number

  constructor (holdings: Holdings, config: () => Config, ownMember: string, environment: Environment) {
    this.#holdings = holdings
    this.#config = config
    this.#ownMember = ownMember
    this.#environment = environment
    this.#startedAt = environment.now()
  }

  usedBytes (owner?: string): number {
    return [...this.#reservations].reduce((sum, each) => sum + (each.owner === (owner ?? each.owner) ? each.bytes : 0), this.#holdings.store.usedBytes(owner))
  }

  /** Shares whose leases have lapsed count as free space. */
  async freeFor (owner: string): Promise<{ freeBytes: number, quotaBound: boolean }> {
    const room = this.#room(await this.#holdings.store.diskFreeBytes()) + bytesOf(this.#lapsed())
    const allowance = this.#allowance(owner)
    return { freeBytes: Math.max(0, Math.min(room, allowance)), quotaBound: allowance < room }
  }

  reserve (owner: string): Reservation {
    const reservation = { owner, bytes: 0, written: 0 }
    this.#reservations.add(reservation)
    return {
      growTo: async bytes => {
        if (bytes <= reservation.bytes) return
        const room = this.#room(await this.#holdings.store.diskFreeBytes())
        const wanted = bytes - reservation.bytes
        if (wanted > this.#allowance(owner)) throw new Refusal('over-quota')
        const lapsed = wanted > room ? this.#lapsed() : []
        if (wanted > room + bytesOf(lapsed)) throw new Refusal('no-space')
        reservation.bytes = bytes
        await this.#evict(lapsed, wanted - room)
      },
      written: bytes => { reservation.written = bytes },
      release: () => { this.#reservations.delete(reservation) }
    }
  }

  #room (diskFreeBytes: number): number {
    const promised = [...this.#reservations].reduce((sum, each) => sum + Math.max(0, each.bytes - each.written), 0)
    return Math.min(diskFreeBytes - promised, this.#config().capacity - this.usedBytes())
  }

  #allowance (owner: string): number {
    const { capacity, quota } = this.#config()
    return owner === this.#ownMember ? Infinity : quota(capacity) - this.usedBytes(owner)
  }

  /** Longest lapsed first. A clock may jump by days, and a peer that was off must first give keepers the time to renew. */
  #lapsed (): ShareInfo[] {
    const { lease } = this.#config()
    const now = this.#environment.now()
    if (now - this.#startedAt < Math.min(HOUR_MS, lease / 10)) return []
    const cutoff = now - lease - Math.min(3 * DAY_MS, lease / 10)
    return this.#holdings.store.all().filter(info => info.renewedAt < cutoff && info.owner !== this.#ownMember).sort((a, b) => a.renewedAt - b.renewedAt)
  }

  async #evict (lapsed: readonly ShareInfo[], bytes: number): Promise<void> {
    for (const info of lapsed) {
      if (bytes <= 0) return
      bytes -= info.bytes
      await this.#holdings.drop(info)
      this.#environment.log.info({ locator: info.locator, slot: info.slot }, 'evicted a share whose lease had lapsed')
    }
  }
}
