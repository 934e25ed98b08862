// Coincidences that the simulation has found.
import { rmSync } from 'node:fs'
import { expect, it } from 'vitest'
import { DAY_MS } from '../../../../node/base/units.ts'
import { HOLDS_NOTHING } from '../../../support/cast.ts'
import { filesOf, Household } from '../../../support/history.ts'
import { asRead, onDisk } from '../../../support/vaults.ts'
import { refusing } from '../../holder/disk/odd-disks.ts'

it('backups and prunes go on after the only other member is revoked', async () => {
  const home = await Household.start('', { own: {} })
  const other = (await home.join('A')).parts.network.me.member
  const first = await home.backUp()
  await home.cast.off('A')
  await home.me.revoke(other)
  home.folder.change({ notes: 'new' })
  const { id } = await home.backUp()
  expect(await home.ids()).toEqual([first.id, id])
  expect(await home.me.prune('photos', { keepLast: 1, includeHeld: true })).toMatchObject({ removed: [first.id] })
  expect(await asRead(home.me, 'photos:')).toEqual(onDisk(home.folder.path))
})

it('the last readable version before a held one that is lost is held in its place', async () => {
  const home = await Household.start('A')
  await home.backUp()
  const ids = []
  for (const notes of ['one', 'two']) {
    home.folder.change({ notes })
    ids.push((await home.backUp()).id)
  }
  home.folder.change(filesOf(12, 'locked'))
  const newest = await home.backUp()
  for (const { path } of home.cast.shares(ids[1])) rmSync(path)
  await home.cast.off('A')
  await home.cast.on('A')
  expect(await home.me.prune('photos', { keepLast: 1 })).toMatchObject({ held: ids })
  expect(await home.ids()).toEqual([...ids, newest.id])
})

it('a keeper that reaches nobody for weeks trusts its clock, and tells of a silence', async () => {
  const home = await Household.start('A')
  await home.backUp()
  await home.me.schedule('photos', DAY_MS, { keepLast: 1 })
  await home.me.parts.chores.keep.run()
  const keeper = home.cast.peer('A')
  await keeper.parts.chores.histories.run()
  await home.cast.off('me')
  for (let look = 0; look < 3; look++) {
    home.pass(10)
    await keeper.parts.chores.histories.run()
  }
  expect(await home.problems('A')).toContain('scheduled backup that stopped')
})

it('a head that came while the disk was full is written once there is room', async () => {
  const home = await Household.start('A')
  let isFull = true
  const disk = refusing((method, path) => isFull && method === 'rename' && path.includes('own-heads') && 'ENOSPC')
  await home.join('second', { as: 'me', ...HOLDS_NOTHING, disk })
  await home.backUp()
  await home.cast.off('A me')
  isFull = false
  await home.cast.peer('second').parts.chores.histories.run()
  await home.cast.off('second')
  await home.cast.on('second')
  const { heads, me } = home.cast.peer('second').operations.lasting
  expect(heads.of(me.member).size).toBe(1)
})
