import fc from 'fast-check'
import { expect, it } from 'vitest'
import { comparePaths, isPlainName, isTooLong, TreeCheck } from '../../../protocols/format/entry.ts'
import { fromPrintable, nameFromBytes, nameToBytes, printable, quoted } from '../../../protocols/format/names.ts'

const text = fc.string({ unit: 'binary', maxLength: 4 }).map(part => Buffer.from(part))
/** Valid text, broken up by stray bytes and cut characters. */
const anyBytes = fc
  .array(
    fc.oneof(
      text,
      text.map(part => part.subarray(1)),
      fc.uint8Array({ maxLength: 3 })
    )
  )
  .map(parts => Buffer.concat(parts))

it('gives back any bytes, also by way of JSON', () => {
  fc.assert(
    fc.property(anyBytes, bytes => {
      expect(nameToBytes(JSON.parse(JSON.stringify(nameFromBytes(bytes))))).toEqual(bytes)
    }),
    { seed: 1, numRuns: 1000 }
  )
})

it('leaves valid text as it is, in whatever Unicode form', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'binary' }), name => {
      expect(nameFromBytes(Buffer.from(name))).toBe(name)
      expect(nameToBytes(name)).toEqual(Buffer.from(name))
    }),
    { seed: 2, examples: [['\ufeffa'], ['\ufffd'], ['e\u0301'], ['\u{10080}']] }
  )
})

it.each([
  ['Latin-1', '636166e9', 'caf\\xe9'],
  ['an overlong slash', 'c0af', '\\xc0\\xaf'],
  ['an encoded surrogate', 'edb280', '\\xed\\xb2\\x80'],
  ['a cut character after a whole one', 'f0908280f09082', '\u{10080}\\xf0\\x90\\x82'],
  ['a terminal escape', '1b5b324a', '\\x1b[2J'],
  ['line breaks', '0a0de280a8', '\\x0a\\x0d\\xe2\\x80\\xa8'],
  ['a C1 control code', 'c29b', '\\xc2\\x9b'],
  ['a mark that reverses text', 'e280ae', '\\xe2\\x80\\xae']
])('keeps %s, and shows it escaped', (_, hex, shown) => {
  const name = nameFromBytes(Buffer.from(hex, 'hex'))
  expect([nameToBytes(name).toString('hex'), printable(name), fromPrintable(shown)]).toEqual([hex, shown, name])
})

it('shows harmless text as it is', () => {
  expect(quoted('日本語 é שלום 👩‍🔬')).toBe('"日本語 é שלום 👩‍🔬"')
})

it('shows nothing that acts on a terminal, and reads back what it shows', () => {
  fc.assert(
    fc.property(anyBytes.map(nameFromBytes), name => {
      expect(printable(name)).not.toMatch(/[\p{Cc}\p{Cs}]/u)
      expect(fromPrintable(printable(name))).toBe(name)
    }),
    { seed: 3, numRuns: 500 }
  )
})

it('orders and measures paths by their bytes', () => {
  const part = fc.constantFrom('a', '/', 'é', '\ud7ff', '\ue000', 'ｚ', '🧵', '\udc80', '\udcff')
  const path = fc.string({ unit: part, maxLength: 4 })
  fc.assert(
    fc.property(path, path, fc.integer({ min: 250, max: 2100 }), (a, b, times) => {
      expect(comparePaths(a, b)).toBe(Buffer.compare(nameToBytes(a), nameToBytes(b)))
      expect(isTooLong(a.repeat(times))).toBe(nameToBytes(a).length * times > 4096)
    }),
    { seed: 1, numRuns: 2000 }
  )
})

it('takes a path for one that could lead out of its tree just if a name in it is not plain', () => {
  const path = fc.string({ unit: fc.constantFrom('a', '.', '.', '/', '\0', '\n'), maxLength: 7 })
  fc.assert(
    fc.property(path, path => {
      const check = new TreeCheck('bad-format')
      check.add({ path: '', type: 'folder' })
      const adding = expect(() => check.add({ path, type: 'file' }))
      ;(path.split('/').every(isPlainName) ? adding.not : adding).toThrow('could lead out')
    }),
    { seed: 1, numRuns: 1000 }
  )
})
