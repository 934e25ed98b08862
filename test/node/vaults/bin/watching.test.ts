import { describe, expect, it } from 'vitest'
import { deleteObject, deleteUnlisted } from '../../../../node/objects/catalogue/remove.ts'
import { recode, retire } from '../../../../node/objects/write/recode.ts'
import { IDLE } from '../../../support/cast.ts'
import { MiB, sampleBytes } from '../../../support/data.ts'
import { filesOf, Household } from '../../../support/history.ts'
import { locatorOf } from '../../../support/objects.ts'
import { asRead, binPacks, folderOf, objectsIn, onDisk } from '../../../support/vaults.ts'

/** `me` has backed up, and has a second machine that knows of it. A is the keeper. */
async function withLaptop(holders = 'A B') {
  const home = await Household.start(holders, { files: filesOf(100), own: IDLE })
  const { id } = await home.backUp()
  const laptop = await home.join('laptop', { as: 'me', ...IDLE })
  await laptop.versions('photos')
  return { home, id, laptop, cast: home.cast, tree: onDisk(home.folder.path) }
}

/** Lets a machine's upkeep take its turn, and gives its alerts about the bin. */
async function upkeep(home, name = 'me') {
  const { chores } = home.cast.peer(name).parts
  for (const chore of [chores.keep, chores.revive, chores.shrinkage]) await chore.run()
  return (await home.alertsOf(name)).filter(({ kind }) => kind === 'removed' || kind === 'revived')
}

const putFile = (peer, name) => peer.put(sampleBytes(1000, name), { name })

async function dropAsRecoded({ operations: { lasting } }, id) {
  const entry = await lasting.catalogue.get({ locator: locatorOf(id), owner: lasting.me.member })
  await deleteObject(lasting, entry, { widened: true })
}

it('emptying the bin first brings back the packs that a kept version needs', async () => {
  const { home, cast, id, laptop, tree } = await withLaptop()
  await binPacks(laptop).then(() => cast.off('laptop'))
  await home.me.emptyBin({ key: cast.keyOf('me') })
  expect(await asRead(cast.peer('B'), id)).toEqual(tree)
})

describe('packs that a kept version needs come back from the bin, with one alert,', () => {
  it.for<[string, (home) => Promise<unknown>]>([
    ['by upkeep', home => upkeep(home)],
    ['by a read', home => asRead(home.me, 'photos:')],
    ['by a backup', async home => expect(await home.backUp()).toMatchObject({ storedBytes: 0 })]
  ])('%s', async ([, meet]) => {
    const { home, cast, id, laptop, tree } = await withLaptop()
    expect(await upkeep(home)).toEqual([])
    await binPacks(laptop).then(() => cast.off('laptop'))
    await expect(asRead(cast.peer('B'), id)).rejects.toThrow()

    await meet(home)
    expect(await asRead(cast.peer('B'), id)).toEqual(tree)
    await upkeep(home)
    expect(await home.alertsOf()).toMatchObject([{ kind: 'revived', text: expect.stringContaining('"photos"') }])
  })

  it('by a machine that has never seen them', async () => {
    const { home, cast, id, laptop, tree } = await withLaptop()
    await binPacks(laptop).then(() => cast.off('laptop me'))
    await home.join('heir', { as: 'me', ...IDLE })
    expect(await upkeep(home, 'heir')).toMatchObject([{ kind: 'revived' }])
    expect(await asRead(cast.peer('B'), id)).toEqual(tree)
  })

  it('and so do those of a share whose vault is gone', async () => {
    const { home, cast } = await withLaptop()
    const { id } = await home.me.share('photos:1.jpg')
    await home.me.removeVault('photos')
    await binPacks(home.me)
    expect(await upkeep(home)).toMatchObject([{ kind: 'revived' }])
    await cast.expectToRead('B', id, filesOf(2)['1.jpg'])
  })
})

