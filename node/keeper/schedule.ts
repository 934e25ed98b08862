import pMap from 'p-map'
import { messageOf } from '../../protocols/errors.ts'
import { objectName, type ObjectKey } from '../../protocols/format/header.ts'
import { Chore } from '../base/chore.ts'
import { ignore } from '../base/environment.ts'
import { HOUR_MS, MINUTE_MS } from '../base/units.ts'
import { atMost } from '../base/waiting.ts'
import type { Listing } from '../objects/catalogue/catalogue.ts'
import type { KeeperContext } from './context.ts'
import { entrust } from '../objects/catalogue/entrust.ts'
import { listingsWithEvidence } from '../objects/catalogue/evidence.ts'
import { recoverCatalogue } from '../objects/catalogue/recover.ts'
import { verdictOn, type Evidence, type Verdict } from '../objects/catalogue/verdict.ts'
import type { Config } from '../repo/config.ts'
import { repairObject } from './repair/repair-object.ts'
import { emptyResult } from './repair/report.ts'
import { needsOf } from './repair/needs.ts'
import { REPAIRS_AT_ONCE } from './on-request.ts'
import { isStillMineToKeep, noteClaims, owesProof, passOnNews, settleUnfinished } from './review.ts'
import { startRound, type Round } from '../swarm/streams/transport.ts'

const LONGEST_TICK_MS = 10 * MINUTE_MS
const SHORTEST_TICK_MS = 500
/** Scheduled audits in one pass. More wait for the next, so that they never hold up an urgent repair. */
const AUDITS_PER_PASS = 200
/** Between passes the keeper rests at least this long for each object, about ten times what looking at it takes. */
const REST_MS_PER_OBJECT = 20
const FOREGROUND_MS = 5 * MINUTE_MS
const MAX_RUNNING = 6
/** Peers tend to come back together, as after a power cut. */
const AFTER_ARRIVAL_MS = 10_000
const RELIST_MS = HOUR_MS
const LONGEST_RETRY_MS = 6 * HOUR_MS
/**
 * A keeper that has just started does not know how long a holder has really been away, so it watches this long first.
 */
const WARM_UP_MS = 5 * MINUTE_MS

interface Task {
  key: ObjectKey
  urgent: boolean
  margin: number
  auditedAt: number
}

/** Decides when objects are audited and repaired. All that it must remember is in the catalogue. */
export class Schedule {
  readonly chore: Chore
  /** How the objects looked at the start of the last pass. */
  census?: Record<Verdict, number>
  readonly #whose: 'mine' | 'others'
  readonly #config: () => Config
  readonly #startedAt: number
  readonly #listedAt = new Map<string, number>()
  readonly #retries = new Map<string, { at: number; delayMs: number; leavers: Set<number> }>()
  readonly #running = new Map<string, Promise<void>>()
  #restMs = 0
  #arrivals = 0
  #unreadable = 0

  constructor(base: Omit<KeeperContext, 'signal'>, config: () => Config, whose: 'mine' | 'others') {
    this.#whose = whose
    this.#config = config
    this.#startedAt = base.now()
    this.chore = new Chore(
      'keep',
      () => this.tickMs,
      base.log,
      async signal => {
        await this.#pass({ ...base, signal })
      }
    )
    // Whoever has arrived may be the helper or newcomer that was missing.
    base.network.mesh.on('connected', () => {
      this.#retries.clear()
      this.#arrivals++
      this.#lookAgainIfLost()
    })
  }

