import { describe, expect, it } from 'vitest'
import type { CodeSpec } from '../../../protocols/coding/code.ts'
import { GF256, primeField } from '../../../protocols/coding/field.ts'
import { identity, invert, multiply, randomMatrix, rank } from '../../../protocols/coding/matrix.ts'
import { puncture } from '../../../protocols/coding/puncturing.ts'
import { seededRandom, shuffled } from '../../../protocols/coding/random.ts'
import { symbolsOf } from '../../../protocols/coding/repetition-layout.ts'
import { outerCode, rskr } from '../../../protocols/coding/rskr.ts'
import { range, subsets } from '../../../protocols/coding/subsets.ts'
import { comparisonTable, gramMatrix, trustedSets } from '../../../protocols/integrity/hash-table.ts'

const random = seededRandom('rskr')
const plain = matrix => matrix.map(row => [...row])
/** Σ_{i=from}^{to} (n−i), as the paper writes its capacities. */
const sum = (n, from, to) => range(Math.max(0, to - from + 1)).reduce((total, i) => total + n - from - i, 0)

function spec(n, k, more = {}): CodeSpec {
  return {
    name: 'rskr',
    n,
    k,
    d: n - 1,
    alpha: n - 1,
    hashTable: false,
    systematic: false,
    secrecy: 0,
    repairTaps: 0,
    liars: 0,
    ...more
  }
}

function stored(code, source = randomMatrix(code.field, code.sourceRows, 3, random)) {
  const rows = code.drawRows(random)
  return { source, rows, shares: rows.map(each => multiply(code.field, each, source)) }
}

function repaired(code, shares, slot) {
  const plan = code.planRepair({
    slot,
    others: new Map(),
    helpers: shuffled(
      random,
      range(code.spec.n).filter(each => each !== slot)
    ),
    random
  })
  return multiply(
    code.field,
    plan.combine,
    plan.helpers.flatMap(helper => multiply(code.field, helper.mix, shares[helper.slot]))
  )
}

/** Every choice up to 7 slots, with the data rows that Table I gives it. */
const CHOICES = range(8).flatMap(n =>
  range(n)
    .slice(1)
    .flatMap(k =>
      range(k + 1).flatMap(secrecy =>
        range(k + 1).flatMap(liars =>
          [false, true].map(hashTable => {
            const rate = sum(n, (hashTable ? liars : 2 * liars) + 1, k)
            const dataRows = rate - sum(n, 1, secrecy)
            return {
              spec: spec(n, k, { secrecy, liars, hashTable }),
              dataRows,
              works: dataRows > 0 && (!hashTable || sum(n, 1, liars) < rate)
            }
          })
        )
      )
    )
)
const SWEEP = CHOICES.filter(({ works }) => works)

