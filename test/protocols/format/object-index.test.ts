import { encode } from '@ipld/dag-cbor'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { chooseCode } from '../../../protocols/coding/codes.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { fromCbor } from '../../../protocols/format/cbor.ts'
import { comparePaths, entrySchema, TreeCheck } from '../../../protocols/format/entry.ts'
import { Layout, rowBytesFor } from '../../../protocols/format/layout.ts'
import { digestBytesFor, INDEX_SALT_BYTES, IndexReader, IndexWriter } from '../../../protocols/format/object-index.ts'
import { sampleBytes, SEGMENT_BYTES } from '../../support/data.ts'
import { mutations, refusal } from './samples.ts'

const standard = chooseCode({}, 11)
const common = { mode: 0o644, mtimeMs: null, offset: 0, size: 0 }
const folder = path => ({ ...common, path, type: 'folder' })
const file = (path, offset = 0, size = 0) => ({ ...common, path, type: 'file', offset, size })
const link = (path, target) => ({ ...common, path, type: 'symlink', target })
const sorted = entries => entries.toSorted((a, b) => comparePaths(a.path, b.path))

function write(entries, digests = []) {
  const writer = new IndexWriter()
  for (const digest of digests) writer.addDigest(digest)
  for (const entry of entries) writer.addEntry(entry)
  return Buffer.concat(writer.finish('caf\udce9'))
}

/** `reads` collects the length of every read. */
async function open(bytes, { dataBytes = 0, code = standard, reads = [] } = {}) {
  const indexBytes =
    bytes.length + INDEX_SALT_BYTES * Math.max(1, Math.ceil(bytes.length / (SEGMENT_BYTES - INDEX_SALT_BYTES)))
  return await IndexReader.open(
    async (offset, length) => {
      if (offset + length > bytes.length) throw new RangeError('read past the end')
      reads.push(length)
      return bytes.subarray(offset, offset + length)
    },
    new Layout({ code: code.spec, rowBytes: rowBytesFor(code), dataBytes, indexBytes })
  )
}

async function beneath(index, path) {
  const entries = []
  for await (const entry of index.beneath(path)) entries.push(entry)
  return entries
}

describe('the index', () => {
  it.each([false, true])('gives back the name, every field and every digest (hash table: %s)', async hashTable => {
    const code = chooseCode({ hashTable }, 11)
    const digests = range(3).map(i => sampleBytes(digestBytesFor(code), `digest ${i}`))
    const entries = [
      { ...file('a', 0, 2 * SEGMENT_BYTES), mode: 0o4755, mtimeMs: -1000 },
      { ...link('b', '../\udcff'), offset: 2 * SEGMENT_BYTES },
      file('\udc80', 2 * SEGMENT_BYTES, 1)
    ]
    const index = await open(write([folder(''), ...entries], digests), { code, dataBytes: 2 * SEGMENT_BYTES + 1 })

    expect(index.name).toBe('caf\udce9')
    expect(await beneath(index, '')).toEqual(entries)
    expect(await Promise.all(range(3).map(segment => index.digest(segment)))).toEqual(digests)
    expect(digestBytesFor(code)).toBe(hashTable ? 32 + (22 * 23) / 2 : 32)
  })

  it("finds each entry and each folder's entries, wherever the pages break", async () => {
    // These sort on either side of "a/". Long names fill a page every 70 or so entries.
    const folders = ['a', 'a b', 'a.b', 'a/a', 'a0', 'é']
    await fc.assert(
      fc.asyncProperty(fc.array(fc.nat(90), { minLength: 6, maxLength: 6 }), async counts => {
        const entries = sorted([
          folder(''),
          ...folders.flatMap((path, i) => [
            folder(path),
            ...range(counts[i]).map(j => file(`${path}/${j}`.padEnd(3800, 'x')))
          ])
        ])
        const index = await open(write(entries))
        const paths = list => list.map(entry => entry.path.slice(0, 10))
        for (const path of folders)
          expect(paths(await beneath(index, path))).toEqual(
            paths(entries.filter(entry => entry.path.startsWith(`${path}/`)))
          )
        for (const entry of entries.filter((each, i) => each.type === 'folder' || i % 23 === 0))
          expect(await index.find(entry.path)).toEqual(entry)
        for (const path of [' ', 'a/', 'A', 'zz']) expect(await index.find(path)).toBeUndefined()
      }),
      { seed: 1, numRuns: 6 }
    )
  })

  it('reads one page to find one entry, even the first or last of a page', async () => {
    const names = range(10_000).map(i => String(i).padStart(5, '0'))
    const bytes = write([folder(''), ...names.map(name => file(name))])
    for (const name of [0, 1022, 1023, 9999].map(i => names[i])) {
      const reads = []
      expect(await (await open(bytes, { reads })).find(name)).toEqual(file(name))
      expect(reads.reduce((sum, length) => sum + length)).toBeLessThan(bytes.length / 8)
    }
  })

  it.each(
    Object.entries({
      'files that overlap': [file('a', 0, 10), file('b', 9, 1)],
      'a file past the end of the data': [file('a', 1, 10)],
      'a folder with content': [{ ...folder('a'), size: 1 }]
    })
  )('refuses %s', async (_, entries) => {
    const index = await open(write([folder(''), ...entries], [new Uint8Array(32)]), { dataBytes: 10 })
    await expect(beneath(index, '')).rejects.toEqual(refusal('bad-format'))
  })

  it('asks for an upgrade for a kind of entry that it does not know', () => {
    const joined = encode([new Uint8Array(0), 3, 0, null, 0, 0, new Uint8Array(0), {}])
    expect(() => fromCbor(entrySchema, joined, 'index')).toThrow(refusal('newer-format', 'Upgrade'))
  })

  it('after damage, refuses or gives entries within the data, and never reads past its end', async () => {
    const bytes = write(
      [folder(''), folder('a'), file('a/b', 0, 4), link('c', 'a'), file('d', 4, 6)],
      [new Uint8Array(32)]
    )
    for (const damaged of mutations(bytes, 1000)) {
      await open(damaged, { dataBytes: 10 })
        .then(index => beneath(index, ''))
        .then(
          entries => expect(entries.filter(entry => entry.offset + entry.size > 10)).toEqual([]),
          error => expect(['bad-format', 'newer-format']).toContain(error.code)
        )
    }
  })
})

