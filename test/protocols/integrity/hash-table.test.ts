import { describe, expect, it } from 'vitest'
import { GF256, primeField } from '../../../protocols/coding/field.ts'
import { innerProducts } from '../../../protocols/coding/kernel.ts'
import { multiply, randomMatrix, transpose } from '../../../protocols/coding/matrix.ts'
import { randomBelow, seededRandom } from '../../../protocols/coding/random.ts'
import { range, subsets } from '../../../protocols/coding/subsets.ts'
import {
  comparisonTable,
  gramMatrix,
  packTable,
  trustedSets,
  unpackTable
} from '../../../protocols/integrity/hash-table.ts'
import { plainProduct } from '../coding/reference.ts'
import { addOrthogonalErrors } from './attacks.ts'

/** Witnesses of one symbol each, from an MDS code. */
function symbols(count, source) {
  return range(count).map(i => {
    const rows = [Uint8Array.from(source, (_, power) => range(power).reduce(product => GF256.mul(product, i + 1), 1))]
    return { rows, fragments: multiply(GF256, rows, source) }
  })
}

describe('innerProducts', () => {
  function expectPlain(count, width) {
    const random = seededRandom(`${count} × ${width}`)
    const rows = range(count).map(i => random(width + (i % 3)).subarray(i % 3))
    expect(Buffer.concat(innerProducts(rows)).equals(plainProduct(rows, transpose(rows))), `${count} × ${width}`).toBe(
      true
    )
    expect(innerProducts(rows).map(({ length }) => length)).toEqual(rows.map(() => count))
  }

  it('matches the plain product for 1 to 70 rows of odd widths', () => {
    for (let count = 1; count <= 70; count++) {
      for (const width of [1, 17, 2 * count + 101]) expectPlain(count, width)
    }
  })

  it.each([
    [1, 8193],
    [3, 8191],
    [3, 8192],
    [33, 8193],
    [70, 8209],
    [5, 16385],
    [4, 65536]
  ])('matches it for %i rows of %i bytes, around and over one tile', (count, width) => {
    expectPlain(count, width)
  })
})

describe('the stored table', () => {
  it('is the lower triangle, row by row', () => {
    expect([...packTable([Uint8Array.of(1, 2, 4), Uint8Array.of(2, 3, 5), Uint8Array.of(4, 5, 6)])]).toEqual([
      1, 2, 3, 4, 5, 6
    ])
  })

  it.each([1, 2, 22, 256])('unpacks to what was packed, for %i rows', size => {
    const table = gramMatrix(GF256, randomMatrix(GF256, size, 16, seededRandom('pack')))
    expect(packTable(table)).toHaveLength((size * (size + 1)) / 2)
    expect(unpackTable(packTable(table), size)).toEqual(table)
  })

  it('can be made over a prime field', () => {
    expect(gramMatrix(primeField(7), [Uint8Array.of(1, 2, 3), Uint8Array.of(4, 5, 6)])).toEqual([
      Uint8Array.of(0, 4),
      Uint8Array.of(4, 0)
    ])
  })
})

describe('comparisonTable', () => {
  it.each([
    ['GF(2^8)', GF256],
    ['GF(13)', primeField(13)]
  ])('faults only the witness with a wrong symbol, over %s', (name, field) => {
    const random = seededRandom(name)
    const source = randomMatrix(field, 6, 40, random)
    const witnesses = [4, 3, 5, 4]
      .map(count => randomMatrix(field, count, 6, random))
      .map(rows => ({ rows, fragments: multiply(field, rows, source) }))
    const compare = () => comparisonTable(field, gramMatrix(field, source), witnesses)
    expect(compare()).toEqual(range(4).map(() => [true, true, true, true]))
    witnesses[2].fragments[1][7] = field.add(witnesses[2].fragments[1][7], 1)
    expect(compare()).toEqual(range(4).map(a => range(4).map(b => a !== 2 && b !== 2)))
  })

  it('gives Table IV of Pawar et al., Example 13, and trusts the five symbols that Charlie never saw', () => {
    const random = seededRandom('Example 13')
    const source = randomMatrix(GF256, 5, 32, random)
    const witnesses = symbols(9, source)
    const seen = witnesses.slice(0, 4)
    addOrthogonalErrors(
      seen,
      seen.flatMap(({ fragments }) => fragments),
      random
    ).forEach((fragments, i) => {
      witnesses[i].fragments = fragments
    })
    const agree = comparisonTable(GF256, gramMatrix(GF256, source), witnesses)
    expect(agree).toEqual(range(9).map(a => range(9).map(b => a < 4 === b < 4)))
    expect(trustedSets(GF256, agree, witnesses)).toEqual([[4, 5, 6, 7, 8]])
  })
})

describe('trustedSets', () => {
  const source = randomMatrix(GF256, 3, 1, seededRandom('source'))

  it('returns the eight largest maximal sets that agree and decode, as trying every subset does', () => {
    const random = seededRandom('graphs')
    const all = range(8)
    const counts = range(150).map(() => {
      const coins = all.map(() => all.map(() => randomBelow(random, 4) > 0))
      const agree = all.map(a => all.map(b => coins[Math.min(a, b)][Math.max(a, b)]))
      const agrees = set => set.every(a => set.every(b => agree[a][b]))
      const expected = [8, 7, 6, 5, 4, 3]
        .flatMap(size => [...subsets(all, size)])
        .filter(set => agrees(set) && all.every(other => set.includes(other) || !agrees([...set, other])))
      const found = trustedSets(GF256, agree, symbols(8, source))
      expect(found.map(({ length }) => length)).toEqual(expected.slice(0, 8).map(({ length }) => length))
      expect(expected).toEqual(expect.arrayContaining(found.map(set => set.toSorted())))
      expect(new Set(found.map(set => String(set.toSorted()))).size).toBe(found.length)
      return found.length
    })
    expect(counts).toEqual(expect.arrayContaining([0, 1, 4]))
  })

  it('stays within its bound on a table with 3^20 maximal sets', () => {
    const agree = range(60).map(a => range(60).map(b => a === b || a % 20 !== b % 20))
    expect(trustedSets(GF256, agree, symbols(60, source)).map(({ length }) => length)).toEqual(range(8).map(() => 20))
  })
})
