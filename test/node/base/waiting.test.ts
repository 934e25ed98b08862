import { getEventListeners } from 'node:events'
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest'
import { Chore } from '../../../node/base/chore.ts'
import { silentLog } from '../../../node/base/environment.ts'
import { Semaphore } from '../../../node/base/semaphore.ts'
import { DAY_MS } from '../../../node/base/units.ts'
import { atMost, Bell, childController, onAbort, unlessAborted, within } from '../../../node/base/waiting.ts'

beforeEach(() => {
  vi.useFakeTimers()
})
afterEach(() => {
  vi.useRealTimers()
})

const never = () => new Promise(() => {})
const after = (ms = 0) => vi.advanceTimersByTimeAsync(ms)
const listenersOf = signal => getEventListeners(signal, 'abort')

/** Shows how a promise stands, without waiting for it. */
function watch(promise) {
  const watched = { state: 'waiting' }
  promise.then(
    () => {
      watched.state = 'done'
    },
    error => {
      watched.state = error.message
    }
  )
  return watched
}

it('atMost waits until the promise settles or the time is up, and leaves no timer', async () => {
  await atMost(1000, Promise.reject(new Error('ignored')))
  expect(vi.getTimerCount()).toBe(0)

  const waiting = watch(atMost(1000, never()))
  await after(999)
  expect(waiting.state).toBe('waiting')
  await after(1)
  expect(waiting.state).toBe('done')
})

it('onAbort calls once, at once if it is too late, and not if it was cancelled', () => {
  const controller = new AbortController()
  const calls = []
  onAbort(controller.signal, () => calls.push('early'))
  onAbort(controller.signal, () => calls.push('cancelled'))()
  controller.abort()
  onAbort(controller.signal, () => calls.push('late'))
  expect(calls).toEqual(['early', 'late'])
})

it('a child controller aborts with any parent, lets go of the others, and aborts none of them', () => {
  const [first, second] = [new AbortController(), new AbortController()]
  const child = childController(first.signal, undefined, second.signal)
  first.abort('the reason')
  expect([child.signal.reason, childController(first.signal, second.signal).signal.reason]).toEqual([
    'the reason',
    'the reason'
  ])
  expect([second.signal.aborted, listenersOf(second.signal)]).toEqual([false, []])
})

describe('within', () => {
  it('aborts work that takes too long, or whose parent aborts', async () => {
    const parent = new AbortController()
    const [late, cancelled] = [undefined, parent.signal].map(each =>
      watch(within(2000, each, signal => unlessAborted(signal, never())))
    )
    parent.abort(new Error('cancelled'))
    await after(2000)
    expect([late.state, cancelled.state]).toEqual(['no answer within 2 s', 'cancelled'])
  })

  it('leaves nothing behind when the work is over', async () => {
    const parent = new AbortController()
    const signal = await within(2000, parent.signal, async each => each)
    expect([signal.aborted, vi.getTimerCount(), listenersOf(parent.signal)]).toEqual([true, 0, []])
  })
})

it('unlessAborted settles as its promise does, unless the signal was first', async () => {
  const { signal } = new AbortController()
  expect(await unlessAborted(signal, Promise.resolve(7))).toBe(7)
  await expect(unlessAborted(signal, Promise.reject(new Error('failed')))).rejects.toThrow('failed')
  await expect(unlessAborted(AbortSignal.abort(new Error('too late')), Promise.resolve(7))).rejects.toThrow('too late')
  expect(listenersOf(signal)).toEqual([])
})

it('a bell wakes all who wait, and nobody who comes later', async () => {
  const bell = new Bell()
  const waiters = [watch(bell.next()), watch(bell.next())]
  bell.ring()
  waiters.push(watch(bell.next()))
  await after()
  expect(waiters.map(waiter => waiter.state)).toEqual(['done', 'done', 'waiting'])
})

