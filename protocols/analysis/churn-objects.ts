import { range } from '../coding/subsets.ts'
import { STEP_MS, type Change } from './churn-peers.ts'
import { cheapestRepair, type Tariff } from './repair-cost.ts'

/** The keeper's grace period for an object within one slot of k. */
const URGENT_GRACE_MS = 15 * 60_000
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
  graceMs: number
  /** How often the keeper looks at who is online. */
  checkEveryMs: number
}

export function graceFor(margin: number, graceMs: number): number {
  return margin <= 1 ? Math.min(graceMs, URGENT_GRACE_MS) : graceMs
}

/** The objects stored under one scheme, and their keeper, who cannot tell an outage from a departure. */
export class KeptObjects {
  lost = 0
  rebuiltSlots = 0
  /** In objects' worth of bytes. */
  traffic = 0
  /** Summed over objects: steps before being lost, and those of them with fewer than k slots online. */
  livedSteps = 0
  unreadableSteps = 0
  #unreadable = 0
  readonly #scheme: Scheme
  readonly #keeping: Keeping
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

  /** `online` is the population's own array, and changes with it. */
  constructor(scheme: Scheme, keeping: Keeping, online: Uint8Array, uniform: () => number) {
    const { objects } = keeping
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
      for (const slot of range(scheme.n)) this.#group(object, object * scheme.n + slot)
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
    const { n, k, batch, tariff } = this.#scheme
    const up = this.#up[object]
    const graceSteps = graceFor(up - k, this.#keeping.graceMs) / STEP_MS
    const due = []
    this.#reviewAt[object] = Infinity
    for (let place = object * n; place < (object + 1) * n; place++) {
      const holder = this.#holder[place]
      const answers = holder !== NOBODY && this.#online[holder] === 1
      this.#missedSince[place] = answers ? Infinity : Math.min(step, this.#missedSince[place])
      if (this.#missedSince[place] + graceSteps <= step) due.push(place)
      else if (!answers) this.#reviewBy(object, this.#missedSince[place] + graceSteps)
    }
    if (up < k || due.length < (up - k <= 1 ? 1 : batch)) return
    const rebuilt = due.filter(place => this.#group(object, place)).length
    this.rebuiltSlots += rebuilt
    this.traffic += cheapestRepair(tariff, up, rebuilt)
    if (rebuilt < due.length) this.#reviewBy(object, step + 1)
  }

  /**
   * Gives a slot that is not online to a random online peer with no other slot of the object. The old share no longer
   * counts.
   */
  #group(object: number, place: number): boolean {
    const { n } = this.#scheme
    const fellows = this.#holder.subarray(object * n, (object + 1) * n)
    for (let tries = 0; tries < NEWCOMER_TRIES; tries++) {
      const peer = Math.floor(this.#uniform() * this.#online.length)
      if (this.#online[peer] === 0 || fellows.includes(peer)) continue
      const former = this.#holder[place]
      if (former === NOBODY) this.#extant[object]++
      else this.#places[former].splice(this.#places[former].indexOf(place), 1)
      this.#holder[place] = peer
      this.#places[peer].push(place)
      this.#missedSince[place] = Infinity
      this.#up[object]++
      return true
    }
    return false
  }
}
