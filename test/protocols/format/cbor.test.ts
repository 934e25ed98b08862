import { encode } from '@ipld/dag-cbor'
import fc from 'fast-check'
import { expect, it } from 'vitest'
import { z } from 'zod'
import { bytesOf, bytesUpTo, count, fromCbor, hexOf, toCbor, version1 } from '../../../protocols/format/cbor.ts'
import { mutations, refusal, unlessRefused } from './samples.ts'

const schema = z.object({ v: version1, size: count, key: hexOf(2), body: bytesUpTo(4), note: z.string().optional() })
const stored = { v: 1, size: 300, key: Uint8Array.of(0xab, 0xcd), body: Uint8Array.of(1) }
const parse = bytes => fromCbor(schema, bytes, 'sample')
const malformed = refusal('bad-format', 'The sample is malformed.')

it('reads back what it wrote', () => {
  const value = fc.record({
    v: fc.constant(1),
    size: fc.maxSafeNat(),
    key: fc.stringMatching(/^[0-9a-f]{4}$/),
    body: fc.uint8Array({ maxLength: 4 }),
    note: fc.string({ unit: 'grapheme' })
  })
  fc.assert(
    fc.property(value, each => {
      expect(parse(toCbor(schema, each))).toEqual(each)
    }),
    { seed: 1 }
  )
})

it('writes canonical DAG-CBOR, with hex as bytes and without undefined fields', () => {
  expect([...toCbor(schema, { note: undefined, body: stored.body, key: 'abcd', size: 300, v: 1 })]).toEqual([
    ...encode(stored)
  ])
})

it('ignores fields that a later version may add, and asks for an upgrade for a later version', () => {
  expect(parse(encode({ ...stored, extra: [1, 2] }))).toEqual({ ...stored, key: 'abcd' })
  expect(() => parse(encode({ v: 2 }))).toThrow(refusal('newer-format', 'Upgrade'))
})

it.each([
  { v: 0 },
  { size: -1 },
  { size: 1.5 },
  { size: 2n ** 53n },
  { key: 'abcd' },
  { key: new Uint8Array(3) },
  { body: new Uint8Array(5) }
])('refuses a field out of bounds: %o', change => {
  expect(() => parse(encode({ ...stored, ...change }))).toThrow(malformed)
})

it.each(
  [
    ['nothing', ''],
    ['bytes after the end', '0101'],
    ['a number in more bytes than it needs', '1801'],
    ['a repeated key', 'a2616101616102'],
    ['an indefinite length', '9f01ff'],
    ['an array that claims four billion items', '9affffffff'],
    ['a map that claims four billion items', 'baffffffff'],
    ['a string that claims four billion bytes', '5affffffff00'],
    ['arrays nested 200,000 deep', `${'81'.repeat(200_000)}00`],
    ['600,000 empty arrays', `9a000927c0${'80'.repeat(600_000)}`]
  ].map(([name, hex]) => ({ name, hex }))
)('refuses $name', ({ hex }) => {
  expect(() => fromCbor(z.unknown(), Buffer.from(hex, 'hex'), 'sample')).toThrow(malformed)
})

it('copies bytes out, so that a small field does not keep a large message alive', () => {
  const message = Buffer.from('43010203', 'hex')
  const field = fromCbor(bytesOf(3), message, 'sample')
  message.fill(0)
  expect([...field]).toEqual([1, 2, 3])
})

it('turns damaged bytes into a refusal or a value that fits the schema', () => {
  const bytes = encode(stored)
  const values = mutations(bytes, 1000)
    .map(damaged => unlessRefused(() => parse(damaged)))
    .filter(Boolean)
  expect(values.length).toBeLessThan(200)
  for (const value of values) expect(parse(toCbor(schema, value))).toEqual(value)
})
