import { describe, expect, it } from 'vitest'
import { allocationFlags } from '../../../protocols/analysis/allocation-flags.ts'
import { colludingPotential, scoreAllocation } from '../../../protocols/analysis/allocation-score.ts'
import { bestAllocation } from '../../../protocols/analysis/allocation-search.ts'
import { predict } from '../../../protocols/analysis/mind-model.ts'
import { binomial, range, subsets } from '../../../protocols/coding/subsets.ts'

const times = (count, held) => new Array(count).fill(held)
/** Table 4. */
const paper = (x, attempts = 50) => ({ k: 32, x, attempts, field: 2 })
const search = (x, liars, more = {}, attempts = 50) =>
  bestAllocation(paper(x, attempts), { n: 64, members: 32, liars, ...more })

/** Eqs. 14 and 15 as printed, attack by attack. */
function literalScore(setting, allocation, { members, liars }) {
  const N = allocation.length
  const H = M => (binomial(liars, M) * binomial(members - liars, N - M)) / binomial(members, N)
  const known = new Map()
  let [hit, attempts] = [0, 0]
  for (let M = 1; M <= Math.min(liars, N); M++) {
    for (const lying of subsets(range(N), M)) {
      const key = lying.map(i => allocation[i]).join()
      if (!known.has(key))
        known.set(
          key,
          predict(setting, { allocation, attack: allocation.map((held, i) => (lying.includes(i) ? held : 0)) })
        )
      hit += (H(M) * known.get(key).hit) / binomial(N, M)
      attempts += (H(M) * known.get(key).attempts) / binomial(N, M)
    }
  }
  return { hit: hit / (1 - H(0)), attempts: attempts / (1 - H(0)) }
}

function* partitions(n, largest = n) {
  if (n === 0) yield []
  for (let first = Math.min(n, largest); first > 0; first--) {
    for (const rest of partitions(n - first, first)) yield [first, ...rest]
  }
}

describe('the score of an allocation', () => {
  it('is that of Eqs. 14 and 15', () => {
    const [allocation, threat] = [[12, 8, 8, 6, 6, 6, 6, 4, 4, 2, 2], { members: 15, liars: 3 }]
    const { hit, attempts } = literalScore(paper(2), allocation, threat)
    expect(scoreAllocation(paper(2), allocation, threat)).toEqual({
      hit: expect.closeTo(hit, 12),
      attempts: expect.closeTo(attempts, 10),
      colludingPotential: 28,
      resistant: true
    })
  })

  it('counts an attack that leaves too little as a miss', () => {
    const [allocation, threat] = [[32, 16, 8, 4], { members: 10, liars: 5 }]
    expect(scoreAllocation(paper(4), allocation, threat)).toMatchObject({
      hit: expect.closeTo(literalScore(paper(4), allocation, threat).hit, 12),
      resistant: false
    })
  })
})

