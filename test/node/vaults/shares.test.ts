import { execFileSync } from 'node:child_process'
import { describe, expect, it } from 'vitest'
import { fromPath } from '../../../node/index.ts'
import { IDLE } from '../../support/cast.ts'
import { sampleBytes } from '../../support/data.ts'
import { LINUX, needs } from '../../support/needs.ts'
import { asRead, folderOf, objectsIn, onDisk, ownerAmong } from '../../support/vaults.ts'

describe.each([
  ['small', 100_000],
  ['large', 5 * 1024 * 1024]
])('a %s share', (_, size) => {
  const bytes = sampleBytes(size)

  it('is an object of its own, which no put and no other share stands or falls with', async () => {
    const { cast, owner } = await ownerAmong('A B C')
    const { path } = folderOf({ 'a/thesis': bytes, 'b/thesis': bytes })
    const before = await owner.put(await fromPath(`${path}/a/thesis`))
    await owner.backup(path)
    const [a, b] = [await owner.share('photos:a/thesis'), await owner.share('photos:b/thesis')]
    expect(new Set([before.id, a.id, b.id]).size).toBe(3)

    await owner.remove(a.id)
    await expect(cast.peer('A').get(a.id)).rejects.toMatchObject({ code: 'not-found' })
    await cast.expectToRead('A', before.id, bytes)
    await owner.remove(before.id)
    const after = await owner.put(await fromPath(`${path}/b/thesis`))
    expect(after.id).not.toBe(b.id)

    await owner.remove(after.id)
    await owner.removeVault('photos')
    await cast.expectToRead('A', b.id, bytes)
    await owner.remove(b.id)
    expect(objectsIn(cast)).toBe(0)
  })

  it('keeps its ID, on any of my machines, until it changes or is ended', async () => {
    const { cast, owner } = await ownerAmong('A B C')
    const { path, change } = folderOf({ 'album/photo': bytes, 'album/note': 'one', other: 'one' })
    const version = await owner.backup(path)
    const album = onDisk(`${path}/album`)
    const { id } = await owner.share('photos:album')
    change({ other: 'another' })
    await owner.backup(path)
    await cast.join('laptop', { as: 'owner', ...IDLE })
    const objects = objectsIn(cast)

    for (const peer of [owner, cast.peer('laptop')]) expect((await peer.share('photos:album')).id).toBe(id)
    expect(objectsIn(cast)).toBe(objects)

    change({ 'album/note': 'two' })
    await owner.backup(path)
    const changed = await owner.share('photos:album')
    expect(await asRead(cast.peer('A'), changed.id)).toEqual(onDisk(`${path}/album`))
    expect((await owner.share('photos:album', { at: version.id })).id).toBe(id)

    await cast.off('owner')
    await cast.peer('laptop').remove(id)
    await cast.off('laptop')
    await cast.on('owner')
    const again = await cast.peer('owner').share('photos:album', { at: version.id })
    expect(again.id).not.toBe(id)
    expect(await asRead(cast.peer('A'), again.id)).toEqual(album)
  })
})

it("a small share keeps none of its vault's packs from being pruned", async () => {
  const { owner } = await ownerAmong('A B C')
  const { path, change } = folderOf({ note: 'shared', large: sampleBytes(1_000_000) })
  await owner.backup(path)
  await owner.share('photos:note')
  change({ note: null, large: null, other: 'new' })
  await owner.backup(path)

  const { freedBytes, pinnedBytes } = await owner.prune('photos', { keepLast: 1, includeHeld: true })
  expect(freedBytes).toBeGreaterThan(1_000_000)
  expect(pinnedBytes).toBeLessThan(1_000_000)
})

it(
  'a share has no extended attributes, and lets in nobody whom an ACL kept out',
  needs(LINUX, 'setfattr', 'setfacl'),
  async () => {
    const { owner } = await ownerAmong('A B')
    const { path } = folderOf({ photo: 'pixels' })
    execFileSync('setfattr', ['-n', 'user.xdg.origin.url', '-v', 'secret', `${path}/photo`])
    execFileSync('setfacl', ['--set', 'u::rw,u:1234:rw,g::-,o::-', `${path}/photo`])
    await owner.backup(path)
    async function top(reference) {
      for await (const { mode, attributes } of (await owner.get(reference)).entries()) return [mode, attributes?.length]
    }
    expect(await top('photos:photo')).toEqual([0o660, 2])
    expect(await top((await owner.share('photos:photo')).id)).toEqual([0o600, undefined])
  }
)
