import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { childrenOf, subtree } from '../../../node/vaults/read/folders.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { sha256, toHex } from '../../../protocols/format/bytes.ts'
import { comparePaths, parentOf } from '../../../protocols/format/entry.ts'
import { MAX_ATTRIBUTES_BYTES } from '../../../protocols/vault/attributes.ts'
import { encodeSpanPage, encodeTreePage, MAX_PAGE_BYTES, parseTreePage } from '../../../protocols/vault/pages.ts'
import { TreeReader } from '../../../protocols/vault/tree-reader.ts'
import { TreeWriter } from '../../../protocols/vault/tree-writer.ts'
import { encodeVersion, parseVersion } from '../../../protocols/vault/version.ts'

const chunk = (seed, size = 300_000) => ({
  size,
  ref: { pack: 1, offset: 0, length: 10, key: sha256(Buffer.from(`${seed}`)) }
})
const file = (path, spans = [chunk(path, 1)]) => ({ path, type: 'file', mode: 0o644, mtimeMs: 0, spans })
const TOP = { path: '', type: 'folder', mode: 0o755, mtimeMs: null, spans: [] }

class Pages {
  all = new Map()
  reads = 0
  add = plain => {
    const key = sha256(plain)
    this.all.set(toHex(key), plain)
    return { pack: 2, offset: 0, length: plain.length, key }
  }
  read = async ({ key }) => {
    this.reads++
    return this.all.get(toHex(key))
  }

  async write(entries) {
    const writer = new TreeWriter(async plain => this.add(plain), 7)
    for (const entry of entries) await writer.add(entry)
    return new TreeReader(parseTreePage(encodeTreePage(await writer.finish())), this.read)
  }
}

async function all(items) {
  const found = []
  for await (const item of items) found.push(item)
  return found
}
const pathsOf = entries => entries.map(({ path }) => path)
const sorted = paths => [...new Set(paths)].sort(comparePaths)

describe('a tree', () => {
  const paths = sorted(Array.from({ length: 20_000 }, (_, i) => `d${i % 20}/f${i}`))

  it('finds any path or folder in a few reads, and one change rewrites a few pages', async () => {
    const pages = new Pages()
    const tree = await pages.write(paths.map(path => file(path)))
    expect(await tree.find('d7/f1207')).toMatchObject({ path: 'd7/f1207' })
    expect([await tree.find('d7/f'), await tree.sizeBeneath('d1')]).toEqual([undefined, 1000])
    expect(pages.reads).toBeLessThan(9)
    expect(pathsOf(await all(tree.withPrefix('')))).toEqual(paths)

    const before = pages.all.size
    await pages.write(sorted([...paths, 'd3/new']).map(path => file(path)))
    expect([before > 40, pages.all.size - before < 5]).toEqual([true, true])
  })

  it('holds any number of entries with the most attributes, in pages that can be read', async () => {
    const attributes = [
      ['__proto__', ''],
      ['com.apple.ResourceFork', Buffer.alloc(MAX_ATTRIBUTES_BYTES - 1024, 1).toString('base64')]
    ]
    const pages = new Pages()
    const tree = await pages.write([...'abcde'].map(path => ({ ...file(path), attributes })))
    const same = (await all(tree.withPrefix(''))).map(entry => String(entry.attributes) === String(attributes))
    expect(same).toEqual(Array(5).fill(true))
    expect(Math.max(...[...pages.all.values()].map(page => page.length))).toBeLessThan(MAX_PAGE_BYTES)
  })

  it('keeps the marks of stale entries and mounts, and refuses a reason that is too long', () => {
    const stale = fc.record({ reason: fc.string({ unit: 'binary', maxLength: 256 }), at: fc.nat() })
    const paths = fc.array(fc.string({ unit: 'binary', minLength: 1 }))
    const again = entry => parseTreePage(encodeTreePage({ height: 0, entries: [entry] })).entries[0]
    fc.assert(
      fc.property(stale, paths, (stale, paths) => {
        const marks = { stale, mounts: { source: 'ab'.repeat(8), paths } }
        expect(again({ ...TOP, ...marks })).toMatchObject(marks)
      }),
      { seed: 1 }
    )
    expect(() => again({ ...TOP, stale: { reason: 'x'.repeat(513), at: 0 } })).toThrow(WeftError)
  })

  it('lists all that lost pages leave, each entry after its folder, and reports the rest', async () => {
    const folders = [...new Set(paths.map(path => path.split('/')[0]))]
    const everything = sorted([...folders, ...folders.map(name => `${name}.txt`), ...paths.slice(0, 5000)])
    const pages = new Pages()
    const writer = new TreeWriter(async plain => pages.add(plain), 7)
    for (const path of everything) await writer.add(folders.includes(path) ? { ...TOP, path } : file(path))
    const root = await writer.finish()
    await fc.assert(
      fc.asyncProperty(fc.subarray([...pages.all.keys()], { minLength: 1 }), async lost => {
        const read = ref =>
          lost.includes(toHex(ref.key)) ? Promise.reject(new WeftError('not-found', 'Gone.')) : pages.read(ref)
        const [reader, gaps] = [{ version: { loose: false }, tree: new TreeReader(root, read) }, []]
        const shown = await all(subtree(reader, TOP, undefined, gap => gaps.push(gap)))

        const isLost = path => gaps.some(({ from, before = '~' }) => from <= path && path < before)
        expect(pathsOf(shown.filter(({ standIn }) => !standIn))).toEqual(['', ...everything.filter(p => !isLost(p))])
        const places = new Map(shown.map(({ path }, i) => [path, i]))
        expect(places.size).toBe(shown.length)
        expect(shown.every(({ path }, i) => places.get(parentOf(path)) <= i)).toBe(true)
        await expect(all(subtree(reader, TOP))).rejects.toMatchObject({ code: 'not-found' })
      }),
      { seed: 1, numRuns: 15 }
    )
  })

  it("pages a huge file's chunks, and an insertion rewrites a few", async () => {
    const pages = new Pages()
    const spans = Array.from({ length: 12_000 }, (_, i) => (i % 100 === 0 ? { size: 300_000 } : chunk(i)))
    const tree = await pages.write([file('huge', spans)])
    const entry = await tree.find('huge')
    expect(
      (await all(tree.spansOf(entry.spans, 5000 * 300_000 + 1, 5002 * 300_000))).map(
        ([, position]) => position / 300_000
      )
    ).toEqual([5000, 5001])
    expect(pages.reads).toBeLessThan(4)
    expect((await tree.withAllSpans(entry)).spans.map(({ ref }) => ref && toHex(ref.key))).toEqual(
      spans.map(({ ref }) => ref && toHex(ref.key))
    )

    const before = pages.all.size
    await pages.write([file('huge', [chunk('new'), ...spans])])
    expect(pages.all.size - before).toBeLessThan(5)
  })

  it('holds any keys, and shows as folders all that can be files', async () => {
    const key = fc
      .array(fc.constantFrom('a', 'b', '/', '/', '.', '-', 'é', '😀', '\uffff', '\udc80'), {
        minLength: 1,
        maxLength: 6
      })
      .map(parts => parts.join(''))
    await fc.assert(
      fc.asyncProperty(fc.array(key, { maxLength: 25 }), async given => {
        const keys = sorted(given)
        const reader = { version: { loose: true }, tree: await new Pages().write(keys.map(path => file(path))) }
        const ancestorsOf = path =>
          path
            .split('/')
            .slice(0, -1)
            .map((_, i, names) => names.slice(0, i + 1).join('/'))
        const fits = path =>
          path.split('/').every(name => !['', '.', '..'].includes(name)) &&
          !ancestorsOf(path).some(each => keys.includes(each))
        const leftOut = []
        const shown = await all(subtree(reader, TOP, path => leftOut.push(path)))

        expect(pathsOf(await all(reader.tree.withPrefix('')))).toEqual(keys)
        expect(pathsOf(shown.filter(({ type }) => type === 'file'))).toEqual(keys.filter(fits))
        expect(leftOut).toEqual(keys.filter(path => !fits(path)))
        expect(sorted(pathsOf(await childrenOf(reader, '')))).toEqual(
          pathsOf(shown).filter(path => path !== '' && !path.includes('/'))
        )
      }),
      { seed: 1, numRuns: 300 }
    )
  })
})

