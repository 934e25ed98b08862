import { range } from '../coding/subsets.ts'
import { steadinessRank, waitMsFor, waitsFor, type Grace } from '../upkeep/policy.ts'
import { NIGHT_STEPS, STEP_MS, type Change, type Population } from './churn-peers.ts'
import { cheapestRepair, type Tariff } from './repair-cost.ts'

/** Members that a newcomer is chosen from, as a survey of the connected ones would give. */
const SURVEYED = 16
/** Random peers tried for one slot before the repair is left for the next check. */
const NEWCOMER_TRIES = 1000
const NOBODY = -1

export interface Scheme {
  n: number
  k: number
  tariff: Tariff
  /** Slots that must be due before any is rebuilt, unless the object is within one slot of k. */
  batch: number
}

export interface Keeping {
  objects: number
  grace: Grace
  /** How often the keeper looks at who is online. */
  checkEveryMs: number
}

/** The objects stored under one scheme, and their keeper, who cannot tell an outage from a departure. */
export class KeptObjects {
  lost = 0
  rebuiltSlots = 0
  /** Those of them whose holders had only gone for the night. */
  replacedSleepers = 0
  /** In objects' worth of bytes. */
  traffic = 0
  /** Summed over objects: steps before being lost, and those of them with fewer than k slots online. */
  livedSteps = 0
  unreadableSteps = 0
  #unreadable = 0
  readonly #scheme: Scheme
  readonly #keeping: Keeping
  readonly #population: Population
  readonly #online: Uint8Array
  readonly #uniform: () => number
  readonly #checkSteps: number
  /** By place, which is object × n + slot. */
  readonly #holder: Int32Array
  readonly #missedSince: Float64Array
  /** By peer. */
  readonly #places: number[][]
  /** By object: slots that are online, slots that still exist, and the step of the next review. */
  readonly #up: Int8Array
  readonly #extant: Int8Array
  readonly #reviewAt: Float64Array
  readonly #reviews = new Map<number, number[]>()

  constructor(scheme: Scheme, keeping: Keeping, population: Population, uniform: () => number) {
    const { objects } = keeping
    const { online } = population
    this.#population = population
    this.#scheme = scheme
    this.#keeping = keeping
    this.#online = online
    this.#uniform = uniform
    this.#checkSteps = Math.max(1, Math.round(keeping.checkEveryMs / STEP_MS))
    this.#holder = new Int32Array(objects * scheme.n).fill(NOBODY)
    this.#missedSince = new Float64Array(objects * scheme.n).fill(Infinity)
    this.#places = Array.from(online, () => [])
    this.#up = new Int8Array(objects)
    this.#extant = new Int8Array(objects)
    this.#reviewAt = new Float64Array(objects).fill(Infinity)
    for (const object of range(objects))
      for (const slot of range(scheme.n)) this.#place(object, object * scheme.n + slot, 0)
  }

