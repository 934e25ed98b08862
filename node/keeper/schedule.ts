import { objectName, type ObjectKey } from '../../protocols/format/header.ts'
import { Chore } from '../base/chore.ts'
import { ignore } from '../base/environment.ts'
import { HOUR_MS, MINUTE_MS } from '../base/units.ts'
import type { Summary } from '../objects/catalogue/summary.ts'
import { DefaultKeepers } from '../objects/catalogue/default-keepers.ts'
import {
  bestOfEach,
  assessEach,
  takeInventory,
  type Assessment,
  type InventoryResult
} from '../objects/catalogue/overview.ts'
import { forgetLapsedLies } from '../objects/catalogue/pardon.ts'
import { recoverKept } from '../objects/catalogue/kept.ts'
import { recoverCatalogue } from '../objects/catalogue/recover.ts'
import { myOtherPeers } from '../swarm/context.ts'
import { startRound, type Round } from '../swarm/streams/transport.ts'
import { Sampler } from './audit/sampler.ts'
import type { KeeperContext } from './context.ts'
import { Standby } from './duty.ts'
import { forgiveKeepers } from './grants/keeper-faults.ts'
import { regrantTask } from './owner-tasks.ts'
import { awaitsMembers, protectionTasks } from './protection-tasks.ts'
import { RepairPlanner } from './repair-tasks.ts'
import { needsReview, noteAbsences, review } from './review.ts'
import { TaskQueue, type Task } from './task-queue.ts'

const LONGEST_TICK_MS = 10 * MINUTE_MS
const SHORTEST_TICK_MS = 500
/** Between passes the keeper rests about ten times as long as it takes to assess its objects. */
const REST_MS = { summary: 0.5, detail: 20 }
/** Peers tend to come back together, as after a power cut. */
const AFTER_ARRIVAL_MS = 10_000
const RELIST_MS = HOUR_MS
/** The swarm counts as growing for this long after a member has joined. */
const GROWING_MS = HOUR_MS
/**
 * A keeper that has just started does not know how long a holder has really been away, so it watches this long first.
 */
const WARM_UP_MS = 5 * MINUTE_MS

type Base = Omit<KeeperContext, 'signal' | 'cleanUpSignal'>

/** Decides when objects are audited and repaired. All that it must remember is in the catalogue. */
export class Schedule {
  readonly chore: Chore
  readonly #base: Base
  readonly #scope: 'owns' | 'keeps'
  readonly #startedAt: number
  readonly #queue: TaskQueue
  readonly #sampler = new Sampler()
  readonly #standby = new Standby()
  readonly #listedAt = new Map<string, number>()
  #obstacles = new Map<string, string>()
  #restMs = 0
  #arrivals = 0
  /** Whether some object could not be read or settled in the last pass. */
  #awaitsMembers = false
  #members: { count: number; changedAt: number }

  constructor(base: Base, scope: 'owns' | 'keeps') {
    this.#base = base
    this.#scope = scope
    this.#startedAt = base.now()
    this.#members = { count: base.network.roster.peers().length, changedAt: -Infinity }
    this.#queue = new TaskQueue(base, () => this.tickMs)
    this.chore = new Chore(
      'keep',
      () => this.tickMs,
      base.log,
      signal => this.#pass({ ...base, signal, cleanUpSignal: signal })
    )
    // Whoever has arrived may be the helper or newcomer that was missing.
    base.network.mesh.on('connected', () => {
      this.forgetFailures()
      this.#arrivals++
      this.#runIfAwaited().catch(ignore)
    })
    base.network.roster.on('retirement', ({ value }) => {
      if (value.member === base.me.member) forgiveKeepers(base).catch(ignore)
      this.runSoon(AFTER_ARRIVAL_MS)
    })
    base.network.keepers.on('change', () => this.runSoon(AFTER_ARRIVAL_MS))
  }