describe('the examples of Pawar et al.', () => {
  it.each([2, 3, 7])('Example 3 hides one symbol from any two of four slots, over GF(%i)', q => {
    const field = primeField(q)
    const code = rskr(spec(4, 3, { secrecy: 2 }), field)
    const [Z, K1, K2, K3, K4, K5] = [[1, 1, 1, 1, 1, 1], ...plain(identity(6)).slice(1)]
    const rows = code.drawRows(random)
    expect(code.dataRows).toBe(1)
    expect(rows.map(plain)).toEqual([
      [Z, K1, K2],
      [Z, K3, K4],
      [K1, K3, K5],
      [K2, K4, K5]
    ])
    for (const pair of subsets(rows, 2))
      expect(
        rank(
          field,
          pair.flat().map(row => row.subarray(1))
        )
      ).toBe(rank(field, pair.flat()))
    for (const three of subsets(rows, 3)) expect(rank(field, three.flat())).toBe(6)
  })

  it('Example 5 reads its bit although five of nine are wrong (Fig. 8)', () => {
    const code = rskr(spec(4, 3, { liars: 1 }), primeField(2))
    const { shares } = stored(code, [Uint8Array.of(0)])
    shares[0] = range(3).map(() => Uint8Array.of(1))
    for (const slot of [1, 2]) shares[slot] = repaired(code, shares, slot)
    expect(shares.slice(0, 3).map(share => plain(share).flat())).toEqual([
      [1, 1, 1],
      [1, 0, 0],
      [1, 0, 0]
    ])
    const read = puncture(
      outerCode(code.spec, code.field),
      range(3).map(slot => ({ slot, values: shares[slot] }))
    )
    expect(read).toEqual({ source: [Uint8Array.of(0)], wrongSlots: [0, 1, 2], wrongSymbols: [0, 1, 2] })
  })

  it('Example 5 survives every lie about either bit, in both copies', () => {
    const outer = outerCode(spec(4, 3, { liars: 1 }), primeField(2))
    for (const bit of [0, 1]) {
      for (const liar of range(4)) {
        for (const flips of range(64)) {
          const flipped = (slot, symbol) =>
            symbolsOf(4, liar).includes(symbol)
              ? (flips >> (symbolsOf(4, liar).indexOf(symbol) + (slot === liar ? 3 : 0))) & 1
              : 0
          const sent = range(4).map(slot => ({
            slot,
            values: symbolsOf(4, slot).map(symbol => Uint8Array.of(bit ^ flipped(slot, symbol)))
          }))
          expect([...subsets(sent, 3)].map(read => puncture(outer, read)?.source[0][0])).toEqual([bit, bit, bit, bit])
        }
      }
    }
  })

  it("Example 13 stores 5 symbols for 2, and its table sets the liar's apart (Tables II and IV)", () => {
    const field = primeField(251)
    expect(rskr(spec(5, 3, { liars: 1 }), field).dataRows).toBe(2)
    expect(range(5).map(slot => symbolsOf(5, slot).map(symbol => symbol + 1))).toEqual([
      [1, 2, 3, 4],
      [1, 5, 6, 7],
      [2, 5, 8, 9],
      [3, 6, 8, 10],
      [4, 7, 9, 10]
    ])
    const outer = outerCode(spec(5, 3, { liars: 1, hashTable: true }), field)
    expect(outer.sourceRows).toBe(5)
    const source = randomMatrix(field, 5, 16, seededRandom('example 13'))
    const rows = range(9).map(outer.symbolRow)
    // Negating all four keeps their inner products with each other.
    const sent = multiply(field, rows, source).map((value, symbol) => (symbol < 4 ? value.map(field.neg) : value))
    const witnesses = range(9).map(symbol => ({ rows: [rows[symbol]], fragments: [sent[symbol]] }))
    const agree = comparisonTable(field, gramMatrix(field, source), witnesses)
    expect(agree).toEqual(range(9).map(i => range(9).map(j => i < 4 === j < 4)))
    expect(trustedSets(field, agree, witnesses)).toEqual([[4, 5, 6, 7, 8]])
    expect(multiply(field, invert(field, rows.slice(4))!, sent.slice(4))).toEqual(source)
  })
})

