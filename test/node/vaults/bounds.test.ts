import { expect, it } from 'vitest'
import { childrenOf } from '../../../node/vaults/read/folders.ts'
import { VersionReader } from '../../../node/vaults/read/version-reader.ts'
import { withCache } from '../../../node/vaults/state/cache.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { seal } from '../../../protocols/format/seal.ts'
import { encodeSpanPage } from '../../../protocols/vault/pages.ts'
import { systemRandom } from '../../../protocols/coding/random.ts'
import { MiB, sampleBytes } from '../../support/data.ts'
import { folderOf, ownerAmong, vaultOf } from '../../support/vaults.ts'

it('a walk through the same few pages without end can be cancelled', async () => {
  const key = sampleBytes(32)
  let [pack, span] = [Buffer.alloc(0), { size: 16_384 }]
  for (const height of [1, 2, 3]) {
    // Unpacking a compressed page would give the event loop a turn by itself.
    const plain = Buffer.concat([Buffer.of(0), encodeSpanPage(height, new Array(500).fill(span))])
    const sealed = seal(key, plain, new Uint8Array(0), systemRandom)
    span = { size: 500 * span.size, height, ref: { pack: 1, offset: pack.length, length: sealed.length, key } }
    pack = Buffer.concat([pack, sealed])
  }
  const controller = new AbortController()
  const packs = new Map([[1, { size: pack.length, segmentBytes: MiB }]])
  const reader = new VersionReader({ signal: controller.signal }, { root: { height: 0, entries: [] }, packs })
  reader.packs.read = async () => pack
  let spans = 0
  async function walk() {
    for await (const _ of reader.tree.spansOf([span])) {
      if (++spans === 1) setImmediate(() => controller.abort())
      if (spans > 200_000) return
    }
  }
  await expect(walk()).rejects.toMatchObject({ name: 'AbortError' })
})

it('a folder with endless long names is refused, and not held in memory', async () => {
  let number = 0
  const padding = '-'.repeat(4000)
  const first = async () => ({ path: `${++number}${padding}`, type: 'file', mode: 0, mtimeMs: 0, spans: [] })
  await expect(childrenOf({ tree: { first } }, '')).rejects.toMatchObject({ code: 'too-large' })
  expect(number).toBeLessThan(100_000)
})

it('a schedule keeps the last copy of a file that cannot be read, behind a thousand others', async () => {
  let ahead = 0
  const { cast } = await ownerAmong('A B')
  await cast.join('laptop', { now: () => Date.now() + ahead })
  const laptop = cast.peer('laptop')
  // Rules that cannot be read keep their folder out, for root too.
  const spoilt = folder => [`${folder}/.weftignore`, Buffer.of(0xff)]
  const folder = folderOf({
    ...Object.fromEntries(range(1000).map(i => spoilt(`a/${i}`))),
    b: 'more',
    c: 'more',
    'z/only': 'one'
  })
  const { skipped } = await laptop.backup(folder.path)
  expect(skipped).toHaveLength(1000)
  await laptop.schedule('photos', 60_000, { keepLast: 1 })
  folder.change(Object.fromEntries([spoilt('z')]))
  ahead += 120_000
  await laptop.parts.chores.backUp.run()

  expect(await laptop.versions('photos')).toMatchObject([{ stale: 2 }])
  expect(await laptop.entries('photos:z')).toMatchObject([{ path: 'only' }])
})

it("a share's pages are not taken for an interrupted backup", async () => {
  const { owner } = await ownerAmong('A B')
  const files = Object.fromEntries(range(1100).map(i => [`june/${i}`, '']))
  await owner.backup(folderOf({ ...files, 'june/film': sampleBytes(5 * MiB) }).path)
  const before = (await vaultOf(owner)).packs.size
  await owner.share('photos:june')
  const vault = await vaultOf(owner)
  expect(vault.packs.size).toBe(before + 1)
  expect(await withCache(owner.parts.context, vault.id, cache => cache.keys('packs'))).toEqual([])
})