describe('a semaphore', () => {
  function enter(semaphore) {
    const controller = new AbortController()
    return Object.assign(watch(semaphore.holdUntil(controller.signal)), {
      leave: () => controller.abort(new Error('left'))
    })
  }

  it('hands on each place in order of arrival, passing over those who gave up', async () => {
    const semaphore = new Semaphore(2, 'reads')
    const users = [0, 1, 2, 3, 4].map(() => enter(semaphore))
    users[2].leave()
    await after()
    expect(users.map(user => user.state)).toEqual(['done', 'done', 'left', 'waiting', 'waiting'])

    users[0].leave()
    await after()
    expect(users.slice(3).map(user => user.state)).toEqual(['done', 'waiting'])

    for (const user of users) user.leave()
    await expect(semaphore.holdUntil(AbortSignal.abort(new Error('too late')))).rejects.toThrow('too late')
    const later = [0, 1, 2].map(() => enter(semaphore))
    await after()
    expect(later.map(user => user.state)).toEqual(['done', 'done', 'waiting'])
  })

  it('bounds the wait, and loses no place by it', async () => {
    const semaphore = new Semaphore(1, 'reads', 1000)
    const [first, late] = [enter(semaphore), enter(semaphore)]
    await after(1000)
    first.leave()
    late.leave()
    const next = [enter(semaphore), enter(semaphore)]
    await after()
    expect([late, ...next].map(user => user.state)).toEqual([
      expect.stringContaining('too many reads'),
      'done',
      'waiting'
    ])
  })

  it('bounds its queue', async () => {
    const semaphore = new Semaphore(1, 'reads')
    const users = Array.from({ length: 1026 }, () => enter(semaphore))
    await after()
    expect(users.slice(-2).map(user => user.state)).toEqual(['waiting', expect.stringContaining('too many reads')])
  })
})

describe('a chore', () => {
  it('runs on schedule once started, and can be brought forward but not put off', async () => {
    const pass = vi.fn(async () => {})
    const chore = new Chore('sweep', () => 1000, silentLog, pass)
    chore.soon()
    await after(5000)
    expect(pass).toHaveBeenCalledTimes(0)

    chore.start()
    await after(2000)
    expect(pass).toHaveBeenCalledTimes(2)

    chore.soon(10)
    chore.soon(500)
    await after(10)
    expect(pass).toHaveBeenCalledTimes(3)
  })

  it('answers all who ask during a pass with one further pass, after it', async () => {
    const passes = []
    const chore = new Chore(
      'sweep',
      () => 1000,
      silentLog,
      () => new Promise(resolve => passes.push(resolve))
    )
    const callers = [watch(chore.run())]
    await after()
    callers.push(watch(chore.run()), watch(chore.run()))
    await after()
    expect(passes).toHaveLength(1)

    passes[0]()
    await after()
    expect(callers.map(caller => caller.state)).toEqual(['done', 'waiting', 'waiting'])
    passes[1]()
    await after()
    expect([passes.length, ...callers.map(caller => caller.state)]).toEqual([2, 'done', 'done', 'done'])
  })

  it('logs a failure and tries again', async () => {
    const warn = vi.fn()
    new Chore(
      'sweep',
      () => 1000,
      { ...silentLog, warn },
      () => Promise.reject(new Error('disk trouble'))
    ).start()
    await after(2000)
    expect(warn.mock.calls.map(([fields]) => fields)).toEqual(
      [1, 2].map(() => ({ chore: 'sweep', error: 'disk trouble' }))
    )
  })

  it('stops by aborting its pass, quietly and for good', async () => {
    const [warn, pass] = [vi.fn(), vi.fn(signal => unlessAborted(signal, never()))]
    const chore = new Chore('sweep', () => 1000, { ...silentLog, warn }, pass)
    chore.start()
    await after(1000)
    await chore.stop()
    await chore.run()
    expect([pass.mock.calls.length, warn.mock.calls.length, vi.getTimerCount()]).toEqual([1, 0, 0])
  })

  it('does not fire at once when its period is too long for a timer', async () => {
    const pass = vi.fn(async () => {})
    new Chore('sweep', () => 90 * DAY_MS, silentLog, pass).start()
    await after(1000)
    expect(pass).not.toHaveBeenCalled()
  })
})
