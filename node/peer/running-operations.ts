import { toWeftError, WeftError } from '../../protocols/errors.ts'
import { ignore } from '../base/environment.ts'
import { atMost, childController, unlessAborted } from '../base/waiting.ts'

/** How long a stopping peer lets cancelled operations take back what they began. */
const CLEAN_UP_MS = 3000

interface Signals {
  signal: AbortSignal
  cleanUpSignal: AbortSignal
}

/** Gives each operation a context that ends with it, and lets a stopping peer cancel them all. */
export class RunningOperations<Base> {
  readonly #base: Base
  readonly #stopping = childController()
  readonly #stopped = childController()
  readonly #running = new Set<Promise<unknown>>()

  constructor(base: Base) {
    this.#base = base
  }

  /** For clean-up, which goes on after an operation is cancelled. */
  get lasting(): Base & Signals {
    return { ...this.#base, signal: this.#stopped.signal, cleanUpSignal: this.#stopped.signal }
  }

  /** For an operation that outlives its call. `end` releases all that it holds. */
  begin(signal: AbortSignal | undefined): {
    context: Base & Signals
    end: () => void
    explain: (error: unknown) => WeftError
  } {
    const controller = childController(this.#stopping.signal, signal)
    return {
      context: { ...this.lasting, signal: controller.signal },
      end: () => {
        controller.abort()
      },
      explain: error => {
        if (signal?.aborted === true)
          return new WeftError('aborted', 'The operation was cancelled.', { cause: signal.reason })
        return this.#stopping.signal.aborted
          ? new WeftError('peer-gone', 'The peer has stopped.', { cause: error })
          : toWeftError(error)
      }
    }
  }

  async run<T>(signal: AbortSignal | undefined, work: (context: Base & Signals) => Promise<T>): Promise<T> {
    const { context, end, explain } = this.begin(signal)
    try {
      context.signal.throwIfAborted()
      const running = work(context)
      this.#running.add(running)
      running.finally(() => this.#running.delete(running)).catch(ignore)
      return await unlessAborted(context.signal, running)
    } catch (error) {
      throw explain(error)
    } finally {
      end()
    }
  }

  async stop(): Promise<void> {
    this.#stopping.abort()
    await atMost(CLEAN_UP_MS, Promise.allSettled(this.#running))
    this.#stopped.abort()
  }
}
