import { readdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { describe, expect, it } from 'vitest'
import { saveTo } from '../../../node/files/save.ts'
import { IDLE } from '../../support/cast.ts'
import { filesIn, MiB, sampleBytes, scratch } from '../../support/data.ts'
import { loseShare } from '../../support/objects.ts'
import { formatContentId } from '../../../protocols/format/content-id.ts'
import { asRead, folderOf, objectsIn, onDisk, ownerAmong, vaultOf } from '../../support/vaults.ts'

const filesOf = (count, bytes) =>
  Object.fromEntries(Array.from({ length: count }, (_, i) => [`f${i}`, sampleBytes(bytes, `${i}`)]))
/** Holders this small make the packs small. */
const SMALL = { settings: { capacity: '7MB', quota: '100%' } }

/** Aborts once `bytes` have been dealt with. */
function stoppingAt(bytes) {
  const controller = new AbortController()
  return { signal: controller.signal, onProgress: progress => progress.bytes >= bytes && controller.abort() }
}

describe('a backup', () => {
  it('is larger than any holder, goes on where it stopped, and leaves nothing behind', async () => {
    const { cast, owner } = await ownerAmong('A B C D E', SMALL)
    const { path, change } = folderOf(filesOf(40, 256 * 1024))
    await expect(owner.backup(path, stoppingAt(7 * MiB))).rejects.toMatchObject({ code: 'aborted' })
    expect(await owner.prune('photos', { keepLast: 1 })).toMatchObject({ freedBytes: 0 })
    await cast.off('owner')
    await cast.on('owner')

    const { id, readBytes, storedBytes } = await cast.peer('owner').backup(path)
    expect(readBytes).toBeLessThan(7 * MiB)
    expect(storedBytes).toBeLessThan(2.1 * 7 * MiB)
    expect(await asRead(cast.peer('A'), id)).toEqual(onDisk(path))

    change({ later: sampleBytes(3 * MiB, 'later') })
    const before = objectsIn(cast)
    await expect(cast.peer('owner').backup(path, stoppingAt(13 * MiB))).rejects.toMatchObject({ code: 'aborted' })
    expect(objectsIn(cast)).toBeGreaterThan(before)
    change({ later: null })
    await cast.peer('owner').backup(path)
    await cast.peer('owner').prune('photos', { keepLast: 1 })
    expect(objectsIn(cast)).toBeLessThanOrEqual(before)
  })

  it('waits for the network to come back', async () => {
    const { cast, owner } = await ownerAmong('A B C')
    const { path } = folderOf(filesOf(40, 256 * 1024))
    let going, returning
    const { id } = await owner.backup(path, {
      onProgress({ bytes, waiting }) {
        if (bytes > MiB) going ??= cast.off('A B C')
        if (waiting) returning ??= going.then(() => cast.on('A B C'))
      }
    })

    await returning
    expect(returning).toBeDefined()
    expect(await asRead(cast.peer('A'), id)).toEqual(onDisk(path))
  })

  it('stores again what a lost pack held, and says until then that the version is lost', async () => {
    const { cast, owner } = await ownerAmong('A B C')
    const { path } = folderOf(filesOf(3, 1000))
    const first = await owner.backup(path)
    const [pack] = (await vaultOf(owner)).packs.values()
    await loseShare(cast.peer('A'), formatContentId(pack.id))
    expect(await cast.peer('C').objectStatus(first.id)).toMatchObject({ health: 'degraded' })
    await loseShare(cast.peer('B'), formatContentId(pack.id))
    expect(await owner.vaults()).toMatchObject([{ health: 'lost', survives: 0 }])

    await cast.join('bystander', IDLE)
    await cast.off('bystander')
    const second = await owner.backup(path)
    expect(second).toMatchObject({ changed: false, readBytes: 3000 })
    expect(await asRead(owner, second.id)).toEqual(onDisk(path))
    expect(await owner.versions('photos')).toMatchObject([{ health: 'lost' }, { health: 'healthy', survives: 1 }])
  })

  it('costs little while most members are off, or after its cache is damaged', async () => {
    const { cast, owner } = await ownerAmong('A B C D E F')
    const { path, change } = folderOf(filesOf(4, 100_000))
    await owner.backup(path)
    await cast.off('C D E F')
    change({ small: 'one' })
    expect((await owner.backup(path)).storedBytes).toBeLessThan(50_000)

    await cast.on('C D E F')
    for (const file of filesIn(owner.parts.paths.vaultCache)) writeFileSync(file, sampleBytes(300))
    change({ small: 'two' })
    const { id, storedBytes } = await owner.backup(path)
    expect(storedBytes).toBeLessThan(300_000)
    expect(await asRead(cast.peer('A'), id)).toEqual(onDisk(path))
  })

  it('is recovered from the key alone, with its history, its link and its shares', async () => {
    const { cast, owner } = await ownerAmong()
    const { path, change } = folderOf({ 'album/large': sampleBytes(5 * MiB), note: 'one' })
    await owner.backup(path)
    change({ note: 'two' })
    await owner.backup(path)
    const before = {
      versions: await owner.versions('photos'),
      link: await owner.link('photos'),
      share: await owner.share('photos:album')
    }
    await cast.off('owner')
    rmSync(cast.swarm.repo(cast.index('owner')), { recursive: true })
    await cast.join('recovered', { ...IDLE, as: 'owner' })
    const recovered = cast.peer('recovered')

    expect(await recovered.versions('photos')).toEqual(before.versions)
    expect(await recovered.link('photos')).toEqual(before.link)
    expect(await recovered.list()).toMatchObject([{ id: before.share.id, name: 'album', size: 5 * MiB }])
    await expect(recovered.backup(path, { yes: true })).rejects.toMatchObject({ code: 'not-writer' })
    await recovered.takeVault('photos')
    expect(await recovered.backup(path, { yes: true })).toMatchObject({ id: before.versions[1].id, storedBytes: 0 })
  })
})

describe('a restore', () => {
  it('does not go on from a journal that came from elsewhere', async () => {
    const { cast, owner } = await ownerAmong('A B')
    const { path } = folderOf({ file: 'true' })
    const { id } = await owner.backup(path)
    const journal = [{ target: 'out', content: `${id}/` }, ['file', 4, crc32('fake')], 'whole'].map(
      line => `${JSON.stringify(line)}\n`
    )
    const planted = '.weft-00000000-0-00000000.partial'
    const within = folderOf({ [`${planted}/journal`]: journal.join(''), [`${planted}/content/file`]: 'fake' }).path

    expect(onDisk(await saveTo(await cast.peer('A').get(id), join(within, 'out')))).toEqual(onDisk(path))
  })

  it('fetches each segment once, though files far apart share it', async () => {
    const { cast, owner } = await ownerAmong('A B C')
    const twins = Object.fromEntries(
      Object.entries(filesOf(60, MiB)).flatMap(([name, bytes]) => [
        [`a/${name}`, bytes],
        [`b/${name}`, bytes]
      ])
    )
    const { path } = folderOf(twins)
    const download = await cast.peer('A').get((await owner.backup(path)).id)

    expect(onDisk(await saveTo(download, join(scratch(), 'out')))).toEqual(onDisk(path))
    expect(download.fetchedBytes).toBeLessThan(1.3 * 60 * MiB)
  })

  it.each([
    ['as it was left', false],
    ['though what it had written is damaged', true]
  ])('goes on where it stopped, %s', async (_, damaged) => {
    const { cast, owner } = await ownerAmong('A B C')
    const { path } = folderOf({ ...filesOf(8, MiB), large: sampleBytes(20 * MiB), last: 'end' })
    const { id } = await owner.backup(path)
    const [reader, within] = [cast.peer('A'), scratch()]
    await expect(saveTo(await reader.get(id, stoppingAt(18 * MiB)), join(within, 'out'))).rejects.toMatchObject({
      code: 'aborted'
    })
    if (damaged)
      writeFileSync(
        filesIn(within).find(file => file.endsWith('f4')),
        new Uint8Array(MiB)
      )

    const download = await reader.get(id)
    expect(onDisk(await saveTo(download, join(within, 'out')))).toEqual(onDisk(path))
    expect(download.fetchedBytes).toBeLessThan((damaged ? 28 : 18) * MiB)
    expect(readdirSync(within)).toEqual(['out'])
  })
})
