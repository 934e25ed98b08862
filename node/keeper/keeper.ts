import { isDeepStrictEqual } from 'node:util'
import pMap from 'p-map'
import { messageOf } from '../../protocols/errors.ts'
import { objectName, type ObjectKey } from '../../protocols/format/header.ts'
import { mayKeep, shareNameOf } from '../../protocols/format/manifest.ts'
import { Chore } from '../base/chore.ts'
import { ignore } from '../base/environment.ts'
import { HOUR_MS, MINUTE_MS, plural } from '../base/units.ts'
import { atMost } from '../base/waiting.ts'
import type { Health } from '../contract/results.ts'
import type { Listing } from '../objects/catalogue.ts'
import type { Context } from '../objects/context.ts'
import { entrust } from '../objects/entrust.ts'
import { sightings } from '../objects/list.ts'
import { healthOf, publish, type Sight } from '../objects/presence.ts'
import { recoverCatalogue } from '../objects/recover.ts'
import type { Config } from '../repo/config.ts'
import { findingsFor } from './audit-object.ts'
import { emptyResult, maintain } from './maintain.ts'
import { needsOf } from './needs.ts'
import { REPAIRS_AT_ONCE } from './on-request.ts'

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
/** A keeper that has just started does not know how long a holder has really been away, so it watches this long first. */
const WARM_UP_MS = 5 * MINUTE_MS

interface Task {
  key: ObjectKey
  urgent: boolean
  margin: number
  auditedAt: number
}

/** Looks after every object that this peer owns or keeps. All that it must remember is in the catalogue. */
export class Keeper {
  readonly chore: Chore
  /** How the objects looked at the start of the last pass. */
  census: Record<Health, number> | null = null
  readonly #config: () => Config
  readonly #startedAt: number
  readonly #listedAt = new Map<string, number>()
  readonly #retries = new Map<string, { at: number, delayMs: number, leavers: Set<number> }>()
  readonly #running = new Map<string, Promise<void>>()
  #restMs = 0
  #arrivals = 0

