import fc from 'fast-check'
import { expect, it } from 'vitest'
import { chooseCode } from '../../../protocols/coding/codes.ts'
import { seededRandom } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import {
  BLOCK_BYTES,
  fragmentBytesFor,
  Layout,
  MAX_DATA_BYTES,
  MAX_INDEX_BYTES,
  MAX_PIECE_BYTES,
  rowBytesFor,
  rowBytesIn,
  shapeSchema
} from '../../../protocols/format/layout.ts'
import { fromSource, toSource } from '../../../protocols/format/segment.ts'
import { digest, MiB, sampleBytes, SEGMENT_BYTES } from '../../support/data.ts'
import { refusal } from './samples.ts'

const CODES = [
  ...[1, 2, 3, 6, 8, 11].map(members => chooseCode({}, members)),
  chooseCode({ n: 32, k: 2, d: 31, alpha: 31 }, 32),
  chooseCode({ n: 32, k: 16, d: 31, alpha: 16 }, 32)
]
const standard = chooseCode({}, 11)
const shapeOf = (code, dataBytes, indexBytes = 100) => ({
  code: code.spec,
  rowBytes: rowBytesFor(code),
  dataBytes,
  indexBytes
})
const total = numbers => numbers.reduce((sum, number) => sum + number, 0)

it.each([
  [0, []],
  [1, [16]],
  [22 * 16, [16]],
  [22 * 16 + 1, [32]],
  [SEGMENT_BYTES - 1, [65_536]],
  [SEGMENT_BYTES, [65_536]],
  [SEGMENT_BYTES + 1, [65_536, 16]]
])('cuts %i bytes into segments with rows of %j, and then the index', (dataBytes, rows) => {
  const layout = new Layout(shapeOf(standard, dataBytes))
  expect(range(layout.segments).map(segment => layout.rowBytes(segment))).toEqual([...rows, 16])
})

it('agrees with itself segment by segment, for any code and size', () => {
  const size = fc.tuple(fc.nat(4), fc.oneof(fc.integer({ min: -20, max: 20 }), fc.nat(MiB)))
  fc.assert(
    fc.property(fc.constantFrom(...CODES), size, size, (code, ...sizes) => {
      const [dataBytes, indexBytes] = sizes.map(([segments, more], least) =>
        Math.max(least, segments * rowBytesFor(code) * code.dataRows + more)
      )
      const layout = new Layout(shapeOf(code, dataBytes, indexBytes))
      const segments = range(layout.segments)
      const payloads = segments.map(segment => layout.payloadBytes(segment))
      const fragments = segments.map(segment => layout.fragmentBytes(segment))

      expect([total(payloads.slice(0, layout.dataSegments)), total(payloads.slice(layout.dataSegments))]).toEqual([
        dataBytes,
        indexBytes
      ])
      expect(layout.runs.flatMap(run => range(run.segments).fill(run.rowBytes))).toEqual(
        segments.map(segment => layout.rowBytes(segment))
      )
      expect(layout.shareBytes).toBe(code.spec.alpha * total(fragments))
      for (const segment of segments) {
        expect(layout.sum(fragmentBytesFor, segment)).toBe(total(fragments.slice(0, segment)))
        expect(layout.rowBytes(segment) * code.dataRows - payloads[segment]).toSatisfy(
          padding => padding >= 0 && padding < 16 * code.dataRows
        )
        expect(code.spec.alpha * fragments[segment]).toBeLessThanOrEqual(MAX_PIECE_BYTES)
      }
    }),
    { seed: 1 }
  )
})

it('adds 1% for tags, even at the largest size', () => {
  expect(new Layout(shapeOf(standard, MAX_DATA_BYTES)).shareBytes / ((MAX_DATA_BYTES * 5) / 22)).toBeCloseTo(
    1 + 160 / BLOCK_BYTES,
    6
  )
})

it('recovers the row length from a fragment, and from no other length', () => {
  const rows = range((3 * BLOCK_BYTES) / 16).map(i => 16 * (i + 1))
  expect(
    range(fragmentBytesFor(3 * BLOCK_BYTES) + 100)
      .map(rowBytesIn)
      .filter(row => row !== undefined)
  ).toEqual(rows)
  expect(rows.map(row => rowBytesIn(fragmentBytesFor(row)))).toEqual(rows)
})

it('refuses shapes that would cost a reader unbounded memory', () => {
  const shape = shapeOf(standard, 1)
  for (const change of [
    { rowBytes: 0 },
    { rowBytes: BLOCK_BYTES + 16 },
    { dataBytes: MAX_DATA_BYTES + 1 },
    { indexBytes: 0 },
    { indexBytes: MAX_INDEX_BYTES + 1 }
  ]) {
    expect(shapeSchema.safeParse({ ...shape, ...change }).success, JSON.stringify(change)).toBe(false)
  }
  expect(() => new Layout({ ...shape, rowBytes: 2 * shape.rowBytes })).toThrow(refusal('bad-format'))
  expect(() => new Layout({ ...shapeOf(CODES[0], 1, MAX_INDEX_BYTES), rowBytes: BLOCK_BYTES })).toThrow(
    refusal('bad-format')
  )
  expect(() => new Layout({ ...shape, code: { ...shape.code, n: 1e9 } })).toThrow(refusal('bad-code'))
})

it('encrypts each segment, padding included, with a keystream of its own', () => {
  const [key, random] = [sampleBytes(32), seededRandom('segments')]
  const layout = new Layout(shapeOf(standard, SEGMENT_BYTES + 5, 5))
  const payloads = [sampleBytes(SEGMENT_BYTES), sampleBytes(5), sampleBytes(5)]
  const sources = [
    ['data', 0],
    ['data', 1],
    ['index', 0]
  ].map(([part, number], i) => toSource(standard, key, part, number, payloads[i], random))

  expect(sources.map((source, segment) => digest(fromSource(layout, key, segment, source)))).toEqual(
    payloads.map(digest)
  )
  expect(new Set([payloads[0], ...sources].map(bytes => digest(bytes.subarray(0, 5)))).size).toBe(4)
  expect(sources[1].filter(byte => byte !== 0).length).toBeGreaterThan(21 * 16)
})
