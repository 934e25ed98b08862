// Who goes first when several members look after one object. Nobody is asked: all work it out from who is online.
import { objectName } from '../../protocols/format/header.ts'
import type { Brief } from '../objects/catalogue/brief.ts'

/** The owner if it is online, and otherwise one of the keepers that are, which differs from object to object. */
export function memberOnDuty(
  { owner, keepers, locator }: Pick<Brief, 'owner' | 'keepers' | 'locator'>,
  online: ReadonlySet<string>
): string | undefined {
  const distance = (member: string): number =>
    (parseInt(member.slice(0, 8), 16) ^ parseInt(locator.slice(0, 8), 16)) >>> 0
  return [owner, ...keepers.toSorted((a, b) => distance(a) - distance(b))].find(member => online.has(member))
}

/** The repairs that are another's to make. That member may have declined or failed, so they are not left to it for ever. */
export class Standby {
  #since = new Map<string, number>()
  #next = new Map<string, number>()

  /** Notes that the repair is still due. */
  hasWaited(brief: Brief, now: number, waitMs: number): boolean {
    const since = this.#since.get(objectName(brief)) ?? now
    this.#next.set(objectName(brief), since)
    return Math.abs(now - since) >= waitMs
  }

  /** Forgets the repairs that this pass has not found due. */
  endPass(): void {
    this.#since = this.#next
    this.#next = new Map()
  }
}
