import { choreGroup, type Background } from '../base/chore-group.ts'
import type { KeeperContext } from './context.ts'
import type { Summary } from '../objects/catalogue/summary.ts'
import { Schedule } from './schedule.ts'

/**
 * Looks after every object that this peer owns or keeps. Any member can name this peer a keeper of objects whose
 * holders stall, so those have a schedule of their own, which this member's objects never wait for.
 */
export class Keeper {
  readonly chore: Background
  readonly #schedules: Schedule[]

  constructor(base: Omit<KeeperContext, 'signal' | 'cleanUpSignal'>) {
    this.#schedules = [new Schedule(base, 'owns'), new Schedule(base, 'keeps')]
    this.chore = choreGroup(this.#schedules.map(schedule => schedule.chore))
  }

  /** Why the last pass did not repair an object that was due. */
  obstacleTo(summary: Summary): string | undefined {
    return this.#schedules.map(schedule => schedule.obstacleTo(summary)).find(reason => reason !== undefined)
  }

  /** Like `runSoon`, and the pass also tries again the repairs that have failed. */
  retrySoon(delayMs: number = 0): void {
    for (const schedule of this.#schedules) schedule.forgetFailures()
    this.runSoon(delayMs)
  }

  /** Brings the next pass forward, as far as its cost allows. Any member may ask for this. */
  runSoon(delayMs: number = 0): void {
    for (const schedule of this.#schedules) schedule.runSoon(delayMs)
  }
}
