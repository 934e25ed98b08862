import { setMaxListeners } from 'node:events'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { ignore } from './environment.ts'

/** Waits for `promise` to settle, but no longer than `ms`. Never rejects. */
export async function atMost(ms: number, promise: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined
  await Promise.race([
    promise.catch(ignore),
    new Promise(resolve => {
      timer = setTimeout(resolve, ms)
    })
  ])
  clearTimeout(timer)
}

/** Calls `listener` when `signal` aborts, at once if it already has. Returns a function that cancels this. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted === true) listener()
  signal?.addEventListener('abort', listener, { once: true })
  return () => {
    signal?.removeEventListener('abort', listener)
  }
}

/** Without a reason of its own, each abort would make an error, stack and all. */
const OVER = new DOMException('This operation was aborted', 'AbortError')

/** A controller that also aborts with its parents. Aborting it releases them, so always abort it in the end. */
export function childController(...parents: Array<AbortSignal | undefined>): AbortController {
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  for (const parent of parents)
    onAbort(
      controller.signal,
      onAbort(parent, () => {
        controller.abort(parent?.reason)
      })
    )
  return controller
}

/** Runs `work` with a signal that aborts with `parent`, after `ms`, or when the work is over. */
export async function within<T>(
  ms: number,
  parent: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<T>
): Promise<T> {
  const controller = childController(parent)
  const timer = setTimeout(() => {
    controller.abort(new Error(`no answer within ${ms / 1000} s`))
  }, ms)
  try {
    return await work(controller.signal)
  } finally {
    clearTimeout(timer)
    controller.abort(OVER)
  }
}

/** Settles as `promise` does, or rejects as soon as `signal` aborts. The work behind the promise goes on. */
export async function unlessAborted<T>(signal: AbortSignal | undefined, promise: Promise<T>): Promise<T> {
  if (signal === undefined) return await promise
  const { promise: aborted, reject } = Promise.withResolvers<never>()
  const cancel = onAbort(signal, () => {
    reject(signal.reason)
  })
  try {
    return await Promise.race([aborted, promise])
  } finally {
    cancel()
  }
}

/** Wakes whoever waits for some state to change. */
export class Bell {
  #next?: PromiseWithResolvers<void>

  async next(): Promise<void> {
    await (this.#next ??= Promise.withResolvers()).promise
  }

  ring(): void {
    this.#next?.resolve()
    this.#next = undefined
  }
}

let lastTurn: Promise<unknown> = Promise.resolve()

/** For heavy steps that come in bursts: each caller gets a turn of the event loop to itself, so that others are served between. */
export async function ownTurn(): Promise<void> {
  await (lastTurn = lastTurn.then(() => nextTurn()))
}
