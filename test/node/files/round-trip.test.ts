import { chmodSync, lstatSync, lutimesSync, readFileSync } from 'node:fs'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { fromPath } from '../../../node/files/from-path.ts'
import { saveTo } from '../../../node/files/save.ts'
import { printable } from '../../../protocols/format/names.ts'
import { digest, sampleBytes, scratch, SEGMENT_BYTES } from '../../support/data.ts'
import { startSharedSwarm } from '../../support/swarm.ts'
import { contentOf, folderWith, ODD_NAMES, oddTree } from './trees.ts'

let swarm
beforeAll(async () => {
  swarm = await startSharedSwarm({ peers: 11 })
})
afterAll(() => swarm.close())

const put = async path => await swarm.peer(0).put(await fromPath(path))
const get = (reference, options?) => swarm.peer(10).get(reference, options)
const saved = async reference => await saveTo(await get(reference), `${scratch()}/out`)
const textOf = async (reference, options?) => String(await (await get(reference, options)).bytes())

describe('sizes', () => {
  const B = 22

  it.each([0, 1, B - 1, B, 16 * B + 1, SEGMENT_BYTES - 1, SEGMENT_BYTES, SEGMENT_BYTES + 1])(
    'stores a file of %i bytes and reads it back exactly',
    async size => {
      const file = sampleBytes(size)
      const stored = await put(`${folderWith({ file })}/file`)
      expect(stored).toMatchObject({ size, code: { n: 10, k: 5, d: 7 } })
      expect(digest(readFileSync(await saved(stored.id)))).toBe(digest(file))
    }
  )

  it.each([{}, { empty: {}, nested: { deeper: {} }, nothing: '' }])(
    'stores the folder %j, which has no data',
    async tree => {
      const { id, size } = await put(folderWith(tree))
      expect([size, contentOf(await saved(id))]).toEqual([0, tree])
      expect((await swarm.peer(10).entries(id)).map(entry => entry.path)).toEqual(Object.keys(tree))
    }
  )

  it("reads files and ranges on either side of a segment's end", async () => {
    const tree = { a: sampleBytes(SEGMENT_BYTES - 2), b: '', c: 'astride', d: { e: '', f: 'last' } }
    const { id } = await put(folderWith(tree))

    expect(contentOf(await saved(id))).toEqual({ ...tree, a: digest(tree.a) })
    expect(contentOf(await saved(`${id}/d`))).toEqual(tree.d)
    expect(await textOf(`${id}/b`)).toBe('')
    const ranges = [
      undefined,
      { start: 0, end: 1 },
      { start: 1, end: 2 },
      { start: 2 },
      { end: 3 },
      { end: 99 },
      { start: 6, end: 99 }
    ]
    expect(await Promise.all(ranges.map(range => textOf(`${id}/c`, { range })))).toEqual([
      'astride',
      'as',
      'st',
      'tride',
      'ide',
      'astride',
      'e'
    ])
  })
})

describe('names', () => {
  it('keeps the names of files and folders byte for byte', async () => {
    const tree = { files: oddTree(), folders: Object.fromEntries(ODD_NAMES.map(name => [name, { [name]: '' }])) }
    const { id } = await put(folderWith(tree))

    expect(contentOf(await saved(id))).toEqual(tree)
    expect((await swarm.peer(10).entries(`${id}/files`)).map(entry => entry.path).sort()).toEqual(ODD_NAMES.toSorted())
  })

  it('finds each file by its name as stored and as listed', async () => {
    const tree = oddTree()
    const { id } = await put(folderWith(tree))
    for (const name of ODD_NAMES) {
      for (const spelling of new Set([name, printable(name)]))
        expect(await textOf(`${id}/${spelling}`)).toBe(tree[name])
    }
  })

  it('finds a name that was typed in another Unicode form', async () => {
    const { id } = await put(folderWith({ é: 'decomposed', ñ: 'composed' }))
    expect([await textOf(`${id}/\u00e9`), await textOf(`${id}/n\u0303`)]).toEqual(['decomposed', 'composed'])
  })

  it.each(['caf\udce9\n', 'x'.repeat(255)])('keeps the name of the object itself (%#)', async name => {
    const { id } = await put(`${folderWith({ [name]: 'content' })}/${name}`)
    const into = scratch()
    await saveTo(await get(id), into)
    expect(contentOf(into)).toEqual({ [name]: 'content' })
  })
})

describe('symlinks', () => {
  it('are stored as links and never followed: dangling, looping, to a folder or out of the tree', async () => {
    const outside = folderWith({ secret: 'not to be stored' })
    const links = {
      dangling: ['nowhere\udcff'],
      self: ['self'],
      ping: ['pong'],
      pong: ['ping'],
      here: ['.'],
      toFolder: ['folder'],
      up: ['..'],
      outFolder: [outside],
      outFile: [`${outside}/secret`]
    }
    const tree = { ...links, folder: { file: 'four' } }
    const top = folderWith(tree)
    lutimesSync(`${top}/outFile`, 1000, 1000)
    const before = lstatSync(`${outside}/secret`)
    const { id, size } = await put(top)

    expect([size, contentOf(await saved(id))]).toEqual([4, tree])
    expect(lstatSync(`${outside}/secret`)).toEqual(before)
    expect(contentOf(await saved(`${id}/outFile`))).toEqual(links.outFile)
    await expect(get(`${id}/toFolder/file`)).rejects.toMatchObject({ code: 'no-such-path' })
    await expect(textOf(`${id}/outFile`)).rejects.toThrow('"outFile" is a symlink, not a file')
  })

  it('are followed only where the user names one to store', async () => {
    const { id } = await put(`${folderWith({ folder: { file: 'text' }, link: ['folder'] })}/link`)
    expect(contentOf(await saved(id))).toEqual({ file: 'text' })
  })
})

it('restores modes and times, but never set-user-ID', async () => {
  const top = folderWith({ folder: { private: 'a', program: 'b' }, link: ['folder'] })
  const modes = { 'folder/private': 0o400, 'folder/program': 0o4755, folder: 0o750, '.': 0o711 }
  const paths = [...Object.keys(modes), 'link']
  for (const [path, mode] of Object.entries(modes)) chmodSync(`${top}/${path}`, mode)
  paths.forEach((path, i) => lutimesSync(`${top}/${path}`, 1e9 + i, 1e9 + i))

  const out = await saved((await put(top)).id)

  expect(Object.keys(modes).map(path => lstatSync(`${out}/${path}`).mode & 0o7777)).toEqual([
    0o400, 0o755, 0o750, 0o711
  ])
  expect(paths.map(path => lstatSync(`${out}/${path}`).mtimeMs)).toEqual(paths.map((_, i) => (1e9 + i) * 1000))
})