describe('rskr', () => {
  it('keeps its rows for good', () => {
    expect(rskr(spec(10, 5), GF256).sourceRows).toBe(35)
    expect(plain(rskr(spec(4, 2), GF256).drawRows(random)[2])).toEqual([
      [1, 1, 1, 1, 1],
      [1, 3, 5, 15, 17],
      [1, 5, 17, 85, 28]
    ])
    expect(plain(rskr(spec(4, 2, { secrecy: 1 }), GF256).drawRows(random)[0])).toEqual([
      [0, 0, 1, 0, 0],
      [1, 1, 1, 1, 1],
      [8, 16, 1, 2, 4]
    ])
  })

  it('holds what Table I says, decodes from any k slots, and rebuilds the identical share', () => {
    expect(SWEEP.length).toBeGreaterThan(150)
    for (const { spec, dataRows } of SWEEP) {
      const code = rskr(spec, GF256)
      const { source, rows, shares } = stored(code)
      expect(code.dataRows).toBe(dataRows)
      const decoded = [...subsets(range(spec.n), spec.k)].map(slots =>
        multiply(
          GF256,
          invert(
            GF256,
            slots.flatMap(slot => rows[slot])
          )!,
          slots.flatMap(slot => shares[slot])
        )
      )
      expect(new Set(decoded.map(String))).toEqual(new Set([String(source)]))
      expect(String(range(spec.n).map(slot => repaired(code, shares, slot)))).toBe(String(shares))
    }
  })

  it('repairs by plain transfer, and only with every other slot', () => {
    const code = rskr(spec(5, 3), GF256)
    const plan = code.planRepair({ slot: 2, others: new Map(), helpers: [4, 0, 3, 1], spare: 2, random })!
    expect(plan.helpers.map(({ slot, mix }) => [slot, ...plain(mix)])).toEqual([
      [0, [0, 1, 0, 0]],
      [1, [0, 1, 0, 0]],
      [3, [0, 0, 1, 0]],
      [4, [0, 0, 1, 0]]
    ])
    expect(plan.rows).toEqual(code.redrawRows(2, new Map(), random))
    expect(code.planRepair({ slot: 2, others: new Map(), helpers: [4, 0, 3], random })).toBeUndefined()
  })

  it('shows nothing to any ℓ slots with their repairs, and something to any ℓ+1', () => {
    for (const { spec } of SWEEP) {
      const code = rskr(spec, GF256)
      const rows = code.drawRows(random)
      const views = range(spec.n).map(slot => {
        const plan = code.planRepair({
          slot,
          others: new Map(),
          helpers: range(spec.n).filter(each => each !== slot),
          random
        })!
        return [...rows[slot], ...plan.helpers.flatMap(helper => multiply(GF256, helper.mix, rows[helper.slot]))]
      })
      const leaks = count =>
        new Set(
          [...subsets(views, count)].map(
            set =>
              rank(GF256, set.flat()) >
              rank(
                GF256,
                set.flat().map(row => row.subarray(code.dataRows))
              )
          )
        )
      expect([leaks(spec.secrecy), leaks(spec.secrecy + 1)], JSON.stringify(spec)).toEqual([
        new Set([false]),
        new Set([true])
      ])
    }
  })

  it('names any b liars among any k slots, when they encode a source as like the true one as can be', () => {
    for (const { spec } of SWEEP.filter(({ spec }) => spec.liars > 0 && !spec.hashTable)) {
      const code = rskr(spec, GF256)
      const { source, rows, shares } = stored(code)
      for (const slots of subsets(range(spec.n), spec.k)) {
        for (const liars of subsets(slots, spec.liars)) {
          // The fake agrees with the truth on B−1 symbols, those of the honest slots first.
          const honest = [
            ...new Set(slots.filter(slot => !liars.includes(slot)).flatMap(slot => symbolsOf(spec.n, slot)))
          ].slice(0, code.sourceRows)
          const change = multiply(
            GF256,
            invert(GF256, honest.map(outerCode(spec, GF256).symbolRow))!,
            honest.map((_, i) => new Uint8Array(3).fill(Number(i === 0)))
          )
          const fake = source.map((row, i) => row.map((value, at) => value ^ change[i][at]))
          const sent = slots.map(slot => ({
            slot,
            values: liars.includes(slot) ? multiply(GF256, rows[slot], fake) : shares[slot]
          }))
          expect(code.corrector!.inShares(sent)).toEqual(
            liars.filter(slot => String(sent[slots.indexOf(slot)].values) !== String(shares[slot]))
          )
        }
      }
    }
  })

  it.each([1, 16, 100])('bears more liars with more slots, and says when it cannot, at width %i', width => {
    const code = rskr(spec(10, 5, { liars: 1 }), GF256)
    const { shares } = stored(code, randomMatrix(GF256, code.sourceRows, width, random))
    const read = (count, liars) =>
      code.corrector!.inShares(
        range(count).map(slot => ({
          slot,
          values: liars.includes(slot) ? randomMatrix(GF256, 9, width, random) : shares[slot]
        }))
      )
    expect([read(5, []), read(5, [3]), read(10, [8]), read(10, [1, 7])]).toEqual([[], [3], [8], undefined])
    expect([read(5, [1, 3]), read(4, [])]).toEqual([undefined, undefined])
    const wide = rskr(spec(10, 3, { liars: 1 }), GF256)
    const sent = stored(wide).shares.map((values, slot) => ({
      slot,
      values: slot % 4 === 0 ? randomMatrix(GF256, 9, 3, random) : values
    }))
    expect(wide.corrector!.inShares(sent)).toEqual([0, 4, 8])
  })

  it('refuses what cannot work, and suggests flags that do', () => {
    const others = [
      spec(1, 1),
      spec(24, 5),
      spec(23, 20, { liars: 8 }),
      ...[{ d: 7 }, { alpha: 5 }, { systematic: true }, { repairTaps: 1 }, { liars: 200 }].map(more =>
        spec(10, 5, more)
      )
    ]
    for (const refused of [
      ...CHOICES.filter(({ works, spec }) => !works && spec.n < 7).map(({ spec }) => spec),
      ...others
    ]) {
      let error
      try {
        rskr(refused, GF256)
      } catch (thrown) {
        error = thrown
      }
      expect(error?.code, JSON.stringify(refused)).toBe('bad-code')
      const advice = error.message.split(' Try ')[1]
      const flag = name => Number(new RegExp(`${name} (\\d+)`).exec(advice)?.[1] ?? 0)
      expect(
        rskr(
          spec(flag('-n'), flag('-k'), {
            d: flag('-d'),
            secrecy: flag('--secrecy'),
            liars: flag('--liars'),
            hashTable: advice.includes('--hash-table')
          }),
          GF256
        ).dataRows
      ).toBeGreaterThan(0)
    }
    expect(() => rskr(spec(10, 5, { liars: 3 }), GF256)).toThrow('Try -n 10 -k 7 -d 9 --liars 3.')
    expect(() => rskr(spec(5, 3), primeField(7))).toThrow('needs 10 different symbols')
    expect(() => rskr(spec(5, 3, { liars: -1 }), GF256)).toThrow('whole numbers')
  })
})
