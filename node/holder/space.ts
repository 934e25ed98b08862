import { Refusal } from '../../protocols/wire/protocol.ts'
import type { Config } from '../repo/config.ts'
import type { ShareStore } from './share-store.ts'

/** Space set aside for one upload. */
export interface Reservation {
  /** Refuses if the capacity, the owner's quota or the disk does not stretch that far. */
  growTo: (bytes: number) => Promise<void>
  /** Notes how much of it the disk already counts as used. */
  written: (bytes: number) => void
  release: () => void
}

/** Keeps the shares and the uploads under way within the capacity, and each other member within its quota. */
export class Space {
  readonly #store: ShareStore
  readonly #config: () => Config
  readonly #ownMember: string
  readonly #reservations = new Set<{ owner: string, bytes: number, written: number }>()

  constructor (store: ShareStore, config: () => Config, ownMember: string) {
    this.#store = store
    this.#config = config
    this.#ownMember = ownMember
  }

  usedBytes (owner?: string): number {
    return [...this.#reservations].reduce((sum, each) => sum + (each.owner === (owner ?? each.owner) ? each.bytes : 0), this.#store.usedBytes(owner))
  }

  async freeFor (owner: string): Promise<{ freeBytes: number, quotaBound: boolean }> {
    return this.#freeWith(await this.#store.diskFreeBytes(), owner)
  }

  reserve (owner: string): Reservation {
    const reservation = { owner, bytes: 0, written: 0 }
    this.#reservations.add(reservation)
    return {
      growTo: async bytes => {
        if (bytes <= reservation.bytes) return
        const { freeBytes, quotaBound } = this.#freeWith(await this.#store.diskFreeBytes(), owner)
        if (bytes - reservation.bytes > freeBytes) throw new Refusal(quotaBound ? 'over-quota' : 'no-space')
        reservation.bytes = bytes
      },
      written: bytes => { reservation.written = bytes },
      release: () => { this.#reservations.delete(reservation) }
    }
  }

  #freeWith (diskFreeBytes: number, owner: string): { freeBytes: number, quotaBound: boolean } {
    const { capacity, quota } = this.#config()
    const promised = [...this.#reservations].reduce((sum, each) => sum + Math.max(0, each.bytes - each.written), 0)
    const room = Math.min(diskFreeBytes - promised, capacity - this.usedBytes())
    const allowance = owner === this.#ownMember ? Infinity : quota(capacity) - this.usedBytes(owner)
    return { freeBytes: Math.max(0, Math.min(room, allowance)), quotaBound: allowance < room }
  }
}
