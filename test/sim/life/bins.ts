// The holders' bins, watched on the disks: whatever was acknowledged stays there for 30 days, and then goes.
import { DAY_MS, MINUTE_MS } from '../../../node/base/units.ts'
import { shareFilesOf } from './shelves.ts'

export const BIN_MS = 30 * DAY_MS
/** An emptying takes some time, and a holder may date a share a little after the oracle has. */
const SLACK_MS = 10 * MINUTE_MS

export class Bins {
  #world
  #oracle
  /** By the locator of each copy, what its header says. */
  #described
  /** The first locators of all that was ever part of a kept promise. */
  #acknowledged = new Set()
  /** By machine, then by stem: each share that has been seen outside the bin. */
  #seen = new Map()
  #haveClocksAgreedWrongly = false

  constructor(world, oracle, described) {
    this.#world = world
    this.#oracle = oracle
    this.#described = described
  }

  /** After a mishap, a share that is gone or is another file was not dropped by Weft. */
  check({ isAfterMishap = false } = {}) {
    const { living, leaptTo } = this.#world
    for (const promise of this.#oracle.promises.values())
      if (promise.state === 'kept') for (const part of this.#oracle.partsOf(promise)) this.#acknowledged.add(part)
    this.#haveClocksAgreedWrongly ||= living.filter(({ skewMs }) => skewMs !== 0).length > 1
    for (const machine of living) {
      const [before, now] = [this.#seen.get(machine) ?? new Map(), new Map()]
      for (const { stem, locator, file, isBinned } of shareFilesOf(machine)) {
        const known = before.get(stem)
        if (!isBinned) now.set(stem, { locator, file, liveAt: Date.now(), syncedAt: known?.liveAt })
        else if (known?.file === file) now.set(stem, { binnedAt: Math.max(known.liveAt, leaptTo), ...known })
      }
      for (const [stem, share] of isAfterMishap ? [] : before) if (!now.has(stem)) this.#checkEnd(machine, share)
      this.#seen.set(machine, now)
    }
  }

  #checkEnd(machine, { locator, file, liveAt, binnedAt = liveAt, syncedAt }) {
    const { member, locator: first } = this.#described.get(locator) ?? {}
    const ageMs = Date.now() - binnedAt
    const wasEmptied = ({ at, olderThan }) => at >= liveAt - SLACK_MS && ageMs >= olderThan - SLACK_MS
    const isLawful =
      !this.#acknowledged.has(first) ||
      ageMs >= BIN_MS ||
      member.emptyings.some(wasEmptied) ||
      member.isRevoked ||
      file.isRotten ||
      this.#haveClocksAgreedWrongly ||
      // It was seen once, in the middle of its commit, and the power was cut.
      (syncedAt === undefined && machine.peer === undefined)
    if (!isLawful)
      this.#oracle.fail(
        'bin',
        `${machine.name} has deleted a share of ${first.slice(0, 6)} after ${(ageMs / DAY_MS).toFixed(2)} days`
      )
  }

  /** Whether some bin has a share of the object, as one that was deleted. */
  hasDeleted(first) {
    return this.#world.living.some(machine =>
      [...shareFilesOf(machine)].some(
        ({ locator, state }) => state === 'deleted' && this.#described.get(locator)?.locator === first
      )
    )
  }

  /** Whether the machines that count have enough of each part, in their bins or outside. */
  couldRevive(promise, counts) {
    const slots = new Map()
    for (const machine of this.#world.living.filter(counts))
      for (const { locator, slot, state, file } of shareFilesOf(machine))
        if ((state === 'share' || state === 'deleted') && !file.isRotten)
          slots.set(locator, (slots.get(locator) ?? new Set()).add(slot))
    const whole = [...slots].flatMap(([locator, { size }]) => {
      const facts = this.#described.get(locator)
      return size >= facts?.code.k ? facts.locator : []
    })
    return this.#oracle.partsOf(promise).every(part => whole.includes(part))
  }

  /** Every file under the locators of a promise's unreadable parts, for a failure's message. */
  where(promise) {
    const parts = this.#oracle.partsOf(promise).filter(part => this.#oracle.census.margin(part) < 0)
    const files = this.#world.living.flatMap(machine =>
      [...shareFilesOf(machine)]
        .filter(({ locator }) => parts.includes(this.#described.get(locator)?.locator))
        .map(({ locator, slot, state, share }) => {
          const mark = this.#world.thief?.garbage.has(share) ? ' garbage' : ''
          return `${locator.slice(0, 6)} ${machine.name}:${slot} ${state}${mark}`
        })
    )
    return `${this.#oracle.where(promise)}. The disks have ${files.sort().join(', ') || 'no more'}`
  }

  /** All that went into a bin before `time` must have left it. A member that is alone counts only the days that it is on. */
  checkExpiry(time) {
    const { running } = this.#world
    const staying = running.filter(({ isLeaving }) => !isLeaving)
    for (const machine of running.filter(({ member }) => staying.some(other => other.member !== member))) {
      for (const { locator, binnedAt } of this.#seen.get(machine)?.values() ?? [])
        if (binnedAt < time) this.#oracle.fail('expired', `${machine.name} still has ${locator.slice(0, 6)} in its bin`)
    }
  }
}
