import { describe, expect, it } from 'vitest'
import { keepsRank } from '../../../protocols/coding/any-k.ts'
import { chooseCode } from '../../../protocols/coding/codes.ts'
import { GF256, primeField } from '../../../protocols/coding/field.ts'
import { identity, invert, multiply, randomMatrix, rank } from '../../../protocols/coding/matrix.ts'
import { randomBelow, seededRandom, shuffled } from '../../../protocols/coding/random.ts'
import { rankFloors } from '../../../protocols/coding/rlnc.ts'
import { range, subsets } from '../../../protocols/coding/subsets.ts'

const CODES = [
  { n: 10, k: 5, d: 7, alpha: 5, floors: [5, 10, 15, 19, 22] },
  { n: 7, k: 4, d: 5, alpha: 3, floors: [3, 6, 9, 11] },
  { n: 5, k: 3, d: 4, alpha: 3, floors: [3, 6, 8] },
  { n: 3, k: 2, d: 2, alpha: 2, floors: [2, 3] },
  { n: 2, k: 1, d: 1, alpha: 1, floors: [1] },
  { n: 6, k: 3, d: 5, alpha: 5, floors: [5, 9, 12] },
  { n: 6, k: 3, d: 3, alpha: 1, floors: [1, 2, 3] }
]

/** An object's rows and one segment's fragments, by slot. */
function encoded(request) {
  const code = chooseCode(request, request.n)
  const random = seededRandom(JSON.stringify(request))
  const source = randomMatrix(GF256, code.sourceRows, 8, random)
  const rows = code.drawRows(random)
  const fragments = rows.map(slotRows => multiply(GF256, slotRows, source))
  const othersOf = slot => new Map([...rows.entries()].filter(([other]) => other !== slot))

  /** Rebuilds a random slot from what `alive` random helpers send, and returns the number of fragments sent. */
  function repair(alive) {
    const [slot, ...helpers] = shuffled(random, range(request.n))
    const plan = code.planRepair({ slot, others: othersOf(slot), helpers: helpers.slice(0, alive), random })
    expect(plan.helpers.map(helper => helper.slot)).toEqual(helpers.slice(0, Math.min(alive, request.d)))
    const streams = plan.helpers.flatMap(helper => multiply(GF256, helper.mix, fragments[helper.slot]))
    fragments[slot] = multiply(GF256, plan.combine, streams)
    rows[slot] = plan.rows
    return streams.length
  }

  function expectSound() {
    const rowsOf = slots => slots.flatMap(slot => rows[slot])
    request.floors.forEach((floor, j) => {
      expect([...subsets(range(request.n), j + 1)].filter(slots => rank(GF256, rowsOf(slots)) < floor)).toEqual([])
    })
    for (const slots of subsets(range(request.n), request.k)) {
      expect(
        String(
          multiply(
            GF256,
            invert(GF256, rowsOf(slots)),
            slots.flatMap(slot => fragments[slot])
          )
        )
      ).toBe(String(source))
    }
    expect(code.findDeficient(new Map(rows.entries()), random)).toBeUndefined()
  }
  return { code, random, source, rows, fragments, othersOf, repair, expectSound }
}

describe.each(CODES)('rlnc ($n,$k,$d) with α = $alpha', request => {
  const { n, k, d, alpha, floors } = request

  it('cuts a segment into Σ min(α, d−i) rows', () => {
    const { code, rows } = encoded(request)
    expect(rankFloors(request)).toEqual(floors)
    expect([code.sourceRows, code.dataRows]).toEqual([floors[k - 1], floors[k - 1]])
    expect(rows.map(slotRows => slotRows.map(row => row.length))).toEqual(
      range(n).map(() => range(alpha).fill(floors[k - 1]))
    )
  })

  it('decodes from any k slots, and any fewer reach their floor', () => {
    encoded(request).expectSound()
  })

  it('stays so through 200 repairs, in which each of d helpers sends one fragment', () => {
    const { repair, expectSound } = encoded(request)
    for (let round = 0; round < 2; round++) {
      expect(range(100).map(() => repair(n - 1))).toEqual(range(100).fill(d))
      expectSound()
    }
  })

  it('stays so through 100 repairs with as few as k helpers', () => {
    const { random, repair, expectSound } = encoded(request)
    for (let i = 0; i < 100; i++)
      expect(repair(k + randomBelow(random, Math.max(1, d - k)))).toBeLessThanOrEqual(k * alpha)
    expectSound()
  })

  it('has no plan with fewer than k helpers', () => {
    const { code, random, othersOf } = encoded(request)
    expect(code.planRepair({ slot: n - 1, others: othersOf(n - 1), helpers: range(k - 1), random })).toBeUndefined()
  })

  it('redraws slots for a repairer that can decode', () => {
    const { code, random, source, rows, fragments, othersOf, expectSound } = encoded(request)
    for (const slot of range(n)) {
      rows[slot] = code.redrawRows(slot, othersOf(slot), random)
      fragments[slot] = multiply(GF256, rows[slot], source)
    }
    expectSound()
  })
})

