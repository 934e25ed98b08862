import { Bell, onAbort } from './waiting.ts'

const KEPT_EVENTS = 1024
const RECENT_EVENTS = 50

/** Hands events to any number of readers. One that falls too far behind misses some, and holds nothing up. */
export class EventFeed<T> {
  readonly #kept: T[] = []
  readonly #changed = new Bell()
  #count = 0
  #closed = false

  emit(event: T): void {
    this.#kept[this.#count++ % KEPT_EVENTS] = event
    this.#changed.ring()
  }

  close(): void {
    this.#closed = true
    this.#changed.ring()
  }

  /** From this call on, or with `recent` from a little earlier, until `signal` aborts or the feed closes. */
  read(signal: AbortSignal | undefined, recent: boolean = false): AsyncIterable<T> {
    return this.#from(Math.max(0, this.#count - (recent ? RECENT_EVENTS : 0)), signal)
  }

  async *#from(next: number, signal: AbortSignal | undefined): AsyncGenerator<T> {
    const cancel = onAbort(signal, () => {
      this.#changed.ring()
    })
    try {
      while (signal?.aborted !== true) {
        next = Math.max(next, this.#count - KEPT_EVENTS)
        if (next < this.#count) yield this.#kept[next++ % KEPT_EVENTS]
        else if (this.#closed) return
        else await this.#changed.next()
      }
    } finally {
      cancel()
    }
  }
}
