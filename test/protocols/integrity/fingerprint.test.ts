import { describe, expect, it } from 'vitest'
import { GF256 } from '../../../protocols/coding/field.ts'
import { splitRows } from '../../../protocols/coding/kernel.ts'
import { randomMatrix } from '../../../protocols/coding/matrix.ts'
import { randomBelow, seededRandom } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { BLOCK_BYTES } from '../../../protocols/format/layout.ts'
import { fingerprint } from '../../../protocols/integrity/fingerprint.ts'
import { plainProduct } from '../coding/reference.ts'

const LENGTHS = [16, 48, 1040, BLOCK_BYTES - 16, BLOCK_BYTES, BLOCK_BYTES + 16, 2 * BLOCK_BYTES + 80, 4 * BLOCK_BYTES]

const hex = bytes => Buffer.from(bytes).toString('hex')

function flipped(fragment, ...bits) {
  const copy = fragment.slice()
  for (const bit of bits) copy[bit >> 3] ^= 1 << (bit & 7)
  return copy
}

function expectDistinct(fragments, random) {
  expect(new Set(fingerprint(fragments, random).map(hex)).size).toBe(fragments.length)
}

describe('fingerprint', () => {
  it.each(LENGTHS)('keeps the linear relations between fragments of %i bytes', length => {
    const random = seededRandom(`linear ${length}`)
    const source = range(4).map(() => random(length))
    const rows = randomMatrix(GF256, 9, 4, random)
    const prints = fingerprint([...source, ...splitRows(plainProduct(rows, source), 9)], random)
    expect(prints.map(print => print.length)).toEqual(range(13).map(() => 16))
    expect(new Set(prints.map(hex)).size).toBe(13)
    expect(hex(Buffer.concat(prints.slice(4)))).toBe(hex(plainProduct(rows, prints.slice(0, 4))))
  })

  it.each([16, 48, 272])('shows every single flipped bit in %i bytes', length => {
    const random = seededRandom(`bits ${length}`)
    const fragment = random(length)
    expectDistinct([fragment, ...range(8 * length).map(bit => flipped(fragment, bit))], random)
  })

  it('shows a flipped bit in any line of a fragment that ends in a short block', () => {
    const random = seededRandom('lines')
    const fragment = random(BLOCK_BYTES + 48)
    expectDistinct(
      [fragment, ...range(fragment.length / 16).map(line => flipped(fragment, 128 * line + randomBelow(random, 128)))],
      random
    )
  })

  it('shows flips at the edges of every block, and equal flips in two blocks or lines do not cancel', () => {
    const random = seededRandom('blocks')
    const fragment = random(4 * BLOCK_BYTES)
    const blockBits = 8 * BLOCK_BYTES
    const edges = range(4).flatMap(block => [block * blockBits, (block + 1) * blockBits - 1])
    expectDistinct(
      [
        fragment,
        ...edges.map(bit => flipped(fragment, bit)),
        ...[8, 128, blockBits, 3 * blockBits].map(gap => flipped(fragment, 5, 5 + gap))
      ],
      random
    )
  })

  it('depends on the random map, and leaves the fragment as it was', () => {
    const fragment = seededRandom('fragment')(64)
    const print = seed => hex(fingerprint([fragment], seededRandom(seed))[0])
    expect(print('a')).toBe(print('a'))
    expect(print('a')).not.toBe(print('b'))
    expect(fragment).toEqual(seededRandom('fragment')(64))
  })
})