describe('a copy that was dropped as recoded', () => {
  it('comes back if there is no other, unless the object has been removed', async () => {
    const { home, cast } = await withLaptop()
    const [kept, removed] = [await putFile(home.me, 'kept'), await putFile(home.me, 'removed')]
    for (const { id } of [kept, removed]) await dropAsRecoded(home.me, id)
    const { lasting } = home.me.operations
    await deleteUnlisted(lasting, { locator: locatorOf(removed.id), owner: lasting.me.member })

    expect(await upkeep(home, 'laptop')).toMatchObject([{ kind: 'revived' }])
    await cast.expectToRead('B', kept.id, sampleBytes(1000, 'kept'))
    expect(cast.holders(removed.id)).toBe('')
  })

  it('stays in the bin beside its successor, with no alert, until its machine is retired', async () => {
    const { home, cast, id } = await withLaptop()
    expect(await upkeep(home, 'A')).toEqual([])
    for (const name of 'CDEF') await home.join(name)
    const { lasting } = cast.peer('laptop').operations
    const { catalogue } = lasting
    const expectCalm = async () => {
      home.pass(1.1)
      expect(await upkeep(home, 'A')).toEqual([])
      for (const chore of ['revive', 'shrinkage']) await home.me.parts.chores[chore].run()
      expect(await home.alertsOf()).toEqual([])
    }
    for (const summary of await catalogue.summaries()) expect(await recode(lasting, summary)).toBe(5)
    await expectCalm()
    for (const { copies } of await catalogue.objects()) await retire(lasting, copies[0], copies.slice(1))
    await expectCalm()
    expect(cast.holders(id)).toBe('')

    await cast.off('laptop').then(() => cast.retire('me', 'laptop'))
    await home.me.parts.chores.revive.run()
    expect(cast.holders(id)).toBe('A B')
  })
})

describe('a removal', () => {
  it("by hand is told once, by the member's other machines", async () => {
    const { home, laptop } = await withLaptop()
    const { id } = await putFile(laptop, 'letter')
    await upkeep(home)
    await laptop.remove(id)

    await upkeep(home)
    home.pass(2)
    expect(await upkeep(home)).toMatchObject([{ kind: 'removed', text: expect.stringMatching(/"letter".*bin undo/) }])
    expect([...(await upkeep(home, 'laptop')), ...(await upkeep(home, 'A'))]).toEqual([])
  })

  it('of most data is told by a keeper and by the other machines, whatever its reason, and revives nothing', async () => {
    const { home, cast, laptop } = await withLaptop()
    for (const name of ['A', 'me', 'laptop']) await upkeep(home, name)
    await laptop.takeVault('photos')
    await laptop.backup(folderOf({ file: 'little' }).path, { yes: true })
    await laptop.prune('photos', { keepLast: 1, includeHeld: true })

    expect(await upkeep(home, 'A')).toMatchObject([{ text: expect.stringContaining('Most of the data of me') }])
    expect(await upkeep(home)).toMatchObject([{ text: expect.stringContaining('most of your data') }])
    expect(await upkeep(home, 'laptop')).toEqual([])
    home.pass(2)
    expect(await upkeep(home, 'A')).toHaveLength(1)
    expect(objectsIn(cast)).toBe(2)
  })

  it('is told by a keeper that was dismissed first, which says nothing of the dismissal', async () => {
    const { home, cast } = await withLaptop()
    await upkeep(home, 'A')
    await home.me.removeKeeper(cast.id('A'))
    expect(await upkeep(home, 'A')).toEqual([])
    await home.me.removeVault('photos')
    expect(await upkeep(home, 'A')).toMatchObject([{ kind: 'removed' }])
  })

  it('of two thirds, as a repacking can make, is told by nobody', async () => {
    const { home } = await withLaptop()
    const ids = []
    for (const name of 'abc') ids.push((await home.me.put(sampleBytes(MiB, name))).id)
    await upkeep(home, 'A')
    for (const id of ids.slice(1)) await home.me.remove(id)
    expect(await upkeep(home, 'A')).toEqual([])
  })

  it('of each nightly dump by the next is told by nobody', async () => {
    const { home } = await withLaptop()
    const dumps = folderOf({}, 'dumps')
    for (let night = 0; night < 4; night++) {
      dumps.change({ dump: sampleBytes(MiB, `night ${night}`) })
      await home.me.backup(dumps.path, { yes: true })
      for (const name of ['A', 'laptop']) await upkeep(home, name)
      await home.me.prune('dumps', { keepLast: 1, includeHeld: true })
      for (const name of ['A', 'laptop']) expect(await upkeep(home, name)).toEqual([])
      home.pass(1)
    }
  })
})
