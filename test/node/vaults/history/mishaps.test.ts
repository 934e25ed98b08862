import { readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { DAY_MS } from '../../../../node/base/units.ts'
import { sampleBytes } from '../../../support/data.ts'
import { filesOf, Household } from '../../../support/history.ts'

async function scheduled(options?) {
  const home = await Household.start('A', options)
  const first = await home.backUp()
  await home.me.schedule('photos', DAY_MS, { keepLast: 1 })
  return { home, first }
}

describe('a dump that fails', () => {
  it('does not replace the last good one, though the vault is rewritten every night', async () => {
    const { home } = await scheduled()
    for (let night = 0; night < 10; night++) await home.nextDay(filesOf(12, `night ${night}`))
    const [good] = await home.ids()
    await home.nextDay(Object.fromEntries(Object.keys(filesOf(12)).map(path => [path, 'failed'])))
    expect(await home.ids()).toContain(good)
    expect(await home.problems()).toContain(good)
  })

  it('does not replace the last good one, though that is small and lies among other files', async () => {
    const scripts = { a: '1', b: '2', c: '3', d: '4', e: '5' }
    const { home, first } = await scheduled({ files: { ...scripts, 'db.sql.gz': sampleBytes(300_000, 'dump') } })
    await home.nextDay({ 'db.sql.gz': 'no database' })
    expect(await home.ids()).toContain(first.id)
    expect(await home.problems()).toContain(first.id)
  })
})

describe('ransomware', () => {
  it('is no habit of an archive that had rested for months, however often it strikes', async () => {
    const { home, first } = await scheduled()
    await home.nextDay({}, 200)
    for (let day = 0; day < 5; day++) await home.nextDay(filesOf(12, `locked ${day}`))
    expect(await home.ids()).toContain(first.id)
    expect(await home.problems()).toContain(first.id)
  })

  it('is noticed after the newest version was lost and given up', async () => {
    const home = await Household.start('A')
    const first = await home.backUp()
    home.folder.change({ notes: 'new' })
    const second = await home.backUp()
    for (const { path } of home.cast.shares(second.id)) rmSync(path)
    await home.cast.off('A')
    await home.cast.on('A')
    await home.me.remove(second.id)
    home.folder.change(filesOf(12, 'locked'))
    await home.backUp()
    expect(await home.me.prune('photos', { keepLast: 1 })).toMatchObject({ removed: [], held: [first.id] })
  })
})

describe('an old disk image', () => {
  it('does not back up into a vault that has been removed since, until that is done by hand', async () => {
    const { home } = await scheduled()
    const putBack = await home.image()
    await home.me.removeVault('photos')
    await putBack()
    await home.nextDay({ notes: 'new' })
    expect(await home.me.vaults()).toEqual([])

    const { id } = await home.backUp()
    expect(await home.ids()).toEqual([id])
  })

  it('takes over a later schedule as it is advised to, and still diverges', async () => {
    const { home } = await scheduled()
    const putBack = await home.image()
    await home.me.schedule('photos', DAY_MS, { keepLast: 2 })
    await home.nextDay({ thesis: 'finished' })
    await putBack()
    expect(await home.me.schedule('photos')).toMatchObject({ keep: { keepLast: 2 } })
    expect(await home.problems()).toContain('`weft vault resume "photos"`')

    await home.me.resumeVault('photos')
    await home.nextDay({ notes: 'new' })
    expect(await home.problems()).toMatch(/^The vault "photos" has diverged[^\n]*$/)
  })
})

it('backs up by hand into a vault that was resumed under another name than its folder has', async () => {
  const { home } = await scheduled()
  await home.me.renameVault('photos', 'pictures')
  await home.cast.off('me')
  await (await home.join('new', { as: 'me' })).resumeVault('pictures')
  await home.cast.peer('new').parts.chores.backUp.run()
  expect(await home.backUp({}, 'new')).toMatchObject({ vault: 'pictures' })
})

it('tells the keeper of a machine that died with its clock years ahead', async () => {
  const { home } = await scheduled()
  await home.me.parts.chores.keep.run()
  home.wrongMs = 3650 * DAY_MS
  await home.nextDay({ notes: 'new' })
  await home.cast.off('me')
  for (let look = 0; look < 3; look++) {
    home.pass(5)
    await home.cast.peer('A').parts.chores.histories.run()
    await home.alertsOf('A')
  }
  expect(home.alerts).toContainEqual({ to: 'A', kind: 'silent', text: expect.stringMatching(/dated in the future/) })
})

it('says that a scheduled backup leaves something out, until that is excluded', async () => {
  const { home } = await scheduled()
  const key = readFileSync(join(home.cast.swarm.repo(home.cast.index('me')), 'recovery.key'), 'utf8')
  await home.nextDay({ 'diary.txt': `${'Dear diary. '.repeat(100)}\n${key}` })
  expect(await home.problems()).toMatch(/lacks 1 item/)
  await home.backUp({ exclude: ['diary.txt'] })
  expect(await home.problems()).toBe('')
})
