import { describe, expect, it } from 'vitest'
import {
  cleanDraw,
  decodingProbability,
  givenPolluted,
  pollutedDistribution,
  predict,
  sum
} from '../../../protocols/analysis/mind-model.ts'
import { primeField } from '../../../protocols/coding/field.ts'
import { rank } from '../../../protocols/coding/matrix.ts'
import { range, subsets } from '../../../protocols/coding/subsets.ts'

const N1 = [32, 16, 8, 4]
const N2 = [20, 12, 8, 8, 4, 4, 4, 4]

describe("MIND's model", () => {
  // The paper cuts its figures short, and prints 0.031790 for wx = 36, x = 1.
  it.each([
    [32, 0.041988, 0.209195, 0.466666],
    [36, 0.021791, 0.151724, 0.4],
    [40, 0.009935, 0.103448, 0.333333],
    [44, 0.003732, 0.064367, 0.266666],
    [48, 0.001015, 0.034482, 0.2],
    [52, 0.000143, 0.013793, 0.133333],
    [56, 0.000002, 0.002298, 0.066666]
  ])('gives Table 2 for wx = %i', (wx, ...printed) => {
    ;[1, 2, 4].forEach((x, i) => expect(Math.abs(cleanDraw(60 / x, 4 / x, wx / x) - printed[i])).toBeLessThan(1.5e-6))
  })

  // The paper prints 0.87143 in the third, which then does not add up to 1.
  it.each([
    [[4, 0, 0, 0], [0.00022, 0.05295, 0.44849, 0.49834], 3.44494],
    [[0, 4, 0, 0], [0.00219, 0.22418, 0.63297, 0.14066], 2.91209],
    [[0, 0, 4, 0], [0.02857, 0.97143, 0, 0], 1.97143],
    [[0, 0, 0, 4], [1, 0, 0, 0], 1]
  ])('gives Table 3 for the attack %j', (attack, printed, mean) => {
    const polluted = pollutedDistribution({ allocation: N1, attack }, 4)
    printed.forEach((chance, i) => expect(Math.abs((polluted[i + 1] ?? 0) - chance)).toBeLessThan(1.5e-5))
    expect(sum(polluted.map((chance, j) => chance * j))).toBeCloseTo(mean, 4)
  })

  it.each([
    [N1, [4, 0, 0, 0], 1, 10, 34, 0.2125, 5.3],
    [N1, [4, 0, 0, 0], 4, 50, 9, 0.6465, 19.79],
    [N1, [0, 0, 0, 4], 4, 10, 9, 0.991, 2.57],
    [N2, [2, 0, 0, 0, 2, 0, 0, 0], 2, 50, 17, 0.8477, 16.95]
  ])(
    'gives the reference values for %j under %j, with x = %i and %i attempts',
    (allocation, attack, x, attempts, w, hit, mean) => {
      expect(predict({ k: 32, x, attempts, field: 2 }, { allocation, attack })).toMatchObject({
        w,
        hit: expect.closeTo(hit, 4),
        attempts: expect.closeTo(mean, 2)
      })
    }
  )

  it('counts polluted virtual nodes as listing every attack by two members does', () => {
    const counts = [...subsets(range(9), 4)].flatMap(first =>
      [...subsets(range(6), 2)].map(
        second => new Set([...first, ...second.map(i => 9 + i)].map(i => Math.floor(i / 3))).size
      )
    )
    const listed = range(6).map(j => expect.closeTo(counts.filter(count => count === j).length / counts.length, 12))
    expect(pollutedDistribution({ allocation: [9, 3, 6], attack: [4, 0, 2] }, 3)).toEqual(listed)
  })

  it.each([2, 3])('has the share of all 3 × 2 matrices over GF(%i) that decode', order => {
    const field = primeField(order)
    const matrices = range(order ** 6).map(code =>
      range(3).map(row => Uint8Array.from(range(2), column => Math.floor(code / order ** (2 * row + column)) % order))
    )
    expect(decodingProbability({ k: 2, field: order }, 3)).toBeCloseTo(
      matrices.filter(matrix => rank(field, matrix) === 2).length / matrices.length,
      12
    )
  })

  it('stays exact when a hit is all but impossible, and has no mean when it is', () => {
    const rare = givenPolluted({ k: 100, x: 1, attempts: 9, field: 256 }, 256, 100, 110)
    expect(rare.hit / (9 * cleanDraw(256, 100, 110))).toBeCloseTo(1, 9)
    expect(rare.attempts).toBe(5)
    expect(predict({ k: 32, x: 4, attempts: 50, field: 2 }, { allocation: N1, attack: [32, 0, 0, 0] })).toEqual({
      w: 8,
      hit: 0,
      attempts: null,
      attemptsPerHit: null
    })
  })
})