describe('the search', () => {
  it.each([
    [7, 9, 2, undefined],
    [8, 20, 3, undefined],
    [9, 8, 2, 6],
    [5, 7, 1, 5]
  ])(
    'agrees with scoring every partition, for k = %i, %i members, %i liars and %s holders',
    (k, members, liars, holders) => {
      const setting = { k, x: 1, attempts: 5, field: 256 }
      const allowed = [...partitions(15)].filter(
        each =>
          each.length <= members && each.length === (holders ?? each.length) && colludingPotential(each, liars) < k
      )
      const best = bestAllocation(setting, { n: 15, members, liars, holders })
      expect(allowed).toContainEqual(best.allocation)
      expect(best).toMatchObject({ heuristic: false, examined: allowed.length })
      expect(best.hit).toBeCloseTo(
        Math.max(...allowed.map(each => literalScore(setting, each, { members, liars }).hit)),
        12
      )
    }
  )

  it.each([
    [8, 2, times(8, 8)],
    [4, 2, times(16, 4)],
    [4, 4, times(16, 4)],
    [4, 6, times(16, 4)],
    [2, 2, times(32, 2)],
    [2, 4, [24, ...times(20, 2)]],
    [2, 6, [20, ...times(22, 2)]],
    [2, 8, [16, ...times(24, 2)]],
    [1, 8, [10, ...times(18, 3)]]
  ])('finds the optimum of §6.4 for x = %i and %i liars', (x, liars, allocation) => {
    expect(search(x, liars)).toMatchObject({ allocation, heuristic: false, resistant: true })
  })

  it('finds, as §6.4 does, that 1,000 attempts favour the even allocation unless a quarter of the members lie', () => {
    for (const members of [32, 96])
      for (const liars of [2, 4, 6]) expect(search(2, liars, { members }, 1000).allocation).toEqual(times(32, 2))
    for (const attempts of [10, 100, 1000]) expect(search(2, 8, {}, attempts).allocation).toEqual([16, ...times(24, 2)])
  })

  it.each([
    [4, 8, 7],
    [8, 4, 3]
  ])('finds, as §6.4 does, that with x = %i nothing resists %i liars', (x, liars, most) => {
    expect(() => search(x, liars)).toThrow(`Try --liars ${most},`)
  })

  it("finds the paper's 64 holders for x = 1 and 2 liars only where there are that many members", () => {
    expect(search(1, 2, { members: 96 })).toMatchObject({ allocation: times(64, 1), heuristic: false })
    expect(search(1, 2)).toMatchObject({ allocation: [29, ...times(4, 2), ...times(27, 1)], heuristic: false })
  })

  it("beats the paper's allocation for x = 1 and 4 liars, by the paper's own Eq. 14", () => {
    const literal = allocation => literalScore(paper(1), allocation, { members: 32, liars: 4 }).hit
    const [best, among24] = [search(1, 4), search(1, 4, { holders: 24 })]
    expect(best).toMatchObject({
      allocation: [25, ...times(8, 2), ...times(23, 1)],
      heuristic: false,
      hit: expect.closeTo(literal(best.allocation), 10)
    })
    // As printed, its 24 holders have 58 fragments. With one more 7 they have 64, and are the best 24 for 10 attempts, though not for 50.
    const mended = [10, ...times(5, 7), 2, ...times(17, 1)]
    expect(search(1, 4, { holders: 24 }, 10).allocation).toEqual(mended)
    expect(literal(among24.allocation)).toBeGreaterThan(literal(mended) + 0.05)
  })

  it("finds the paper's allocation for x = 1 and 6 liars the best for 17 holders, and a better one for 15", () => {
    const literal = allocation => literalScore(paper(1), allocation, { members: 32, liars: 6 }).hit
    const [best, among17] = [search(1, 6), search(1, 6, { holders: 17 })]
    expect(among17.allocation).toEqual([16, ...times(16, 3)])
    expect(best).toMatchObject({ allocation: [11, ...times(13, 4), 1], heuristic: false })
    expect(literal(best.allocation)).toBeGreaterThan(literal(among17.allocation) + 0.003)
  })

  it.each([
    [4, undefined],
    [6, undefined],
    [6, 27]
  ])('says when it was cut short, and its guess for %i liars and %s holders is still the optimum', (liars, holders) => {
    const guess = bestAllocation(paper(1), { n: 64, members: 32, liars, holders }, { exhaustive: 1000, heuristic: 1e8 })
    expect(guess).toMatchObject({ allocation: search(1, liars, { holders }).allocation, heuristic: true })
  })
})

it('gives flags only for what put can store', () => {
  expect(allocationFlags(5, [3, 2, 2, 1, 1, 1])).toBe('-k 5 --allocation 3,2,2,1,1,1')
  expect(allocationFlags(24, [8, 8, 8, 8])).toBe('-k 24 --alpha 12 --allocation 8,8,8,8')
  expect(allocationFlags(16, [17, 16])).toBeNull()
})
