const LEAST_REST_MS = 500
/** Rests this many times as long as a pass took, so that a costly one takes little of the peer's time. */
const REST_FACTOR = 3

export async function sleep(ms: number): Promise<void> {
  await new Promise(resolve => setTimeout(resolve, ms))
}

/** Runs a pass at an interval and when asked, never two at once, and not while the tab is hidden. */
export class Poller {
  readonly #everyMs: number
  readonly #pass: () => Promise<void>
  #running = false
  #wanted = false
  #timer?: number

  /** `pass` must not reject. */
  constructor(everyMs: number, pass: () => Promise<void>) {
    this.#everyMs = everyMs
    this.#pass = pass
  }

  soon(): void {
    this.#wanted = true
    if (!this.#running) void this.#run()
  }

  async #run(): Promise<void> {
    this.#running = true
    clearTimeout(this.#timer)
    while (this.#wanted && !document.hidden) {
      this.#wanted = false
      const start = performance.now()
      await this.#pass()
      await sleep(Math.max(LEAST_REST_MS, Math.min(this.#everyMs, REST_FACTOR * (performance.now() - start))))
    }
    this.#running = false
    this.#timer = window.setTimeout(() => {
      this.soon()
    }, this.#everyMs)
  }
}
