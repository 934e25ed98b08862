import { describe, expect, it } from 'vitest'
import { DAY_MS } from '../../../../node/base/units.ts'
import { deleteCopies } from '../../../../node/objects/catalogue/remove.ts'
import { Buckets } from '../../../../node/vaults/buckets/buckets.ts'
import { wasRemoved } from '../../../../node/vaults/state/adopt.ts'
import { objectName } from '../../../../protocols/format/header.ts'
import { IDLE } from '../../../support/cast.ts'
import { filesOf, Household } from '../../../support/history.ts'
import { locatorOf } from '../../../support/objects.ts'
import { bucketAmong } from '../../../support/s3.ts'
import { asRead, onDisk } from '../../../support/vaults.ts'

it('emptying the bin spares the packs of a version that is still waiting for its holders', async () => {
  const home = await Household.start('A B C')
  const { cast } = home
  const { id } = await home.backUp()
  await home.me.removeVault('photos')
  await cast.off('me B C')
  const spare = await home.join('spare', { ...IDLE, as: 'me' })
  expect(await spare.undoRemovals({ items: ['photos'] })).toMatchObject({ waiting: [id] })

  const { warnings } = await spare.emptyBin({ key: cast.keyOf('me') })
  await cast.on('B')
  await spare.undoRemovals({ since: 0 })
  expect(await asRead(spare, 'photos:')).toEqual(onDisk(home.folder.path))
  expect(warnings.join()).toContain('weft vault rm "photos"')
})

it('emptying the bin frees those packs once their vault has been given up', async () => {
  const home = await Household.start('A B C')
  const { cast } = home
  await home.backUp()
  await home.me.removeVault('photos')
  await cast.off('me B C')
  const spare = await home.join('spare', { ...IDLE, as: 'me' })
  await spare.undoRemovals({ items: ['photos'] })
  await spare.takeVault('photos')
  await spare.removeVault('photos')
  await spare.emptyBin({ key: cast.keyOf('me') })
  expect((await spare.bin()).bytes).toBe(0)
})

it('what only a holder that missed the emptying still has is not offered, and does not come back as lost', async () => {
  const home = await Household.start('A B C')
  const { cast, me } = home
  await home.backUp()
  await me.remove((await me.put(new Uint8Array(10), { name: 'letter' })).id)
  await me.removeVault('photos')
  await cast.off('C')
  await me.emptyBin()
  await cast.on('C')

  const warnings = [expect.stringMatching(/Too few shares are left to bring back 2 items/)]
  expect(await me.bin()).toMatchObject({ items: [], warnings })
  expect(await me.undoRemovals({ since: 0 })).toMatchObject({ restored: [], waiting: [], warnings })
  expect([await me.list(), await me.vaults(), await home.problems()]).toEqual([[], [], ''])
  await me.emptyBin()
  expect(await me.bin()).toEqual({ items: [], bytes: 0, warnings: [] })
})

it('what one holder has binned is offered while the others have yet to hear', async () => {
  const { cast, me } = await Household.start('A B C')
  const { id } = await me.put(new Uint8Array(10))
  await cast.off('B C')
  await me.remove(id)
  await cast.off('A')
  await cast.off('me')
  await cast.on('A B C', { transient: true })
  await cast.join('spare', { ...IDLE, as: 'me' })
  expect(await cast.peer('spare').undoRemovals({ since: 0 })).toMatchObject({ restored: [id] })
})

it('a purged bucket comes back with a word on where its files are, which its rule then leaves', async () => {
  const { cast, owner, s3 } = await bucketAmong()
  await s3.put('box/file', 'text').then(() => owner.versions('box'))
  await s3.must('DELETE', 'box/file')
  await s3.must('DELETE', 'box')
  await cast.configure('owner', { s3History: '0s' })

  const { warnings } = await owner.undoRemovals({ items: ['box'] })
  const buckets = new Buckets(owner.operations.lasting)
  await buckets.chore.run().finally(() => buckets.chore.stop())
  const full = (await owner.versions('box')).filter(({ files }) => files === 1)
  expect(full).toHaveLength(1)
  expect(warnings.join()).toContain(`weft get ${full[0].id}`)
})

