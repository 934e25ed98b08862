import { cpSync, renameSync, rmSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { DAY_MS } from '../../../node/base/units.ts'
import { choosePlacement } from '../../../node/objects/write/store-object.ts'
import { keptBy } from '../../../node/vaults/prune/retention.ts'
import { sweep } from '../../../node/vaults/prune/sweep.ts'
import { deleteVaultObject, storeVaultObject } from '../../../node/vaults/write/store-vault-object.ts'
import { formatContentId } from '../../../protocols/format/content-id.ts'
import { PRESENCE, presenceAnswer, presenceRequest } from '../../../protocols/wire/presence.ts'
import { IDLE, intercepting } from '../../support/cast.ts'
import { digest, MiB, sampleBytes } from '../../support/data.ts'
import { Household } from '../../support/history.ts'
import { loseShare } from '../../support/objects.ts'
import { asRead, folderOf, objectsIn, onDisk, ownerAmong, vaultOf } from '../../support/vaults.ts'

const content = seed => sampleBytes(50_000, seed)

/** Two versions that share no file. */
async function twoVersions(holders?, options?) {
  const { cast, owner } = await ownerAmong(holders, options)
  const folder = folderOf({ file: content('old') })
  const old = { ...(await owner.backup(folder.path)), tree: onDisk(folder.path) }
  folder.change({ file: content('new') })
  return { cast, owner, folder, old, newest: await owner.backup(folder.path) }
}

describe('retention', () => {
  const daily = Array.from({ length: 400 }, (_, day) => ({
    note: { at: new Date(2025, 0, 1 + day, 12).getTime() },
    until: new Date(2025, 0, 2 + day, 12).getTime(),
    isUndated: false
  }))
  const days = (versions, rules) =>
    [...keptBy(versions, rules)].map(({ note }) => new Date(note.at).toLocaleDateString('sv')).sort()

  it('keeps the newest of each period, and always the newest of all', () => {
    expect(days(daily, { keepDaily: 2, keepWeekly: 3, keepMonthly: 2, keepYearly: 2 })).toEqual([
      '2025-12-31',
      '2026-01-25',
      '2026-01-31',
      '2026-02-01',
      '2026-02-03',
      '2026-02-04'
    ])
    expect(days(daily, { keepLast: 0 })).toEqual(['2026-02-04'])
    expect(days(daily, { keepWithin: 2.5 * DAY_MS })).toHaveLength(4)
    expect(days(daily, {})).toHaveLength(400)
  })
})

describe('pruning', () => {
  it('frees what only removed versions needed, spares what is shared, and refuses to break a vault', async () => {
    const { cast, owner } = await ownerAmong()
    const { path, change } = folderOf({ 'album/large': sampleBytes(5 * MiB), small: 'tiny' })
    const first = await owner.backup(path)
    const album = onDisk(`${path}/album`)
    const [share, copy] = [await owner.share('photos:album'), await owner.share('photos:small')]
    change({ album: null, other: content('other') })
    const second = await owner.backup(path)
    change({ other: content('another') })
    const third = await owner.backup(path)

    await expect(owner.remove(third.id)).rejects.toMatchObject({ code: 'not-allowed' })
    await expect(owner.remove(formatContentId([...(await vaultOf(owner)).packs.values()][0].id))).rejects.toMatchObject(
      { code: 'not-allowed' }
    )
    const planned = await owner.prune('photos', { keepLast: 1, dryRun: true })
    expect(await owner.versions('photos')).toHaveLength(3)
    const pruned = await owner.prune('photos', { keepLast: 1 })
    expect(pruned).toMatchObject({ removed: [first.id, second.id], freedBytes: planned.freedBytes })
    await expect(owner.get(first.id)).rejects.toMatchObject({ code: 'not-found' })
    expect(await asRead(cast.peer('A'), third.id)).toEqual(onDisk(path))

    await owner.removeVault('photos')
    expect(await owner.vaults()).toEqual([])
    expect(await asRead(cast.peer('A'), share.id)).toEqual(album)
    await owner.remove(share.id)
    expect((await owner.list()).map(({ id }) => id)).toEqual([copy.id])
    // The small share, with a pack for its data.
    expect(objectsIn(cast)).toBe(2)
  })

  it('stores the newest again when its packs are mostly dead, and the next prune frees them', async () => {
    const { owner } = await ownerAmong()
    const { path, change } = folderOf({ stays: sampleBytes(200_000), goes: sampleBytes(3 * MiB, 'goes') })
    await owner.backup(path)
    change({ goes: null })
    const { id } = await owner.backup(path)
    await owner.remove((await owner.versions('photos'))[0].id)
    expect((await owner.prune('photos', { keepLast: 5 })).repacked).toBeUndefined()
    const { repacked } = await owner.prune('photos', { keepLast: 1 })

    for (const each of [id, repacked]) expect(await asRead(owner, each)).toEqual(onDisk(path))
    expect((await owner.prune('photos', { keepLast: 1 })).removed).toEqual([id])
    expect((await owner.vaults())[0].storedBytes).toBeLessThan(500_000)
    expect(await asRead(owner, 'photos:')).toEqual(onDisk(path))
    expect(await owner.backup(path)).toMatchObject({ id: repacked, storedBytes: 0 })
  })

  it('works on a full quota', async () => {
    const { cast, owner, old } = await twoVersions('A B C')
    for (const name of 'ABC') await cast.configure(name, { capacity: 1000 })

    expect(await owner.prune('photos', { keepLast: 1 })).toMatchObject({ removed: [old.id], waitingBytes: 0 })
    expect(objectsIn(cast)).toBe(2)
  })

  it('bins packs once most members have been heard, and no sooner', async () => {
    const { cast, owner } = await twoVersions('A B C')
    await cast.join('W X Y Z', IDLE)
    await cast.off('W X Y Z')
    const waiting = await owner.prune('photos', { keepLast: 1 })
    expect(waiting.waitingFor.map(peer => cast.nameOf(peer)).sort()).toEqual([...'WXYZ'])
    expect(waiting.waitingBytes).toBeGreaterThan(50_000)
    expect(objectsIn(cast)).toBe(3)
    await cast.on('X')
    await owner.parts.chores.sweep.run()
    expect(objectsIn(cast)).toBe(2)
  })

  it('goes on with half of the members once the others are gone', async () => {
    const { cast, owner } = await twoVersions('A')
    await cast.join('X Y', IDLE)
    await cast.off('X Y')
    expect((await owner.prune('photos', { keepLast: 1 })).waitingFor).toHaveLength(2)
    const later = { ...owner.operations.lasting, now: () => Date.now() + 15 * DAY_MS }
    expect(await sweep(later, (await vaultOf(owner)).id)).toMatchObject({ waitingFor: [] })
    expect(objectsIn(cast)).toBe(2)
  })

  it('waits however long it takes while most members are out of reach', async () => {
    const { cast, owner } = await twoVersions('A B C')
    await cast.join('V W X Y Z', IDLE)
    await cast.off('V W X Y Z')
    await owner.prune('photos', { keepLast: 1 })
    await cast.off('owner')
    let daysLater = 0
    await cast.on('owner', { now: () => Date.now() + daysLater * DAY_MS })

    for (daysLater of [15, 16, 17]) expect((await cast.peer('owner').prune('photos')).waitingFor).toHaveLength(5)
    expect(objectsIn(cast)).toBe(3)
  })

  it('spares every chunk of a long file that is shared', async () => {
    const { cast, owner } = await ownerAmong('A B C')
    const { path, change } = folderOf({ 'album/film': sampleBytes(64 * MiB) })
    await owner.backup(path)
    const album = onDisk(`${path}/album`)
    const share = await owner.share('photos:album')
    change({ album: null, other: content('other') })
    await owner.backup(path, { yes: true })

    expect((await owner.prune('photos', { keepLast: 1, includeHeld: true })).removed).toHaveLength(1)
    expect(await asRead(cast.peer('A'), share.id)).toEqual(album)
  })

  it('spares what is needed by a share that it hears of only when it compares', async () => {
    const { cast, owner } = await ownerAmong('A B C')
    const { path, change } = folderOf({ 'album/large': sampleBytes(5 * MiB) })
    const first = await owner.backup(path)
    const album = onDisk(`${path}/album`)
    change({ album: null, other: content('other') })
    await owner.backup(path, { yes: true })
    await cast.join('laptop', { ...IDLE, as: 'owner' })
    const share = await cast.peer('laptop').share('photos:album', { at: first.id })

    const { id, versions, shares } = await vaultOf(owner)
    expect(shares).toEqual([])
    await deleteVaultObject(owner.operations.lasting, versions[0])
    await sweep(owner.operations.lasting, id)
    expect(await asRead(cast.peer('A'), share.id)).toEqual(album)
  })

  it('leaves alone a vault that has a part in a newer format', async () => {
    const { owner, old } = await twoVersions('A B C')
    const context = owner.operations.lasting
    const note = { kind: 'unknown', id: (await vaultOf(owner)).id }
    await storeVaultObject(context, await choosePlacement(context, {}, 1), {
      name: 'part',
      note,
      size: 1,
      content: Buffer.of(0)
    })

    await expect(owner.prune('photos', { keepLast: 1 })).rejects.toMatchObject({ code: 'newer-format' })
    expect(await asRead(owner, old.id)).toEqual(old.tree)
  })

  it('removes nothing while the newest cannot be read, and frees nothing while a kept one cannot', async () => {
    const { cast, owner, folder, old, newest } = await twoVersions('A B C')
    for (const name of 'AB') await loseShare(cast.peer(name), newest.id)
    await expect(owner.prune('photos', { keepLast: 1 })).rejects.toMatchObject({ code: 'too-few-shares' })
    expect(await asRead(owner, old.id)).toEqual(old.tree)

    await owner.backup(folder.path)
    expect((await owner.prune('photos', { keepLast: 2 })).removed).toEqual([])
    // A machine that has never read the lost version cannot tell which packs it needs.
    await cast.join('heir', { ...IDLE, as: 'owner' })
    const heir = cast.peer('heir')
    await heir.takeVault('photos')
    await expect(heir.prune('photos', { keepLast: 2 })).rejects.toThrow(newest.id)
    await heir.remove(newest.id)
    expect((await heir.prune('photos', { keepLast: 1 })).removed).toEqual([old.id])
  })

  it('by a repo restored from an old copy spares what the later versions need', async () => {
    const { cast, owner } = await ownerAmong()
    const { path, change } = folderOf({ file: content('old') })
    await owner.backup(path)
    const repo = cast.swarm.repo(cast.index('owner'))
    await cast.off('owner')
    cpSync(repo, `${repo}.copy`, { recursive: true })
    await cast.on('owner')
    change({ more: content('more') })
    const { id } = await cast.peer('owner').backup(path)
    await cast.off('owner')
    rmSync(repo, { recursive: true })
    renameSync(`${repo}.copy`, repo)
    await cast.on('owner')

    await cast.peer('owner').prune('photos', { keepLast: 1 })
    expect(await asRead(cast.peer('A'), id)).toEqual(onDisk(path))
  })

  it('cannot be feigned by one member, to make backups start afresh', async () => {
    const { cast, owner, folder, newest } = await twoVersions('A B C')
    await cast.join('liar', {
      ...IDLE,
      transport: intercepting(async (protocol, channel, serve) => {
        if (protocol !== PRESENCE) return await serve()
        await channel.send(
          presenceAnswer,
          (await channel.receive(presenceRequest)).map(() => ({ state: 'deleted' }))
        )
      })
    })
    await cast.off('liar')
    await cast.on('liar', { transient: false })

    expect(await owner.backup(folder.path)).toMatchObject({ id: newest.id, storedBytes: 0 })
  })
})

it('a schedule waits until it is due, catches up after sleep, and keeps the last copy of what it can no longer read', async () => {
  const home = await Household.start('A B', { files: { a: '1', b: '2', 'work/c': '3', 'x.tmp': '' } })
  const first = await home.backUp({ exclude: ['*.tmp'] })
  await home.me.schedule('photos', DAY_MS, { keepLast: 1 })
  await home.nextDay({ a: '4', 'work/.weftignore': Buffer.of(0xff) }, 0.5)
  expect(await home.ids()).toEqual([first.id])

  await home.nextDay({}, 3)
  expect(await home.me.versions('photos')).toMatchObject([{ files: 3, stale: 2 }])
  expect(await asRead(home.me, 'photos:')).toMatchObject({ a: digest('4'), 'work/c': digest('3') })
  expect(await home.problems()).toContain('earlier copies of 2 items')
  expect(await home.alertsOf()).toEqual([])
  await home.nextDay({}, 8)
  expect(await home.alertsOf()).toMatchObject([{ kind: 'stale' }])
})
