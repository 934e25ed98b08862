import { setTimeout as delay } from 'node:timers/promises'
import { WeftError } from '../../../protocols/errors.ts'
import type { Layout } from '../../../protocols/format/layout.ts'
import type { Manifest } from '../../../protocols/format/manifest.ts'
import type { Signed } from '../../../protocols/format/signed.ts'
import { openRows, shareIdOf, type SlotRecord } from '../../../protocols/format/slot-record.ts'
import { byFaults } from '../../base/preference.ts'
import { SleepWatch } from '../../base/sleep-watch.ts'
import { onAbort } from '../../base/waiting.ts'
import type { SwarmContext } from '../../swarm/context.ts'
import { Hedge } from './hedge.ts'
import type { Lookup } from './lookup.ts'
import { ShareLink } from './share-link.ts'

const STANDINGS = ['good', 'suspect', 'banned']
/** How long a read keeps redialling after this machine has woken, and after it has lost every connection. */
const AFTER_SLEEP_MS = 120_000
const CUT_OFF_MS = 30_000
const REDIAL_MS = 1000

/** The holders of one object, as one read sees them: who is worth asking, and in what order. */
export class Fetcher {
  readonly layout: Layout
  readonly signal: AbortSignal
  /** While this is above zero, a holder that lags is waited for all the same. */
  patientWaiters = 0
  trustsMixes = true
  readonly #context: SwarmContext
  readonly #lookup: Lookup
  readonly #wanted: (record: Signed<SlotRecord>) => boolean
  readonly #sleep: SleepWatch
  readonly #hedge: Hedge
  #links: ShareLink[] = []
  #manifest?: Manifest
  #usesSpares = false
  #cutOff?: { since: number; bytesIn: number }

  /** `wanted` can rule slots out. The fetcher stops with the context's signal. */
  constructor(
    context: SwarmContext,
    lookup: Lookup,
    layout: Layout,
    wanted: (record: Signed<SlotRecord>) => boolean = () => true
  ) {
    this.#context = context
    this.#lookup = lookup
    this.layout = layout
    this.signal = context.signal
    this.#wanted = wanted
    this.#sleep = new SleepWatch(context.now, context.signal)
    this.#hedge = new Hedge(() => this.#links.filter(link => link.absence === undefined), layout.code.spec.k)
    onAbort(context.signal, () => {
      this.#hedge.stop()
      for (const link of this.#links) link.cancel()
    })
  }

  /** The shares that may be readable, best first. Even a liar's come last, not never: all bytes are verified anyway. */
  ranked(): ShareLink[] {
    this.#followPlacement()
    const { answers } = this.#lookup
    const { systematic, k } = this.layout.code.spec
    const order = byFaults<ShareLink>([
      link => link.lied,
      link => link.isSpare,
      link => link.strikes,
      link => STANDINGS.indexOf(this.#context.standingOf(link.record.member)),
      // Systematic slots need no decoding.
      link => systematic && link.record.slot >= k,
      link => answers.claimOf(link.record.peer, link.share) ?? Number.MAX_SAFE_INTEGER
    ])
    return this.#links.filter(link => link.absence === undefined).sort(order)
  }

  /** Call after making requests. */
  watch(): void {
    this.#hedge.watch(link => {
      this.debug({ peer: link.record.peer, strikes: link.strikes }, 'a holder lags behind the others')
      if (this.patientWaiters === 0) link.cancel()
    })
  }

  debug(fields: object, message: string): void {
    this.#context.log.debug({ locator: this.#lookup.answers.access.locator, ...fields }, message)
  }

  /** Marks every slot of the link's holder, unless the fault may be that of a keeper who wrote this one. */
  distrust(liar: ShareLink): void {
    liar.lied = true
    for (const link of this.#links)
      link.lied ||= link.record.peer === liar.record.peer && (liar.isVouchedFor || !link.isVouchedFor)
  }

  /** The last resort: hears every peer out, turns to spares, and gives links that broke off another try. */
  async reconsider(): Promise<void> {
    this.debug({}, 'too few shares are usable: hearing everyone out, spares included')
    await this.#lookup.complete()
    await this.#lookup.lateAnswers()
    this.#usesSpares = true
    this.#manifest = undefined
    for (const link of this.#links.filter(each => each.mayRecover))
      Object.assign(link, { absence: undefined, mayRecover: false })
  }

  /** If it may be this machine that went away, dials the holders again. Says whether the read should try once more. */
  async redial(): Promise<boolean> {
    if (this.#sleep.sleptWithin(AFTER_SLEEP_MS) === undefined && !this.#wasCutOffLately()) return false
    this.debug({}, 'this machine was away: redialling')
    await delay(REDIAL_MS, undefined, { signal: this.signal })
    await this.#context.network.gather()
    for (const link of this.#links) if (link.absence === 'offline') link.absence = undefined
    return true
  }

  /** A read that has had nothing from any other peer was never connected, and fails at once. */
  #wasCutOffLately(): boolean {
    const remote = this.#links.filter(link => link.record.peer !== this.#context.me.peer)
    const bytesIn = remote.reduce((sum, link) => sum + link.meter.bytesIn, 0)
    if (bytesIn > (this.#cutOff?.bytesIn ?? 0) && this.#context.network.isolation() !== undefined)
      this.#cutOff = { since: performance.now(), bytesIn }
    return this.#cutOff !== undefined && performance.now() - this.#cutOff.since < CUT_OFF_MS
  }

  /** The error for a segment that only the `usable` links can supply. */
  shortage(usable: readonly ShareLink[]): WeftError {
    const { n, k } = this.layout.code.spec
    // A holder that never claimed its share was not reached, even if no request has failed yet.
    const reached = usable.filter(
      link => link.meter.bytesIn > 0 || this.#lookup.answers.claimOf(link.record.peer, link.share) !== undefined
    )
    const offline = this.#links.filter(link => link.absence === 'offline').length + usable.length - reached.length
    const slots = new Set(reached.map(link => link.record.slot)).size
    const others = n - slots - offline
    const causes = [
      offline > 0 && `${offline} ${offline === 1 ? 'holder is' : 'holders are'} offline`,
      others > 0 && `${others} ${others === 1 ? 'share is' : 'shares are'} lost or damaged`
    ]
    const what =
      slots < k
        ? `Only ${slots} of the ${k} shares needed are reachable (${causes.filter(Boolean).join(', ')}).`
        : `${slots} shares are reachable, but they repeat each other and do not add up to the content.`
    return (
      this.#context.network.isolation() ??
      new WeftError('too-few-shares', `${what}\nTry again when more holders are back; \`weft status <id>\` lists them.`)
    )
  }

  #followPlacement(): void {
    const { answers } = this.#lookup
    const { manifest, access, proof } = answers
    if (manifest === undefined || manifest === this.#manifest) return
    this.#manifest = manifest
    const spares = this.#usesSpares ? answers.spares : []
    if (spares.length > 0) this.trustsMixes = false
    const before = this.#links
    this.#links = [...manifest.records, ...spares].filter(this.#wanted).flatMap(record => {
      const share = shareIdOf(record)
      const request = { proof, owner: manifest.header.value.owner, slot: record.value.slot, share }
      const known = before.find(link => link.share === share)
      const rows = known?.rows ?? openRows(record.value, access, this.layout.code)
      if (rows === undefined) return []
      const link = known ?? new ShareLink(this.#context, this.layout, record.value, rows, request)
      link.isSpare = spares.includes(record)
      link.isVouchedFor = answers.isVouchedFor(record)
      return [link]
    })
    for (const link of before) if (!this.#links.includes(link)) link.cancel()
  }
}