  constructor (base: Omit<Context, 'signal'>, config: () => Config) {
    this.#config = config
    this.#startedAt = base.now()
    this.chore = new Chore('keep', () => this.tickMs, base.log, async signal => { await this.#pass({ ...base, signal }) })
    // Whoever has arrived may be the helper or newcomer that was missing.
    base.network.mesh.on('connected', () => {
      this.#retries.clear()
      this.#arrivals++
      this.#lookAgainIfLost()
    })
  }

  /** Often enough for the grace period and the audits. */
  get tickMs (): number {
    const { grace, auditEvery } = this.#config()
    return Math.max(SHORTEST_TICK_MS, this.#restMs, Math.min(LONGEST_TICK_MS, grace / 2, auditEvery / 2))
  }

  problems (): string[] {
    return this.census?.lost ? [`${plural(this.census.lost, 'object')} could not be read at the last look. \`weft ls\` shows which.`] : []
  }

  /** Like `hurry`, and the pass also tries again the repairs that have failed. */
  attend (delayMs: number = 0): void {
    this.#retries.clear()
    this.hurry(delayMs)
  }

  /** Brings the next pass forward, as far as its cost allows. Any member may ask for this. */
  hurry (delayMs: number = 0): void {
    this.chore.soon(Math.max(delayMs, this.#restMs))
  }

  #lookAgainIfLost (): void {
    if (this.census !== null && this.census.lost > 0) this.hurry(AFTER_ARRIVAL_MS)
  }

  async #pass (context: Context): Promise<void> {
    if (context.network.isolation() !== undefined) return
    const unlisted = [context.me.peer, ...context.network.mesh.online()].filter(peer => Math.abs(context.now() - (this.#listedAt.get(peer) ?? -Infinity)) >= RELIST_MS)
    for (const peer of await recoverCatalogue(context, unlisted)) this.#listedAt.set(peer, context.now())

    const arrivals = this.#arrivals
    const silent = context.network.mesh.absent()
    const { grace } = this.#config()
    const graceMs = context.now() - this.#startedAt < Math.min(grace, WARM_UP_MS) ? Infinity : grace
    const tasks: Task[] = []
    const census = { healthy: 0, degraded: 0, lost: 0 }
    for await (const [listing, sight] of sightings(context, listing => listing.unfinished !== true, silent)) {
      const task = await this.#review(context, listing, sight, graceMs, silent)
      if (task !== undefined) tasks.push(task)
      census[healthOf(sight)]++
    }
    this.census = census
    this.#restMs = (census.healthy + census.degraded + census.lost) * REST_MS_PER_OBJECT
    if (this.#arrivals > arrivals) this.#lookAgainIfLost()

    const scheduled = tasks.filter(task => !task.urgent).sort((a, b) => a.auditedAt - b.auditedAt)
    const chosen = [...tasks.filter(task => task.urgent).sort((a, b) => a.margin - b.margin), ...scheduled.slice(0, AUDITS_PER_PASS)]
    await pMap(chosen, async ({ key }) => { await this.#launch(context, key, graceMs, silent) }, { concurrency: REPAIRS_AT_ONCE, signal: context.signal })
    if (scheduled.length > AUDITS_PER_PASS) this.chore.soon(this.#restMs)
  }

  /** Notes what the holders say of one object, passes on what others have yet to hear, and says if it needs work. */
  async #review (context: Context, listed: Listing, sight: Sight, graceMs: number, silent: Set<string>): Promise<Task | undefined> {
    const { locator, owner } = sight.manifest.header.value
    const key = { locator, owner }
    const unwanted = owner !== context.me.member && (!this.#config().keepForOthers || context.network.roster.isRevoked({ member: owner }))
    if (unwanted || !mayKeep(sight.manifest, context.me.member)) return await context.catalogue.forget(key).then(() => undefined)
    // A holder that says it is back is believed only after an audit, or it could dodge them all.
    const wasOffline = (slot: number): boolean => listed.findings?.some(({ share, outcome }) => outcome === 'offline' && share === shareNameOf(sight.manifest, slot).share) === true
    const outcomes = sight.outcomes.map((outcome, slot) => outcome === 'ok' && wasOffline(slot) ? 'offline' : outcome)
    const findings = findingsFor({ ...sight, outcomes }, listed.findings, context.now())
    const listing = isDeepStrictEqual(findings, listed.findings ?? []) ? listed : await context.catalogue.update(key, before => ({ ...before, findings }))
    if (listing === undefined) return undefined
    await entrust(context, listing, silent)
    if (listing.unaware?.some(peer => !silent.has(peer)) === true) await publish(context, sight.manifest, silent)

    const { due, margin } = needsOf(context, listing, sight, graceMs)
    const auditedAt = listing.auditedAt ?? listing.note?.storedAt ?? 0
    // Each object keeps its own interval, up to a quarter shorter, so that audits spread out.
    const interval = this.#config().auditEvery * (1 - parseInt(locator.slice(0, 2), 16) / 1024)
    const changed = sight.manifest !== listed.manifest || !isDeepStrictEqual(outcomes, sight.outcomes)
    const urgent = due.size > 0 && this.#mayTry(key, sight.leaving, context.now())
    return urgent || changed || Math.abs(context.now() - auditedAt) >= interval ? { key, urgent, margin, auditedAt } : undefined
  }

  /** A failed repair waits its turn, but each slot whose holder is leaving earns one early try. */
  #mayTry (key: ObjectKey, leaving: readonly number[], now: number): boolean {
    const retry = this.#retries.get(objectName(key))
    if (retry === undefined) return true
    const known = retry.leavers.size
    for (const slot of leaving) retry.leavers.add(slot)
    return retry.at <= now || retry.leavers.size > known
  }

  /** A long repair carries on in the background, so that it does not hold up all the other objects. */
  async #launch (context: Context, key: ObjectKey, graceMs: number, silent: Set<string>): Promise<void> {
    const name = objectName(key)
    if (this.#running.has(name)) return
    const running = this.#maintain(context, key, graceMs, silent).catch(ignore).finally(() => this.#running.delete(name))
    this.#running.set(name, running)
    await atMost(FOREGROUND_MS, running)
    while (this.#running.size >= MAX_RUNNING) await Promise.race(this.#running.values())
  }

  async #maintain (context: Context, key: ObjectKey, graceMs: number, silent: Set<string>): Promise<void> {
    const result = emptyResult()
    const failure = await maintain(context, key, { graceMs, silent }, result).then(() => result.failed.at(0)?.reason, messageOf)
    context.signal.throwIfAborted()
    const listing = await context.catalogue.get(key)
    if (listing !== undefined) await entrust(context, listing, silent, true)
    const name = objectName(key)
    if (failure === undefined) return void this.#retries.delete(name)
    const delayMs = Math.min(LONGEST_RETRY_MS, 2 * (this.#retries.get(name)?.delayMs ?? this.tickMs / 2))
    this.#retries.set(name, { at: context.now() + delayMs, delayMs, leavers: this.#retries.get(name)?.leavers ?? new Set() })
    context.log.warn({ locator: key.locator, reason: failure }, 'could not repair an object')
  }
}