  /** Often enough for the grace period and the audits. */
  get tickMs(): number {
    const { grace, auditEvery } = this.#config()
    return Math.max(SHORTEST_TICK_MS, this.#restMs, Math.min(LONGEST_TICK_MS, grace / 2, auditEvery / 2))
  }

  /** The next pass tries again the repairs that have failed. */
  forgetFailures(): void {
    this.#retries.clear()
  }

  /** Brings the next pass forward, as far as its cost allows. */
  runSoon(delayMs: number): void {
    this.chore.soon(Math.max(delayMs, this.#restMs))
  }

  #lookAgainIfLost(): void {
    if (this.#unreadable > 0) this.runSoon(AFTER_ARRIVAL_MS)
  }

  async #pass(outer: KeeperContext): Promise<void> {
    if (outer.network.isolation() !== undefined) return
    if (this.#whose === 'mine') await this.#relist(outer)

    const context = startRound(outer, outer.network.mesh.absent())
    const arrivals = this.#arrivals
    const { grace } = this.#config()
    const graceMs = context.now() - this.#startedAt < Math.min(grace, WARM_UP_MS) ? Infinity : grace
    const tasks: Task[] = []
    const census = { healthy: 0, degraded: 0, unreachable: 0, lost: 0 }
    const isCovered = ({ note }: Listing): boolean => (note !== undefined) === (this.#whose === 'mine')
    let unsettled = 0
    for await (const [listing, evidence] of listingsWithEvidence(context, isCovered)) {
      if (listing.unfinished === true && !(await settleUnfinished(context, listing, evidence))) {
        unsettled++
        continue
      }
      const task = await this.#review(context, listing, evidence, graceMs)
      if (task !== undefined) tasks.push(task)
      census[verdictOn(evidence)]++
    }
    this.census = census
    this.#unreadable = census.lost + census.unreachable + unsettled
    this.#restMs = (census.healthy + census.degraded + this.#unreadable) * REST_MS_PER_OBJECT
    if (this.#arrivals > arrivals) this.#lookAgainIfLost()

    const scheduled = tasks.filter(task => !task.urgent).sort((a, b) => a.auditedAt - b.auditedAt)
    const chosen = [
      ...tasks.filter(task => task.urgent).sort((a, b) => a.margin - b.margin),
      ...scheduled.slice(0, AUDITS_PER_PASS)
    ]
    await pMap(
      chosen,
      async ({ key }) => {
        await this.#launch(context, key, graceMs)
      },
      { concurrency: REPAIRS_AT_ONCE, signal: context.signal }
    )
    if (scheduled.length > AUDITS_PER_PASS) this.chore.soon(this.#restMs)
  }

  async #relist(context: KeeperContext): Promise<void> {
    const isDue = (peer: string): boolean =>
      Math.abs(context.now() - (this.#listedAt.get(peer) ?? -Infinity)) >= RELIST_MS
    const peers = [context.me.peer, ...context.network.mesh.online()].filter(isDue)
    for (const peer of await recoverCatalogue(context, peers)) this.#listedAt.set(peer, context.now())
  }

  /** Says if an object needs work. */
  async #review(
    context: Round<KeeperContext>,
    listed: Listing,
    evidence: Evidence,
    graceMs: number
  ): Promise<Task | undefined> {
    const { locator, owner } = evidence.manifest.header.value
    const key = { locator, owner }
    if (!isStillMineToKeep(context, evidence, this.#config()))
      return await context.catalogue.forget(key).then(() => undefined)
    const listing = await noteClaims(context, listed, evidence)
    if (listing === undefined) return undefined
    await passOnNews(context, listing, evidence)

    const { due, margin } = needsOf(context, listing, evidence, graceMs)
    const auditedAt = listing.auditedAt ?? listing.note?.storedAt ?? 0
    // Each object keeps its own interval, up to a quarter shorter, so that audits spread out.
    const interval = this.#config().auditEvery * (1 - parseInt(locator.slice(0, 2), 16) / 1024)
    const changed = evidence.manifest !== listed.manifest || owesProof(context, listing, evidence)
    const mayRegrant = listing.keeperOrders !== undefined && verdictOn(evidence) !== 'unreachable'
    const urgent = due.size > 0 && this.#mayTry(key, evidence.leaving, context.now())
    const auditDue = Math.abs(context.now() - auditedAt) >= interval
    if (!urgent && !changed && !mayRegrant && !auditDue) return undefined
    context.log.debug({ locator, urgent, changed, mayRegrant, auditDue }, 'an object needs work')
    return { key, urgent, margin, auditedAt }
  }

  /** A failed repair waits its turn, but each slot whose holder is leaving earns one early try. */
  #mayTry(key: ObjectKey, leaving: readonly number[], now: number): boolean {
    const retry = this.#retries.get(objectName(key))
    if (retry === undefined) return true
    const known = retry.leavers.size
    for (const slot of leaving) retry.leavers.add(slot)
    return retry.at <= now || retry.leavers.size > known
  }

  /** A long repair carries on in the background, so that it does not hold up all the other objects. */
  async #launch(context: Round<KeeperContext>, key: ObjectKey, graceMs: number): Promise<void> {
    const name = objectName(key)
    if (this.#running.has(name)) return
    const running = this.#repairObject(context, key, graceMs)
      .catch(ignore)
      .finally(() => this.#running.delete(name))
    this.#running.set(name, running)
    await atMost(FOREGROUND_MS, running)
    while (this.#running.size >= MAX_RUNNING) await Promise.race(this.#running.values())
  }

  async #repairObject(context: Round<KeeperContext>, key: ObjectKey, graceMs: number): Promise<void> {
    const result = emptyResult()
    const failure = await repairObject(context, key, { graceMs }, result).then(
      () => result.failed.at(0)?.reason,
      messageOf
    )
    context.signal.throwIfAborted()
    const listing = await context.catalogue.get(key)
    if (listing !== undefined) await entrust(context, listing, true)
    const name = objectName(key)
    if (failure === undefined) return void this.#retries.delete(name)
    const delayMs = Math.min(LONGEST_RETRY_MS, 2 * (this.#retries.get(name)?.delayMs ?? this.tickMs / 2))
    this.#retries.set(name, {
      at: context.now() + delayMs,
      delayMs,
      leavers: this.#retries.get(name)?.leavers ?? new Set()
    })
    context.log.warn({ locator: key.locator, reason: failure }, 'could not repair an object')
  }
}
