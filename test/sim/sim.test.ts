import { expect, it } from 'vitest'
import { live } from './support.ts'

it('simulated swarms keep their promises, and a seed repeats itself whatever came before it', async () => {
  const digests = await live('1-8')
  expect(new Set(Object.values(digests)).size).toBe(8)
  expect(await live('5,2')).toEqual({ 2: digests[2], 5: digests[5] })
})