describe('keepsRank', () => {
  const { floors } = CODES[0]
  const {
    random,
    rows: [good, ...others]
  } = encoded(CODES[0])
  const keeps = rows => keepsRank(GF256, floors, rows, others, random)

  it('accepts drawn rows, and rejects a slot whose own rows are dependent', () => {
    expect([keeps(good), keeps(good.with(4, good[0])), keeps(good.with(2, new Uint8Array(22)))]).toEqual([
      true,
      false,
      false
    ])
  })

  it('rejects a slot that shares a row with any one other', () => {
    expect(others.map(other => keeps(good.with(0, other[3])))).toEqual(others.map(() => false))
  })

  it('rejects a slot that fails with just one set of k−1 others', () => {
    const unit = identity(3)
    const rest = [[Uint8Array.of(1, 1, 1)], [unit[2]], [unit[0]], [unit[1]]]
    expect(
      [
        [1, 2, 0],
        [1, 2, 3]
      ].map(row => keepsRank(GF256, [1, 2, 3], [Uint8Array.from(row)], rest, random))
    ).toEqual([false, true])
  })

  it('rejects a slot that misses a lower floor, though k slots decode', () => {
    const [a, b, c, d, e] = identity(5)
    expect(rank(GF256, [a, b, b, c, d, e])).toBe(5)
    expect(
      keepsRank(
        GF256,
        [2, 4, 5],
        [a, b],
        [
          [b, c],
          [d, e]
        ],
        random
      )
    ).toBe(false)
  })

  it('agrees with ranking every subset afresh, in a field so small that many fall short', () => {
    const [field, least] = [primeField(3), [2, 3, 5, 5]]
    const verdicts = range(400).map(trial => {
      const [rows, ...rest] = range(1 + (trial % 6)).map(() => randomMatrix(field, 2, 6, random))
      const expected = least.every((floor, size) =>
        [...subsets(rest, size)].every(some => rank(field, [...rows, ...some.flat()]) >= floor)
      )
      expect(keepsRank(field, least, rows, rest, random), `trial ${trial}`).toBe(expected)
      return expected
    })
    expect(new Set(verdicts).size).toBe(2)
  })

  it('still rejects a copy when there are too many subsets to try them all', () => {
    const wide = range(32).map(() => randomMatrix(GF256, 8, 64, random))
    expect(
      keepsRank(
        GF256,
        range(8).map(i => 8 * (i + 1)),
        wide[31],
        wide.slice(1),
        random
      )
    ).toBe(false)
  })
})

it('finds the slot that breaks the promise, and redrawing it mends the object', () => {
  const { code, random, rows, othersOf } = encoded(CODES[1])
  rows[5] = multiply(GF256, randomMatrix(GF256, 3, 5, random), [...rows[1], ...rows[2].slice(1)])
  const deficient = slots => code.findDeficient(new Map(slots.map(slot => [slot, rows[slot]])), random)
  expect([deficient(range(7)), deficient([1, 2, 5]), deficient([0, 1, 2, 3, 4, 6])]).toEqual([5, 5, undefined])

  rows[5] = code.redrawRows(5, othersOf(5), random)
  expect(deficient(range(7))).toBeUndefined()
})

it('gives up, with advice, on a code that random rows cannot satisfy', () => {
  expect(() => chooseCode({ n: 32, k: 5, d: 5, alpha: 1 }, 32).drawRows(seededRandom('hopeless'))).toThrow(
    /Raise --alpha, or lower -n/
  )
})