  /** Call it once the peer's entry in `online` has changed. */
  notice(peer: number, change: Change, step: number, wasOnline: boolean): void {
    const { n, k } = this.#scheme
    const places = this.#places[peer]
    for (const place of places) {
      const object = Math.floor(place / n)
      if (this.#extant[object] < k) continue
      this.#unreadable -= Number(this.#up[object] < k)
      this.#up[object] += Number(change === 'up') - Number(wasOnline)
      if (change === 'departed') {
        this.#holder[place] = NOBODY
        this.#extant[object]--
      }
      if (this.#extant[object] < k) this.lost++
      else this.#unreadable += Number(this.#up[object] < k)
      this.#reviewBy(object, step)
    }
    if (change === 'departed') places.length = 0
  }

  finishStep(step: number): void {
    this.livedSteps += this.#keeping.objects - this.lost
    this.unreadableSteps += this.#unreadable
    const objects = step % this.#checkSteps === 0 ? this.#reviews.get(step) : undefined
    if (objects === undefined) return
    for (const object of objects) if (this.#reviewAt[object] === step) this.#review(object, step)
    this.#reviews.delete(step)
  }

  #reviewBy(object: number, step: number): void {
    const at = Math.ceil(step / this.#checkSteps) * this.#checkSteps
    if (at >= this.#reviewAt[object]) return
    this.#reviewAt[object] = at
    if (this.#reviews.get(at)?.push(object) === undefined) this.#reviews.set(at, [object])
  }

  #review(object: number, step: number): void {
    const { k, tariff } = this.#scheme
    this.#reviewAt[object] = Infinity
    const up = this.#up[object]
    const due = this.#dueAt(object, step)
    if (up < k) return
    const sleepers = due.filter(place => this.#isOnlyAsleep(place, step)).length
    const rebuilt = due.filter(place => this.#place(object, place, step)).length
    this.rebuiltSlots += rebuilt
    this.replacedSleepers += Math.min(sleepers, rebuilt)
    this.traffic += cheapestRepair(tariff, up, rebuilt)
    if (due.length > 0) this.#reviewBy(object, step + 1)
  }

  /** The places that the keeper's policy gives up on now. It arranges a review for when it would give up on the next. */
  #dueAt(object: number, step: number): number[] {
    const { n, k, batch } = this.#scheme
    const { grace } = this.#keeping
    const away = []
    for (let place = object * n; place < (object + 1) * n; place++) {
      const holder = this.#holder[place]
      const answers = holder !== NOBODY && this.#online[holder] === 1
      this.#missedSince[place] = answers ? Infinity : Math.min(step, this.#missedSince[place])
      if (!answers) away.push(place)
    }
    away.sort((a, b) => this.#missedSince[a] - this.#missedSince[b])
    const awayMs = away.map(place => (step - this.#missedSince[place]) * STEP_MS)
    const margin = this.#up[object] - k
    // A batch is rebuilt at once, so no slot of it buys time for another.
    const waits =
      batch === 1
        ? waitsFor(this.#scheme, margin, awayMs, grace)
        : awayMs.map(() => waitMsFor(this.#scheme, margin, grace))
    const due = away.filter((_, i) => awayMs[i] >= waits[i])
    for (const [i, place] of away.entries())
      if (awayMs[i] < waits[i]) this.#reviewBy(object, this.#missedSince[place] + waits[i] / STEP_MS)
    return due.length < (margin <= 1 ? 1 : batch) ? [] : due
  }

  #isOnlyAsleep(place: number, step: number): boolean {
    const holder = this.#holder[place]
    return holder !== NOBODY && this.#population.isAsleep(holder) && step - this.#missedSince[place] <= NIGHT_STEPS
  }

  /** The steadiest among some random online peers that hold no slot of the object. */
  #newcomer(object: number, step: number): number {
    const { n } = this.#scheme
    const fellows = this.#holder.subarray(object * n, (object + 1) * n)
    let best = { peer: NOBODY, rank: Infinity }
    for (let tries = 0, seen = 0; tries < NEWCOMER_TRIES && seen < SURVEYED && best.rank > 0; tries++) {
      const peer = Math.floor(this.#uniform() * this.#online.length)
      if (this.#online[peer] === 0 || fellows.includes(peer)) continue
      const rank = steadinessRank(this.#population.uptimePercent(peer, step))
      if (rank < best.rank) best = { peer, rank }
      seen++
    }
    return best.peer
  }

  /** Gives a slot that is not online to a newcomer. The old share no longer counts. */
  #place(object: number, place: number, step: number): boolean {
    const peer = this.#newcomer(object, step)
    if (peer === NOBODY) return false
    const former = this.#holder[place]
    if (former === NOBODY) this.#extant[object]++
    else this.#places[former].splice(this.#places[former].indexOf(place), 1)
    this.#holder[place] = peer
    this.#places[peer].push(place)
    this.#missedSince[place] = Infinity
    this.#up[object]++
    return true
  }
}
