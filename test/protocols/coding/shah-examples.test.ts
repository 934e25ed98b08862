// The worked examples of Shah, Rashmi, Ramchandran and Kumar. The paper's node i is slot i−1.
import { describe, expect, it } from 'vitest'
import { primeField } from '../../../protocols/coding/field.ts'
import { multiply, rank } from '../../../protocols/coding/matrix.ts'
import { mbr } from '../../../protocols/coding/mbr.ts'
import { msr } from '../../../protocols/coding/msr.ts'
import { seededRandom } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { othersThan, planFor, specOf, streamsOf } from './product-matrix-rig.ts'

const GF13 = primeField(13)
const X = [0, 1, 3, 2, 6, 5, 4]
const rowsOf = code => code.drawRows(seededRandom('unused'))

/** Rows as the paper prints them, with the source rows called `names`. */
function written(rows, names) {
  return rows
    .map(row =>
      [...row].flatMap((factor, i) => (factor === 0 ? [] : `${factor === 1 ? '' : factor}${names[i]}`)).join('+')
    )
    .join(', ')
}

const table = (code, names) => rowsOf(code).map(rows => written(rows, names))

/** Each helper in turn adds each error that the field allows to its stream. */
function expectRepairDespiteALiar(code, slot) {
  const rows = rowsOf(code)
  const streams = streamsOf(code, planFor(code, slot, othersThan(code, slot), 2), rows)
  expect(streams).toHaveLength(code.spec.d + 2)
  for (const [at, { slot: liar, values }] of streams.entries()) {
    for (const error of range(code.field.order).slice(1)) {
      const received = streams.with(at, { slot: liar, values: [values[0].map(value => code.field.add(value, error))] })
      expect(code.corrector.inRepair(slot, received)).toEqual([liar])
    }
    const plan = planFor(
      code,
      slot,
      othersThan(code, slot).filter(helper => helper !== liar)
    )
    expect(
      multiply(
        code.field,
        plan.combine,
        streamsOf(code, plan, rows).flatMap(each => each.values)
      )
    ).toEqual(rows[slot])
  }
}

describe('Example 1: MBR (5, 2, 2) over GF(5)', () => {
  // These points and scales give the paper's Ψ, whose rows are 1 0, 0 1, 1 1, 1 2 and 1 3.
  const code = mbr(specOf('mbr', 5, 2, 2, { systematic: true }), primeField(5), [0, 1, 3, 4, 2], [1, 1, 2, 3, 4])

  it('stores Fig. 4', () => {
    expect(table(code, 'abc')).toEqual(['a, b', 'b, c', 'a+b, b+c', 'a+2b, b+2c', 'a+3b, b+3c'])
  })

  it('repairs node 1 from first symbols, despite one liar', () => {
    const streams = streamsOf(code, planFor(code, 0, [1, 2, 3, 4], 2), rowsOf(code))
    expect(streams.map(({ values }) => written(values, 'abc'))).toEqual(['b', 'a+b', 'a+2b', 'a+3b'])
    expectRepairDespiteALiar(code, 0)
  })

  it('finds one liar among any four nodes that are read', () => {
    const shares = rowsOf(code).map((values, slot) => ({ slot, values }))
    for (const absent of range(5)) {
      const read = shares.toSpliced(absent, 1)
      read.forEach(({ slot }, at) =>
        expect(code.corrector.inShares(read.with(at, { slot, values: shares[absent].values }))).toEqual([slot])
      )
    }
  })
})

describe('Example 2: MBR (3, 2, 2) over GF(3), with ℓ = 1', () => {
  const code = mbr(specOf('mbr', 3, 2, 2, { secrecy: 1 }), primeField(3), [1, 2, 0])

  it('stores [1 i] M in node i', () => {
    expect([code.dataRows, table(code, ['a', 'r1', 'r2'])]).toEqual([1, ['r1+r2, a+r2', 'r1+2r2, 2a+r2', 'r1, r2']])
  })

  it.each([0, 1, 2])('shows the newcomer in slot %i every view equally often, whatever the message', slot => {
    const seen = streamsOf(code, planFor(code, slot, othersThan(code, slot)), rowsOf(code)).flatMap(
      ({ values }) => values
    )
    for (const a of range(3)) {
      const views = range(9).map(r =>
        multiply(
          code.field,
          seen,
          [a, r % 3, Math.floor(r / 3)].map(value => Uint8Array.of(value))
        ).join()
      )
      expect(new Set(views).size).toBe(9)
    }
  })
})