  /** Often enough for the grace period and the audits. */
  get tickMs(): number {
    const { grace, auditEvery } = this.#base.config()
    const graceMs = grace === 'auto' ? Infinity : grace
    return Math.max(SHORTEST_TICK_MS, this.#restMs, Math.min(LONGEST_TICK_MS, graceMs / 2, auditEvery / 2))
  }

  /** The next pass tries again the repairs that have failed. */
  forgetFailures(): void {
    this.#queue.retry('repair')
    this.#queue.retry('regrant')
  }

  /** Brings the next pass forward, as far as its cost allows. */
  runSoon(delayMs: number): void {
    this.chore.soon(Math.max(delayMs, this.#restMs))
  }

  /** Why the last pass did not repair an object that was due. */
  obstacleTo(summary: Summary): string | undefined {
    return this.#obstacles.get(objectName(summary)) ?? this.#queue.failureOf({ kind: 'repair', key: summary })
  }

  async #pass(outer: KeeperContext): Promise<void> {
    if (outer.network.isolation() !== undefined) return
    await this.#relist(outer)
    const context = startRound(outer, outer.network.mesh.absent())
    const arrivals = this.#arrivals

    const summaries = await this.#summaries()
    const inventory = await takeInventory(context, this.#scope, summaries)
    await noteAbsences(context, summaries)
    await forgetLapsedLies(context, summaries)
    await this.#sampler.run(context, summaries)
    const assessments = await this.#assessAndReview(context, await this.#summaries(), inventory)
    this.#sampler.report(context, assessments)
    if (this.#arrivals > arrivals) await this.#runIfAwaited()

    if (await this.#queue.run(await this.#tasksFor(context, assessments), context.signal)) this.runSoon(0)
  }

  /** It goes by the catalogue, since an object may have been stored since the last pass. */
  async #runIfAwaited(): Promise<void> {
    if (this.#awaitsMembers || (this.#scope === 'owns' && awaitsMembers(await this.#summaries())))
      this.runSoon(AFTER_ARRIVAL_MS)
  }

  async #summaries(): Promise<Summary[]> {
    const { catalogue, me } = this.#base
    return (await catalogue.summaries()).filter(({ owner }) => (owner === me.member) === (this.#scope === 'owns'))
  }

  async #relist(context: KeeperContext): Promise<void> {
    const isDue = (peer: string): boolean =>
      Math.abs(context.now() - (this.#listedAt.get(peer) ?? -Infinity)) >= RELIST_MS
    const peers = [context.me.peer, ...context.network.mesh.online()].filter(isDue)
    const recover = this.#scope === 'owns' ? recoverCatalogue : recoverKept
    for (const peer of await recover(context, peers)) this.#listedAt.set(peer, context.now())
  }

  /** Of the objects that are still this peer's to look after. */
  async #assessAndReview(
    context: Round<KeeperContext>,
    summaries: readonly Summary[],
    inventory: InventoryResult
  ): Promise<Assessment[]> {
    const assessments: Assessment[] = []
    let details = 0
    let unsettled = 0
    for await (const assessment of assessEach(context, summaries, inventory, summary =>
      needsReview(context, summary)
    )) {
      details += Number(assessment.detail !== undefined)
      const reviewed = await review(context, assessment)
      if (reviewed !== undefined) assessments.push(reviewed)
      else unsettled += Number(assessment.summary.isUnsettled)
    }
    this.#restMs = summaries.length * REST_MS.summary + details * REST_MS.detail
    const isAnyUnreadable = bestOfEach(assessments).some(
      ({ verdict }) => verdict === 'lost' || verdict === 'unreachable'
    )
    this.#awaitsMembers = isAnyUnreadable || unsettled > 0
    return assessments
  }

  async #tasksFor(context: Round<KeeperContext>, assessments: readonly Assessment[]): Promise<Task[]> {
    const { grace } = context.config()
    const isWarm =
      Math.abs(context.now() - this.#startedAt) >= Math.min(grace === 'auto' ? Infinity : grace, WARM_UP_MS)
    const planner = new RepairPlanner(context, isWarm ? grace : Infinity, this.#standby)
    const defaults = this.#scope === 'owns' ? await DefaultKeepers.current(context) : undefined
    const tasks = []
    for (const [i, assessment] of assessments.entries()) {
      if (i % 1024 === 0) await new Promise(setImmediate)
      tasks.push(
        ...(await planner.tasksFor(assessment)),
        ...(defaults ? regrantTask(context, assessment, defaults) : [])
      )
    }
    this.#standby.endPass()
    this.#obstacles = planner.obstacles
    for (const { kind, key } of tasks) context.log.debug({ locator: key.locator, kind }, 'an object needs work')
    // Two of my peers that recoded at once would make two copies.
    const online = context.network.mesh.online()
    const isAnothersTurn = myOtherPeers(context).some(peer => peer < context.me.peer && online.includes(peer))
    const failureOf = (key: ObjectKey): string | undefined => this.#queue.failureOf({ kind: 'repair', key })
    const circumstances = { isGrowing: this.#isGrowing(), failureOf }
    return isAnothersTurn ? tasks : [...tasks, ...(await protectionTasks(context, assessments, circumstances))]
  }

  #isGrowing(): boolean {
    const { network, now, config } = this.#base
    const count = network.roster.peers().length
    if (count !== this.#members.count) this.#members = { count, changedAt: now() }
    return Math.abs(now() - this.#members.changedAt) < Math.min(GROWING_MS, config().auditEvery)
  }
}
