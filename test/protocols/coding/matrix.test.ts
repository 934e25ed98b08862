import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { Basis } from '../../../protocols/coding/basis.ts'
import { GF256, primeField } from '../../../protocols/coding/field.ts'
import { express, identity, invert, multiply, randomMatrix, rank } from '../../../protocols/coding/matrix.ts'
import { seededRandom } from '../../../protocols/coding/random.ts'
import { binomial, range, subsets } from '../../../protocols/coding/subsets.ts'

const matrixOf = (...rows) => rows.map(row => Uint8Array.from(row))
const size = fc.integer({ min: 1, max: 8 })

it('inverts a matrix over GF(5) as it is done by hand', () => {
  expect(invert(primeField(5), matrixOf([1, 2], [3, 4]))).toEqual(matrixOf([3, 1], [4, 2]))
})

it('gives the same numbers another rank in another field', () => {
  const rows = matrixOf([1, 2], [2, 1])
  expect([primeField(3), primeField(5), GF256].map(field => rank(field, rows))).toEqual([1, 2, 2])
})

it('finds as rank the dimension of the span, counted by brute force', () => {
  const field = primeField(3)
  const mixes = range(81).map(number => Uint8Array.from(number.toString(3).padStart(4, '0'), Number))
  fc.assert(
    fc.property(size, fc.string(), (columns, seed) => {
      const rows = randomMatrix(field, 4, columns, seededRandom(seed))
      expect(3 ** rank(field, rows)).toBe(new Set(multiply(field, mixes, rows).map(String)).size)
    }),
    { seed: 1 }
  )
})

describe.each([GF256, primeField(2), primeField(13)])('over the field of order $order', field => {
  const forMatrices = check =>
    fc.assert(
      fc.property(size, size, fc.string(), (rows, columns, seed) => {
        const random = seededRandom(seed)
        check(randomMatrix(field, rows, columns, random), (height, width) => randomMatrix(field, height, width, random))
      }),
      { seed: 2 }
    )

  it('has a left inverse exactly when the rows span every column', () =>
    forMatrices(rows => {
      const columns = rows[0].length
      const inverse = invert(field, rows)
      expect(inverse && multiply(field, inverse, rows)).toEqual(
        rank(field, rows) === columns ? identity(columns) : undefined
      )
    }))

  it('expresses any mix of the rows, and changes no argument', () =>
    forMatrices((rows, draw) => {
      const targets = multiply(field, draw(3, rows.length), rows)
      const before = structuredClone([rows, targets])
      expect(multiply(field, express(field, targets, rows), rows)).toEqual(targets)
      expect([rows, targets]).toEqual(before)
    }))

  it('expresses nothing if one target lies outside the span', () =>
    forMatrices((rows, draw) => {
      const targets = [rows[0], ...draw(1, rows[0].length)]
      expect(express(field, targets, rows) === undefined).toBe(rank(field, [...rows, ...targets]) > rank(field, rows))
    }))

  it('draws every element of the field, and nothing else', () => {
    const [row] = randomMatrix(field, 1, 5000, seededRandom('elements'))
    expect([...new Set(row.toSorted())]).toEqual(range(field.order))
  })
})

it('takes rows back out of a basis', () => {
  const [a, b, sum] = matrixOf([1, 2, 3], [0, 5, 6], [1, 7, 5])
  const basis = new Basis(GF256).addAll([a, b])
  expect(basis.add(sum)).toBe(false)
  basis.truncate(1)
  expect([basis.add(a), basis.add(sum), basis.add(b), basis.rank]).toEqual([false, true, false, 2])
})

it('lists and counts subsets', () => {
  expect([...subsets([...'abcd'], 2)].map(subset => subset.join(''))).toEqual(['ab', 'ac', 'ad', 'bc', 'bd', 'cd'])
  for (const k of range(10)) expect([...subsets(range(8), k)]).toHaveLength(binomial(8, k))
  expect([binomial(32, 16), binomial(3, -1)]).toEqual([601_080_390, 0])
})