describe('Examples 3 and 4: MSR (7, 3, 4) over GF(13)', () => {
  const code = msr(specOf('msr', 7, 3, 4), GF13, X)

  it('stores Fig. 6', () => {
    expect(table(code, 'abcdef')).toEqual([
      'a, b',
      'a+b+d+e, b+c+e+f',
      'a+3b+9d+e, b+3c+9e+f',
      'a+2b+4d+8e, b+2c+4e+8f',
      'a+6b+10d+8e, b+6c+10e+8f',
      'a+5b+12d+8e, b+5c+12e+8f',
      'a+4b+3d+12e, b+4c+3e+12f'
    ])
  })

  it("repairs node 2 from the sums of the other nodes' symbols, despite one liar", () => {
    const streams = streamsOf(code, planFor(code, 1, othersThan(code, 1), 2), rowsOf(code))
    // The six symbols of Example 4, with like terms gathered.
    expect(streams.map(({ values }) => written(values, 'abcdef'))).toEqual([
      'a+b',
      'a+4b+3c+9d+10e+f',
      'a+3b+2c+4d+12e+8f',
      'a+7b+6c+10d+5e+8f',
      'a+6b+5c+12d+7e+8f',
      'a+5b+4c+3d+2e+12f'
    ])
    expectRepairDespiteALiar(code, 1)
  })
})

it('Example 5: the systematic form stores Fig. 8', () => {
  const code = msr(specOf('msr', 7, 3, 4, { systematic: true }), GF13, X)
  expect(table(code, 'abcdef')).toEqual([
    'a, b',
    'c, d',
    'e, f',
    '6a+8b+2c+6e, 6a+4b+3c+11d+4e+10f',
    '6a+4b+11c+10e, 3a+5b+8c+9d+2e+12f',
    '6a+9b+c+7e, 10a+7b+5c+3d+11e+5f',
    '2a+4b+5c+7e, 3a+b+8c+3d+2e+9f'
  ])
  for (const slot of range(7)) expectRepairDespiteALiar(code, slot)
})

it('Example 6: shortening it to (6, 2, 3) stores Fig. 9', () => {
  const code = msr(specOf('msr', 6, 2, 3, { systematic: true }), GF13, X)
  const rows = rowsOf(code)
  expect(table(code, 'abcd')).toEqual([
    'a, b',
    'c, d',
    '2a+6c, 3a+11b+4c+10d',
    '11a+10c, 8a+9b+2c+12d',
    'a+7c, 5a+3b+11c+5d',
    '5a+7c, 8a+3b+2c+9d'
  ])
  for (const slot of range(6)) expectRepairDespiteALiar(code, slot)

  // The caption's points are 0 1 2 6 5 4. The node that was dropped had the point 0, so the first two are 1 and 3.
  expect(range(6).map(slot => planFor(code, slot, othersThan(code, slot)).helpers[0].mix[0][1])).toEqual([
    1, 3, 2, 6, 5, 4
  ])
  const byCaption = rows.slice(1).flatMap(share => multiply(GF13, [Uint8Array.of(1, 0)], share))
  expect(rank(GF13, [...byCaption, ...rows[0]])).toBeGreaterThan(rank(GF13, byCaption))
})

it('Example 7: with ℓ = 1 and m = 0 it stores Fig. 11, and no node holds anything of the message', () => {
  const code = msr(specOf('msr', 7, 3, 4, { secrecy: 1 }), GF13, X)
  expect([code.dataRows, table(code, ['a', 'b', 'c', 'd', 'r1', 'r2'])]).toEqual([
    4,
    [
      'r1, r2',
      'b+c+r1+r2, a+c+d+r2',
      '9b+c+r1+3r2, 3a+9c+d+r2',
      '4b+8c+r1+2r2, 2a+4c+8d+r2',
      '10b+8c+r1+6r2, 6a+10c+8d+r2',
      '12b+8c+r1+5r2, 5a+12c+8d+r2',
      '3b+12c+r1+4r2, 4a+3c+12d+r2'
    ]
  ])
  for (const rows of rowsOf(code))
    expect(
      rank(
        GF13,
        rows.map(row => row.subarray(4))
      )
    ).toBe(rows.length)
})
