import { describe, expect, it } from 'vitest'
import { simulateAdversary } from '../../../protocols/analysis/adversary.ts'
import { suspects } from '../../../protocols/analysis/suspects.ts'
import { symbolsOf } from '../../../protocols/coding/repetition-layout.ts'
import { range } from '../../../protocols/coding/subsets.ts'

const byName = ({ attacks }) => Object.fromEntries(attacks.map(each => [each.attack, each]))
const between = (n, pairs) => pairs.map(([a, b]) => symbolsOf(n, a).find(symbol => symbolsOf(n, b).includes(symbol)))

describe('the omniscient adversary', () => {
  it.each([
    [4, 3, 1, 2],
    [5, 3, 1, 11],
    [7, 5, 2, 23],
    [7, 6, 2, 256],
    [8, 7, 3, 29]
  ])('never wins with n = %i, k = %i, b = %i over GF(%i), but does with one liar more', (n, k, liars, field) => {
    const result = simulateAdversary({ kind: 'omniscient', n, k, liars, field, trials: 40, seed: 'a' }).omniscient!
    expect(result.attacks.map(({ rate }) => rate)).toEqual([0, 0, 0, 1])
    expect(result.wrongSymbols.most).toBeGreaterThan(result.wrongSymbols.classicalLimit)
    expect(result.suspects.missed).toBe(0)
    expect(result.suspects.most).toBeGreaterThanOrEqual(liars)
    expect(result.suspects.most).toBeLessThanOrEqual(2 * liars)
  })
})

describe('the list of suspects', () => {
  it('has both holders of a lone wrong symbol, and only the common holder of many', () => {
    expect(suspects(5, 1, [])).toEqual([])
    expect(suspects(5, 1, between(5, [[1, 3]]))).toEqual([1, 3])
    expect(
      suspects(
        5,
        1,
        between(5, [
          [1, 3],
          [1, 4]
        ])
      )
    ).toEqual([1])
    expect(
      suspects(
        5,
        2,
        between(5, [
          [1, 3],
          [1, 4]
        ])
      )
    ).toEqual([1, 3, 4])
  })

  it("cannot keep to the paper's 2b with four liars", () => {
    expect(
      suspects(
        9,
        4,
        between(9, [
          [0, 1],
          [0, 2],
          [3, 4],
          [3, 5],
          [6, 7],
          [6, 8]
        ])
      )
    ).toEqual(range(9))
  })
})

describe('the limited-knowledge adversary', () => {
  it('wins Example 13 one time in q as the paper says, and more often by reflection', () => {
    const trials = 1000
    const result = simulateAdversary({ kind: 'limited', n: 5, k: 3, liars: 1, trials, seed: 'a' }).limited!
    const { noise, orthogonal, reflection, 'knows-data': knowing } = byName(result)
    const error = 3 * Math.sqrt(1 / 11 / trials)
    expect(noise.rate).toBeLessThan(0.01)
    expect(Math.abs(orthogonal.rate - 1 / 11)).toBeLessThan(error)
    expect(reflection.rate).toBeGreaterThan(1 / 11 + error)
    expect(knowing.rate).toBe(1)

    const { 'zero-bit': zero, 'one-bit': one } = byName(result.keyless)
    expect([zero.failures, one.bound]).toEqual([0, 5 / 11])
    expect(one.rate).toBeGreaterThan(1 / 11)
    expect(one.rate).toBeLessThan(one.bound)
  })

  it('leaves a keyless table whole when it knows much less than is stored', () => {
    const { keyless } = simulateAdversary({
      kind: 'limited',
      n: 6,
      k: 5,
      liars: 1,
      field: 256,
      trials: 10,
      seed: 'a'
    }).limited!
    expect(keyless.attacks.map(({ trials, failures }) => [trials > 0, failures])).toEqual([
      [true, 0],
      [true, 0],
      [true, 0]
    ])
  })

  it('is left out, or refused, where the liars can decode', () => {
    const request = { n: 4, k: 3, liars: 1, trials: 1, seed: 'a' }
    expect(simulateAdversary(request)).toMatchObject({ omniscient: { dataRows: 1 }, limited: undefined })
    expect(() => simulateAdversary({ ...request, kind: 'limited' })).toThrow('Try --kind omniscient')
    expect(() => simulateAdversary({ ...request, liars: 2 })).toThrow('Try -n 6 -k 5.')
    for (const field of [7, 12]) expect(() => simulateAdversary({ ...request, n: 5, field })).toThrow('Try --field 11.')
  })
})
