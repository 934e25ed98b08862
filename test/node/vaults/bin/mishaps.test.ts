import { describe, expect, it } from 'vitest'
import { DAY_MS } from '../../../../node/base/units.ts'
import { IDLE } from '../../../support/cast.ts'
import { filesOf, Household } from '../../../support/history.ts'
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

describe('a vault that comes back from the bin', () => {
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