describe('a crafted version', () => {
  const refused = { code: 'bad-format' }

  it('cannot have a page that points at itself', async () => {
    const ref = chunk('loop').ref
    const page = { height: 3, children: [{ firstPath: 'a', size: 1, ref }] }
    await expect(new TreeReader(page, async () => encodeTreePage(page)).find('a')).rejects.toMatchObject(refused)
    const listing = { size: 1, height: 3, ref }
    await expect(
      all(new TreeReader({ height: 0, entries: [] }, async () => encodeSpanPage(3, [listing])).spansOf([listing]))
    ).rejects.toMatchObject(refused)
  })

  it('cannot make a billion entries, or spans, of a few pages', async () => {
    const pages = new Pages()
    const ref = pages.add(encodeTreePage({ height: 0, entries: [file('a'), file('z')] }))
    const root = { height: 1, children: ['a', 'b'].map(firstPath => ({ firstPath, size: 2, ref })) }
    await expect(all(new TreeReader(root, pages.read).withPrefix(''))).rejects.toMatchObject(refused)

    let span = chunk('tiny', 1)
    for (const height of [1, 2, 3])
      span = { size: 1000 * span.size, height, ref: pages.add(encodeSpanPage(height, new Array(1000).fill(span))) }
    await expect(all(new TreeReader(root, pages.read).spansOf([span]))).rejects.toMatchObject(refused)
  })

  it.each([[['../x']], [['link', 'link/x']]])('cannot lead out of its folder by %j', async paths => {
    const entries = paths.map(path =>
      path === 'link' ? { ...file(path, []), type: 'symlink', target: '/etc' } : file(path)
    )
    await expect(
      all(subtree({ version: { loose: false }, tree: await new Pages().write(entries) }, TOP, () => {}))
    ).rejects.toMatchObject(refused)
  })

  it('is refused or read, whichever bytes are changed', () => {
    const packs = new Map([[1, { id: new Uint8Array(36), size: 10, segmentBytes: 65_536, usedBytes: 10 }]])
    const sound = encodeVersion({
      top: TOP,
      root: { height: 0, entries: [file('a'), { ...file('b', [{ size: 9 }]), metadata: { etag: 'x' } }] },
      loose: false,
      packs
    })
    expect(parseVersion(sound).root.entries[1]).toMatchObject({ metadata: { etag: 'x' }, spans: [{ size: 9 }] })
    fc.assert(
      fc.property(fc.nat(sound.length - 1), fc.nat(255), (at, byte) => {
        try {
          parseVersion(encodeVersion(parseVersion(sound.with(at, byte))))
        } catch (error) {
          expect(error).toBeInstanceOf(WeftError)
        }
      }),
      { seed: 1, numRuns: 2000 }
    )
  })
})
