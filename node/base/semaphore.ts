import { WeftError } from '../../protocols/errors.ts'
import { onAbort } from './waiting.ts'

const MAX_WAITING = 1024

/** Bounds how much of one kind of work runs at once. The rest waits its turn. */
export class Semaphore {
  readonly #what: string
  readonly #waiting = new Set<() => void>()
  #free: number

  constructor (size: number, what: string) {
    this.#free = size
    this.#what = what
  }

  /** Takes a place, and keeps it until `signal` aborts. */
  async holdUntil (signal: AbortSignal): Promise<void> {
    signal.throwIfAborted()
    if (this.#waiting.size >= MAX_WAITING) throw new WeftError('busy', `Too many ${this.#what} are waiting already. Try again shortly.`)
    await new Promise<void>((resolve, reject) => {
      if (this.#free > 0) {
        this.#free--
        resolve()
      } else {
        this.#waiting.add(resolve)
      }
      onAbort(signal, () => {
        if (this.#waiting.delete(resolve)) reject(signal.reason as Error)
        else this.#release()
      })
    })
  }

  #release (): void {
    const [next] = this.#waiting
    if (this.#waiting.delete(next)) next()
    else this.#free++
  }
}
