import { onAbort } from './waiting.ts'

const TICK_MS = 1000
/** No timer is this late on a machine that is awake, and no peer gives up on another sooner. */
const SLEEP_MS = 15_000

/** Notices that the machine has slept, or the process was stopped: the wall clock then leaps between two ticks. */
export class SleepWatch {
  readonly #now: () => number
  #tickedAt: number
  #last?: { sleptMs: number; wokeAt: number }

  /** It watches until `signal` aborts. */
  constructor(now: () => number, signal: AbortSignal) {
    this.#now = now
    this.#tickedAt = now()
    const timer = setInterval(() => {
      this.#tick()
    }, TICK_MS).unref()
    onAbort(signal, () => {
      clearInterval(timer)
    })
  }

  /** How long the latest sleep was, if one has ended in the last `ms`. */
  sleptWithin(ms: number): number | undefined {
    this.#tick()
    return this.#last !== undefined && performance.now() - this.#last.wokeAt < ms ? this.#last.sleptMs : undefined
  }

  #tick(): void {
    const gapMs = this.#now() - this.#tickedAt
    if (gapMs >= SLEEP_MS) this.#last = { sleptMs: gapMs, wokeAt: performance.now() }
    this.#tickedAt += gapMs
  }
}
