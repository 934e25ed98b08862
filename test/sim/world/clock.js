// Node's timers and clocks, replaced by ones that move only when told. A life sets some hundred thousand timers, and
// cancels most, so a general library of fake timers would take a tenth of its time.
import timers from 'node:timers/promises'

const START = Date.UTC(2030, 0, 1)
const MAX_DELAY_MS = 2 ** 31 - 1

let now = START
let made = 0
/** The next to fire is last. */
let queue = []

/** Where a timer stands in the queue, or would. Immediates go before the others of their millisecond. */
function placeOf({ at, order }) {
  let [low, high] = [0, queue.length]
  while (low < high) {
    const middle = (low + high) >> 1
    if ((queue[middle].at - at || queue[middle].order - order) > 0) low = middle + 1
    else high = middle
  }
  return low
}

class Timer {
  at = 0
  order = 0

  constructor(kind, work, ms, args) {
    this.kind = kind
    this.work = work
    const delayMs = ms >= 1 && ms <= MAX_DELAY_MS ? Math.floor(ms) : 1
    this.ms = kind === 'immediate' ? 0 : delayMs
    this.args = args
    this.#set()
  }

  #set() {
    this.at = now + this.ms
    this.order = ++made - (this.kind === 'immediate' ? 2 ** 30 : 0)
    queue.splice(placeOf(this), 0, this)
  }

  cancel() {
    const place = placeOf(this)
    if (queue[place] === this) queue.splice(place, 1)
  }

  refresh() {
    this.cancel()
    this.#set()
    return this
  }

  ref() {
    return this
  }

  unref() {
    return this
  }
}

function wait(kind, ms, value, { signal } = {}) {
  return new Promise((resolve, reject) => {
    const abort = () => {
      timer.cancel()
      const error = new Error('The operation was aborted', { cause: signal.reason })
      reject(Object.assign(error, { name: 'AbortError', code: 'ABORT_ERR' }))
    }
    const done = () => {
      signal?.removeEventListener('abort', abort)
      resolve(value)
    }
    const timer = new Timer(kind, done, ms, [])
    if (signal?.aborted) abort()
    else signal?.addEventListener('abort', abort, { once: true })
  })
}

export const clock = {
  install() {
    globalThis.setTimeout = (work, ms, ...args) => new Timer('timeout', work, ms, args)
    globalThis.setInterval = (work, ms, ...args) => new Timer('interval', work, ms, args)
    globalThis.setImmediate = (work, ...args) => new Timer('immediate', work, 0, args)
    globalThis.clearTimeout = globalThis.clearInterval = globalThis.clearImmediate = timer => timer?.cancel()
    timers.setTimeout = (ms, value, options) => wait('timeout', ms, value, options)
    timers.setImmediate = (value, options) => wait('immediate', 0, value, options)
    globalThis.performance = { now: () => now - START }
    globalThis.Date = class extends Date {
      static now = () => now

      constructor(...args) {
        super(...(args.length === 0 ? [now] : args))
      }
    }
  },

  reset() {
    now = START
    made = 0
    queue = []
  },

  fireNext() {
    const timer = queue.pop()
    if (timer === undefined) throw new Error('Everything waits, and no timer is set.')
    now = timer.at
    if (timer.kind === 'interval') timer.refresh()
    timer.work(...timer.args)
  },

  /** Each timer that falls due meanwhile is due at the end. */
  jump(ms) {
    now += Math.floor(ms)
    for (const timer of queue) timer.at = Math.max(timer.at, now)
    queue.sort((a, b) => b.at - a.at || b.order - a.order)
  }
}
