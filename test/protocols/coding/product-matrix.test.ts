import { describe, expect, it } from 'vitest'
import { makeCode } from '../../../protocols/coding/codes.ts'
import { primeField } from '../../../protocols/coding/field.ts'
import { identity, multiply, rank } from '../../../protocols/coding/matrix.ts'
import { seededRandom, shuffled } from '../../../protocols/coding/random.ts'
import { range, subsets } from '../../../protocols/coding/subsets.ts'
import { everyCode, hex, labelOf, othersThan, planFor, randomShares, specOf, streamsOf } from './product-matrix-rig.ts'

const random = seededRandom('product matrix')

function rebuilt(code, slot, helpers, shares, spare?) {
  const plan = planFor(code, slot, helpers, spare)
  return hex(
    multiply(
      code.field,
      plan.combine,
      streamsOf(code, plan, shares).flatMap(({ values }) => values)
    )
  )
}

describe.each(['mbr', 'msr'])('%s', name => {
  const sweep = [2, 3, 4, 5, 6, 7].flatMap(n => everyCode(name, n))

  it('stores as much data as Eqs. 22 and 40 say', () => {
    for (const {
      spec: { k, d, secrecy: l, repairTaps: m },
      sourceRows,
      dataRows
    } of sweep) {
      expect([sourceRows, dataRows]).toEqual(
        name === 'mbr'
          ? [k * d - (k * (k - 1)) / 2, k * d - (k * (k - 1)) / 2 - (l * d - (l * (l - 1)) / 2)]
          : [k * (d - k + 1), (k - l) * (d - k + 1 - m)]
      )
    }
  })

  it('decodes from any k slots', () => {
    for (const code of sweep) {
      const ranks = [...subsets(code.drawRows(random), code.spec.k)].map(slots => rank(code.field, slots.flat()))
      expect(new Set(ranks), labelOf(code)).toEqual(new Set([code.sourceRows]))
    }
  })

  it('rebuilds the identical share from one fragment of any d helpers', () => {
    for (const code of sweep) {
      const rows = code.drawRows(random)
      for (const slot of range(code.spec.n)) {
        const results = [...subsets(othersThan(code, slot), code.spec.d)].map(helpers =>
          rebuilt(code, slot, helpers.toReversed(), rows)
        )
        const plan = planFor(code, slot, othersThan(code, slot))
        expect(
          new Set([...results, hex(plan.rows), hex(code.redrawRows(slot, new Map(), random))]),
          labelOf(code)
        ).toEqual(new Set([hex(rows[slot])]))
        expect(plan.helpers.map(({ mix }) => mix.length)).toEqual(new Array(code.spec.d).fill(1))
      }
    }
  })

  it('holds every source row as it is in the first k slots, when systematic', () => {
    for (const code of sweep.filter(({ spec }) => spec.systematic)) {
      const held = code.drawRows(random).slice(0, code.spec.k).flat()
      expect([...new Set(hex(held).split(' '))].join(' '), labelOf(code)).toBe(hex(identity(code.sourceRows)))
    }
  })

  it('asks spare helpers for streams, and gives them no weight', () => {
    const code = makeCode(specOf(name, 10, 3, 5))
    const shares = randomShares(code, 8, random)
    const helpers = [9, 2, 7, 1, 5, 3, 8, 4]
    expect([0, 2, 10].map(spare => planFor(code, 0, helpers, spare).helpers.map(({ slot }) => slot))).toEqual([
      helpers.slice(0, 5),
      helpers.slice(0, 7),
      helpers
    ])
    expect(rebuilt(code, 0, helpers, shares.with(3, shares[4]).with(8, shares[4]), 2)).toBe(hex(shares[0]))
  })

  it('plans nothing without d distinct helpers, or for a slot that does not exist', () => {
    const code = makeCode(specOf(name, 6, 2, 3))
    for (const helpers of [
      [1, 2],
      [1, 2, 2],
      [0, 1, 2],
      [1, 2, 6]
    ])
      expect(planFor(code, 0, helpers)).toBeUndefined()
    expect(planFor(code, 6, [1, 2, 3])).toBeUndefined()
  })

  it("finds a slot deficient only if its rows are not the code's", () => {
    const code = makeCode(specOf(name, 6, 2, 3))
    const rows = code.drawRows(random)
    expect([rows, rows.with(4, rows[1])].map(each => code.findDeficient(new Map(each.entries()), random))).toEqual([
      undefined,
      4
    ])
  })

  it('works in a prime field that is large enough, and refuses one that is not', () => {
    const code = makeCode(specOf(name, 7, 3, 5, { secrecy: 1 }), primeField(251))
    const shares = randomShares(code, 4, random)
    expect(rebuilt(code, 3, othersThan(code, 3), shares)).toBe(hex(shares[3]))
    expect(() => makeCode(code.spec, primeField(5))).toThrow(/too few points/)
  })
})

// x^α takes only 86, 52, 18 or 16 values in GF(2^8) when α shares a factor with 255.
it.each(range(31).map(i => i + 1))('finds enough points for the widest msr code with α = %i', alpha => {
  const k = Math.min(2, 32 - alpha)
  const code = makeCode(specOf('msr', 32, k, alpha + k - 1))
  const rows = code.drawRows(random)
  expect(rank(code.field, shuffled(random, rows).slice(0, k).flat())).toBe(code.sourceRows)
  expect(rebuilt(code, 31, shuffled(random, range(31)), rows)).toBe(hex(rows[31]))
})
