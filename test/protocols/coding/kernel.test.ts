import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { multiplyInto, multiplyLines, multiplyRows, splitRows } from '../../../protocols/coding/kernel.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { digest, sampleBytes } from '../../support/data.ts'
import { plainProduct } from './reference.ts'

const sampleRows = (count, width, seed) => splitRows(sampleBytes(count * width, seed), count)
const upTo = max => fc.integer({ min: 1, max })

function expectPlainProduct(outputs, inputs, width) {
  const [matrix, rows] = [sampleRows(outputs, inputs, 'matrix'), sampleRows(inputs, width, 'rows')]
  expect(digest(multiplyRows(matrix, rows)), `${outputs} × ${inputs} × ${width}`).toBe(
    digest(plainProduct(matrix, rows))
  )
}

describe('multiplyRows', () => {
  it('multiplies every byte by every coefficient', () => {
    const [matrix, rows] = [range(256).map(factor => Uint8Array.of(factor)), [Uint8Array.from(range(256))]]
    expect(digest(multiplyRows(matrix, rows))).toBe(digest(plainProduct(matrix, rows)))
  })

  it('takes and gives every number of rows from 1 to 300', () => {
    for (const count of range(300).map(i => i + 1)) {
      expectPlainProduct(count, 7, 17)
      // Each of these has its own size of lookup table.
      for (const outputs of [1, 2, 5, 12, 20]) expectPlainProduct(outputs, count, 3)
    }
  })

  it('takes every width from 0 to 400', () => {
    for (const width of range(401)) expectPlainProduct(3, 5, width)
  })

  it('takes any shape', () => {
    fc.assert(fc.property(upTo(300), upTo(300), upTo(300), expectPlainProduct), { seed: 1, numRuns: 30 })
  })

  it.each([
    [1, 1, 600_001],
    [50, 22, 16_544],
    [300, 300, 1025]
  ])('takes %i × %i rows of %i bytes, which need several tiles', expectPlainProduct)
})

describe('multiplyInto', () => {
  it('writes nothing beyond the width, and leaves its inputs alone', () => {
    const [matrix, rows] = [sampleRows(2, 3, 'matrix'), sampleRows(3, 131, 'rows')]
    const padded = range(2).map(() => Buffer.alloc(300, 0xee))
    multiplyInto(
      matrix,
      rows,
      padded.map(output => output.subarray(3))
    )
    expect(padded).toEqual(
      splitRows(plainProduct(matrix, rows), 2).map(row =>
        Buffer.concat([Buffer.alloc(3, 0xee), row, Buffer.alloc(166, 0xee)])
      )
    )
    expect([matrix, rows]).toEqual([sampleRows(2, 3, 'matrix'), sampleRows(3, 131, 'rows')])
  })

  it.each([
    [1, 1, 33],
    [4, 9, 200_001],
    [70, 70, 4001]
  ])('overwrites %i of its %i rows of %i bytes with the result', (outputs, inputs, width) => {
    const [matrix, rows] = [sampleRows(outputs, inputs, 'matrix'), sampleRows(inputs, width, 'rows')]
    const expected = digest(plainProduct(matrix, rows))
    const aliases = rows.toReversed().slice(0, outputs)
    multiplyInto(matrix, rows, aliases)
    expect(digest(Buffer.concat(aliases))).toBe(expected)
  })

  it('refuses shapes that do not fit', () => {
    const [matrix, rows] = [sampleRows(2, 2, 'matrix'), sampleRows(2, 16, 'rows')]
    expect(() => multiplyInto(matrix, rows, [rows[0]])).toThrow(RangeError)
    expect(() => multiplyInto(matrix, [rows[0]], rows)).toThrow(RangeError)
    expect(() => multiplyInto(matrix, [rows[0], rows[1].subarray(1)], rows)).toThrow(RangeError)
  })
})

describe('multiplyLines', () => {
  function expectPlainLines(outputs, lineCounts) {
    const matrix = sampleRows(outputs, 1024, 'matrix')
    const blocks = lineCounts.map((lines, i) => sampleBytes(lines * 16, `block ${i}`))
    const expected = blocks.map(block => plainProduct(matrix, splitRows(block, block.length / 16), 16))
    expect(digest(multiplyLines(matrix, blocks))).toBe(digest(Buffer.concat(expected)))
  }

  it('takes blocks of mixed lengths, with missing lines as zero', () => {
    fc.assert(fc.property(upTo(300), fc.array(fc.nat(300), { maxLength: 12 }), expectPlainLines), {
      seed: 2,
      numRuns: 30
    })
  })

  it('takes more full blocks than fit in one batch', () => {
    expectPlainLines(10, [...range(70).fill(1024), 1])
  })

  it('refuses a block with more lines than the matrix has columns', () => {
    expect(() => multiplyLines(sampleRows(1, 2, 'matrix'), [new Uint8Array(48)])).toThrow(RangeError)
  })
})