describe('TreeCheck', () => {
  function check(...entries) {
    const tree = new TreeCheck('bad-format')
    for (const entry of entries) tree.add(entry)
  }

  it('accepts a tree in byte order, with odd names and links to anywhere', () => {
    const entries = [
      folder(''),
      file('...'),
      folder('a'),
      file('a b'),
      file('a/..b'),
      link('b', '/etc'),
      link('c', '../..'),
      file('c\\d\n'),
      file('\uffff'),
      file('😀'),
      file('\udcff')
    ]
    expect(sorted(entries.toReversed())).toEqual(entries)
    expect(() => check(...entries)).not.toThrow()
  })

  it.each(['..', '../x', 'a/..', 'a/../../x', '/etc/passwd', '.', './x', 'a//x', 'a/', 'a/x\0y', ''])(
    'refuses the path %j',
    path => {
      expect(() => check(folder(''), folder('a'), file(path))).toThrow(
        refusal('bad-format', 'could lead out of the tree')
      )
    }
  )

  it.each([
    [
      'a file beneath a link',
      [folder(''), link('a', '/tmp'), file('a/x')],
      '"a/x" is refused: what it lies in is not a folder'
    ],
    ['a file beneath a file', [folder(''), file('a'), file('a/x')], 'not a folder'],
    ['a file beneath a top that is a link', [link('', '/tmp'), file('x')], 'not a folder'],
    ['a file whose folder is missing', [folder(''), file('a/x')], 'not a folder'],
    ['a folder and a link of one name', [folder(''), folder('a'), link('a', '/tmp')], 'repeated or out of order'],
    ['two spellings of the same bytes', [folder(''), file('é'), file('\udcc3\udca9')], 'repeated or out of order'],
    [
      'entries out of order',
      [folder(''), file('b'), file('a\n')],
      '"a\\x0a" is refused: it is repeated or out of order'
    ],
    ['a tree without its top', [file('a')], 'must come first'],
    ['an endless path', [folder(''), file('é'.repeat(2049))], 'longer than 4096 bytes'],
    ['a link to nothing', [link('', '')], 'its link target is not a path'],
    ['a link with a NUL', [link('', 'a\0b')], 'its link target is not a path']
  ])('refuses %s', (_, entries, reason) => {
    expect(() => check(...entries)).toThrow(refusal('bad-format', reason))
  })
})
