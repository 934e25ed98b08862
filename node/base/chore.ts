import { messageOf } from '../../protocols/errors.ts'
import type { Log } from './environment.ts'
import { childController } from './waiting.ts'

/** The longest delay that a timer can take. */
const MAX_DELAY_MS = 2 ** 31 - 1

/** Background work: one awaitable pass, and a timer that calls it. Passes never overlap. */
export class Chore {
  readonly #name: string
  readonly #pass: (signal: AbortSignal) => Promise<void>
  readonly #everyMs: () => number
  readonly #log: Log
  readonly #stopping = childController()
  #started = false
  #timer?: NodeJS.Timeout
  #dueAt = Infinity
  #last: Promise<void> = Promise.resolve()
  #queued?: Promise<void>

  constructor(name: string, everyMs: () => number, log: Log, pass: (signal: AbortSignal) => Promise<void>) {
    this.#name = name
    this.#pass = pass
    this.#everyMs = everyMs
    this.#log = log
  }

  start(delayMs: number = this.#everyMs()): void {
    this.#started = true
    this.soon(delayMs)
  }

  /** Brings the next pass forward, if the timer is running. */
  soon(delayMs: number = 0): void {
    const dueAt = performance.now() + delayMs
    if (!this.#started || dueAt >= this.#dueAt) return
    clearTimeout(this.#timer)
    this.#dueAt = dueAt
    this.#timer = setTimeout(
      () => {
        this.#dueAt = Infinity
        void this.run()
      },
      Math.min(delayMs, MAX_DELAY_MS)
    ).unref()
  }

  /** Takes up a shorter interval. */
  reschedule(): void {
    this.soon(this.#everyMs())
  }

  /** Resolves after a pass that began after this call. A failed pass is logged, and tried again on schedule. */
  async run(): Promise<void> {
    this.#queued ??= this.#last = this.#last.then(async () => {
      this.#queued = undefined
      const { signal } = this.#stopping
      try {
        if (!signal.aborted) await this.#pass(signal)
      } catch (error) {
        if (!signal.aborted) this.#log.warn({ chore: this.#name, error: messageOf(error) }, 'background work failed')
      }
      this.reschedule()
    })
    await this.#queued
  }

  async stop(): Promise<void> {
    this.#started = false
    clearTimeout(this.#timer)
    this.#stopping.abort()
    await this.#last
  }
}
