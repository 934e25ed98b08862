import fc from 'fast-check'
import { expect, it } from 'vitest'
import { randomBelow, seededRandom, shuffled, systemRandom } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { digest, sampleBytes } from '../../support/data.ts'

function expectEven(draw, outcomes) {
  const counts = new Map()
  for (const outcome of range(1000 * outcomes).map(draw)) counts.set(outcome, (counts.get(outcome) ?? 0) + 1)
  expect(counts.size).toBe(outcomes)
  for (const count of counts.values()) expect(Math.abs(count - 1000)).toBeLessThan(110)
}

it('gives the AES-CTR keystream of its seed, however the calls divide it', () => {
  fc.assert(
    fc.property(fc.string(), fc.array(fc.nat(9000)), (seed, lengths) => {
      const bytes = Buffer.concat(lengths.map(seededRandom(seed)))
      expect(digest(bytes)).toBe(
        digest(
          sampleBytes(
            lengths.reduce((sum, length) => sum + length, 0),
            seed
          )
        )
      )
    }),
    { seed: 1, numRuns: 50 }
  )
})

it('gives fresh bytes from the system on every call', () => {
  const [first, second] = [systemRandom(32), systemRandom(32)]
  expect(first).toHaveLength(32)
  expect(first).not.toEqual(second)
})

it('stays below the bound', () => {
  const random = seededRandom('bounds')
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 2 ** 48 }), bound => {
      expect(randomBelow(random, bound)).toSatisfy(value => Number.isInteger(value) && value >= 0 && value < bound)
    }),
    { seed: 2 }
  )
})

it('draws again when a value would favour the low numbers', () => {
  const draws = [new Uint8Array(6).fill(255), Uint8Array.of(0, 0, 0, 0, 1, 1)]
  expect(randomBelow(() => draws.shift(), 1000)).toBe(257)
})

it('draws every number, and every order, about equally often', () => {
  const random = seededRandom('even')
  const items = Object.freeze([...'abc'])
  expectEven(() => randomBelow(random, 7), 7)
  expectEven(() => shuffled(random, items).join(''), 6)
  expect(shuffled(random, range(50)).sort((a, b) => a - b)).toEqual(range(50))
})
