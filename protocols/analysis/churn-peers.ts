import type { Random } from '../coding/random.ts'

/** Time moves in steps of five minutes. */
export const STEP_MS = 5 * 60_000

const DAY_STEPS = 24 * 12
export const NIGHT_STEPS = 8 * 12

export interface Habits {
  peers: number
  /** The share of its life that a peer is online. */
  uptime: number
  /** The mean length of an outage. */
  outageMs: number
  /** The mean time until a peer leaves for good, without warning. */
  lifetimeMs: number
  /** The share of peers that are also off for the same eight hours of every day. */
  nightly?: number
}

export type Change = 'down' | 'up' | 'departed'
export type OnChange = (peer: number, change: Change, wasOnline: boolean) => void

/** Numbers in (0, 1), drawn in bulk since a run needs millions. */
export function uniforms(random: Random): () => number {
  let view: DataView = new DataView(new ArrayBuffer(0))
  let at = 0
  return () => {
    if (at === view.byteLength) {
      const bytes = random(4096)
      view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length)
      at = 0
    }
    return (view.getUint32((at += 4) - 4) + 0.5) / 2 ** 32
  }
}

/**
 * Peers that come and go independently and without memory. One that departs is replaced, under its number, by an empty
 * one.
 */
export class Population {
  readonly online: Uint8Array
  outages = 0
  departures = 0
  readonly #habits: Habits
  readonly #uniform: () => number
  /** Whether a peer is in no outage, which it can be while it sleeps. */
  readonly #up: Uint8Array
  /** The peers below this number sleep at night. */
  readonly #sleepers: number
  #isNight = false
  readonly #arrivedAt: Float64Array
  readonly #departsAt: Float64Array
  /** A calendar: the first peer that changes in each step, and for each peer the next in the same step. */
  readonly #first: Int32Array
  readonly #next: Int32Array

  constructor(habits: Habits, steps: number, random: Random) {
    this.#habits = habits
    this.#uniform = uniforms(random)
    this.online = new Uint8Array(habits.peers)
    this.#up = new Uint8Array(habits.peers)
    this.#sleepers = Math.round(habits.peers * (habits.nightly ?? 0))
    this.#arrivedAt = new Float64Array(habits.peers)
    this.#departsAt = new Float64Array(habits.peers)
    this.#first = new Int32Array(steps + 1).fill(-1)
    this.#next = new Int32Array(habits.peers)
    for (let peer = 0; peer < habits.peers; peer++) {
      this.#arrive(peer, 0)
      this.#schedule(peer, 0)
    }
  }

  advance(step: number, onChange: OnChange): void {
    for (let peer = this.#first[step], next; peer >= 0; peer = next) {
      next = this.#next[peer]
      const wasOnline = this.online[peer] === 1
      if (step === this.#departsAt[peer]) {
        this.departures++
        this.#arrive(peer, step)
        onChange(peer, 'departed', wasOnline)
      } else {
        this.outages += this.#up[peer]
        this.#up[peer] ^= 1
        this.#show(peer, onChange)
      }
      this.#schedule(peer, step)
    }
    if (this.#isNight === step % DAY_STEPS >= DAY_STEPS - NIGHT_STEPS) return
    this.#isNight = !this.#isNight
    for (let peer = 0; peer < this.#sleepers; peer++) this.#show(peer, onChange)
  }

  /** Whether the night is all that keeps a peer away. */
  isAsleep(peer: number): boolean {
    return this.#up[peer] === 1 && this.online[peer] === 0
  }

  /** What a peer's card would say: nothing on its first day. */
  uptimePercent(peer: number, step: number): number | undefined {
    if (step - this.#arrivedAt[peer] < DAY_STEPS) return undefined
    return 100 * this.#habits.uptime * (peer < this.#sleepers ? 1 - NIGHT_STEPS / DAY_STEPS : 1)
  }

  #isOnline(peer: number): boolean {
    return this.#up[peer] === 1 && !(this.#isNight && peer < this.#sleepers)
  }

  #show(peer: number, onChange: OnChange): void {
    const wasOnline = this.online[peer] === 1
    this.online[peer] = Number(this.#isOnline(peer))
    if (this.#isOnline(peer) !== wasOnline) onChange(peer, wasOnline ? 'down' : 'up', wasOnline)
  }

  #arrive(peer: number, step: number): void {
    this.#up[peer] = Number(this.#uniform() < this.#habits.uptime)
    this.online[peer] = Number(this.#isOnline(peer))
    this.#arrivedAt[peer] = step
    this.#departsAt[peer] = step + this.#stepsAround(this.#habits.lifetimeMs)
  }

  #schedule(peer: number, step: number): void {
    const { uptime, outageMs } = this.#habits
    const at = Math.min(
      this.#departsAt[peer],
      step + this.#stepsAround(this.#up[peer] === 1 ? (outageMs * uptime) / (1 - uptime) : outageMs)
    )
    if (at >= this.#first.length) return
    this.#next[peer] = this.#first[at]
    this.#first[at] = peer
  }

  /** Geometric, so that whole steps still have the stated mean. */
  #stepsAround(meanMs: number): number {
    return meanMs === Infinity
      ? Infinity
      : Math.max(1, Math.ceil(Math.log(this.#uniform()) / Math.log1p(-Math.min(1, STEP_MS / meanMs))))
  }
}
