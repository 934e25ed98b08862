import { expect, it } from 'vitest'
import { KeyedLock } from '../../../node/base/keyed-lock.ts'

it('runs work on one key in turn, even after a failure, and holds up no other key', async () => {
  const lock = new KeyedLock()
  const first = Promise.withResolvers()
  const order = []
  const queued = Promise.allSettled([
    lock.run('a', () => first.promise),
    ...['second', 'third'].map(name => lock.run('a', async () => order.push(name)))
  ])
  await lock.run('b', async () => order.push('other key'))
  expect(order).toEqual(['other key'])

  first.reject(new Error('failed'))
  expect((await queued).map(result => result.status)).toEqual(['rejected', 'fulfilled', 'fulfilled'])
  expect(order).toEqual(['other key', 'second', 'third'])
})