describe('a vault that comes back from the bin', () => {
  it('leaves its name to one that has been made since', async () => {
    const home = await Household.start('A B', { files: { old: 'old' } })
    const { me, folder } = home
    await home.backUp()
    await me.removeVault('photos')
    await home.nextDay({ old: null, new: 'new' })
    await home.backUp()

    const { warnings } = await me.undoRemovals({ items: ['photos'] })
    expect(await asRead(me, 'photos:')).toEqual(onDisk(folder.path))
    expect(Object.keys(await asRead(me, `${/photos~\w+/.exec(warnings.join())[0]}:`))).toEqual(['old'])
  })

  it('is found by the name of the retired machine, though its successor has the same', async () => {
    const home = await Household.start('A B')
    const { id } = await home.backUp()
    await home.me.removeVault('photos')
    const spare = await home.join('spare', { ...IDLE, as: 'me', machine: 'me' })
    await home.cast.retire('spare', 'me')
    expect(await spare.undoRemovals({ by: 'me' })).toMatchObject({ restored: [id] })
  })

  it('still leaves out what it left out, and says that its schedule has yet to be resumed', async () => {
    const home = await Household.start('A B', { files: { public: 'a', private: 'b' } })
    const { me, folder } = home
    await home.backUp({ exclude: ['private'] })
    await me.schedule('photos', DAY_MS)
    await me.removeVault('photos')
    await me.undoRemovals({ items: ['photos'] })

    expect(await home.backUp()).toMatchObject({ changed: false })
    expect(await home.problems()).toContain('weft vault resume "photos"')
    expect(await me.resumeVault('photos')).toMatchObject({ path: folder.path, exclude: ['private'], every: DAY_MS })
    expect(await home.problems()).toBe('')
  })

  it.for(['by its own machine', 'after a retirement'])('still holds the version before a large loss, %s', async how => {
    const home = await Household.start('A B', { files: filesOf(40) })
    const { id } = await home.backUp()
    await home.nextDay(Object.fromEntries(Object.keys(filesOf(39)).map(name => [name, null])))
    await home.backUp()
    const heldOn = async peer => (await peer.versions('photos')).filter(({ held }) => held).map(each => each.id)
    expect(await heldOn(home.me)).toEqual([id])
    await home.me.removeVault('photos')

    const peer = how === 'by its own machine' ? home.me : await home.join('spare', { ...IDLE, as: 'me' })
    if (peer !== home.me) await home.cast.retire('spare', 'me')
    await peer.undoRemovals({ items: ['photos'] })
    expect(await heldOn(peer)).toEqual([id])
  })
})

it('a version that was brought back and recoded can be removed by a machine that saw neither', async () => {
  const home = await Household.start('A')
  const { cast, me } = home
  const { id: first } = await home.backUp()
  home.folder.change({ '0.jpg': 'edited' })
  const { id: second } = await home.backUp()
  await me.remove(first)
  await me.undoRemovals({ items: [first] })
  for (const name of 'BC') await home.join(name)
  for (let days = 0; days < 3; days++) {
    home.pass(2)
    await me.parts.chores.keep.run()
  }
  expect(cast.holders(first)).toBe('')
  await cast.off('me')

  const spare = await home.join('spare', { ...IDLE, as: 'me' })
  await spare.versions('photos')
  const context = spare.operations.lasting
  for (const name of await context.catalogue.buried.keys()) await context.catalogue.buried.delete(name)
  const key = { locator: locatorOf(first), owner: context.me.member }
  await deleteCopies(context, key)
  expect((await cast.peer('A').parts.holder.holdings.tombstone(key)).value).toMatchObject({ turn: 3 })
  expect(await home.ids('photos', 'spare')).toEqual([second])
})

it('a version that was brought back stays listed, though a damaged database brings its tombstone back', async () => {
  const home = await Household.start('A B C')
  const { me } = home
  const { id: first } = await home.backUp()
  home.folder.change({ '0.jpg': 'edited' })
  await home.backUp()
  await me.remove(first)
  const context = me.operations.lasting
  const key = { locator: locatorOf(first), owner: context.me.member }
  const tombstone = await context.catalogue.buried.get(objectName(key))
  await me.undoRemovals({ items: [first] })
  await context.catalogue.buried.put(objectName(key), tombstone)
  expect(await wasRemoved(context, key)).toBe(false)
})
