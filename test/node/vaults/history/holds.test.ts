import { readdirSync, rmSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { DAY_MS } from '../../../../node/base/units.ts'
import { filesOf, Household } from '../../../support/history.ts'
import { asRead, folderOf, onDisk } from '../../../support/vaults.ts'

const heldIn = async (peer, vault = 'photos') =>
  (await peer.versions(vault)).filter(({ held }) => held !== null).map(({ id, held }) => [id, held])
const gone = files => Object.fromEntries(Object.keys(files).map(path => [path, null]))

async function scheduled(rules, holders?, options?) {
  const home = await Household.start(holders, options)
  const first = await home.backUp()
  await home.me.schedule('photos', DAY_MS, rules)
  return { home, first }
}

describe('a large loss', () => {
  it('holds the version before ransomware, says so, and lets it go only on the word of the user', async () => {
    const { home } = await scheduled({ keepLast: 1 })
    for (let day = 0; day < 9; day++) await home.nextDay({ notes: `day ${day}` })
    const [good, tree] = [(await home.ids()).at(-1), onDisk(home.folder.path)]
    expect(await home.alertsOf()).toEqual([])

    await home.nextDay({ ...gone(filesOf(12)), ...filesOf(12, 'locked', '.enc') })
    for (let day = 0; day < 3; day++) await home.nextDay({ ransom: `day ${day}` })
    expect(await heldIn(home.me)).toEqual([[good, 'loss']])
    expect(await home.ids()).toHaveLength(2)
    expect(await asRead(home.me, good)).toEqual(tree)
    expect(await home.problems()).toContain(good)
    expect(await home.alertsOf()).toMatchObject([{ kind: 'held' }])
    expect((await home.me.status()).verdict.state).toBe('attention')
    expect(await home.me.prune('photos', { keepLast: 1 })).toMatchObject({ removed: [], held: [good] })
    expect(await home.me.prune('photos', { keepLast: 1, includeHeld: true, dryRun: true })).toMatchObject({
      removed: [good]
    })
    expect(await heldIn(home.me)).toHaveLength(1)

    expect(await home.me.releaseVault('photos')).toMatchObject({ released: [good] })
    await home.nextDay({ ransom: 'paid' })
    expect(await home.ids()).toHaveLength(1)
    expect(await home.problems()).toBe('')
  })

  it('keeps every original of a folder that loses 45% a day, from its second backup on', async () => {
    const { home, first } = await scheduled({ keepLast: 1 }, 'A', { files: filesOf(100) })
    for (let day = 0; day < 6; day++) {
      const left = readdirSync(home.folder.path)
      await home.nextDay(Object.fromEntries(left.slice(0, 0.45 * left.length).map(path => [path, null])))
    }
    expect((await heldIn(home.me))[0]).toEqual([first.id, 'partial'])
    expect((await home.alertsOf()).map(({ kind }) => kind)).toContain('held')
  })

  it('keeps the original through ransomware that takes a twentieth at a time', async () => {
    const { home, first } = await scheduled({ keepLast: 1 }, 'A', { files: filesOf(100) })
    await home.me.schedule('photos', DAY_MS / 24, { keepLast: 1 })
    const locked = Object.entries(filesOf(100, 'locked'))
    while (locked.length > 0) await home.nextDay(Object.fromEntries(locked.splice(0, 5)), 1 / 24)
    await home.nextDay({ ransom: 'pay' }, 10)
    expect((await heldIn(home.me))[0]).toEqual([first.id, 'partial'])
  })

  it('lets go of the version before a small loss once nothing has followed it', async () => {
    const { home, first } = await scheduled({ keepLast: 1 }, 'A', { files: filesOf(100) })
    await home.nextDay(filesOf(10, 'edited'))
    await home.nextDay(filesOf(10, 'edited again'), 2)
    expect(await heldIn(home.me)).toEqual([[first.id, 'watched']])
    expect(await home.problems()).toBe('')
    await home.nextDay({}, 2)
    expect(await home.ids()).toHaveLength(1)
  })

  it('lets go of partial losses once they are usual, but not while the folder is dwindling', async () => {
    const builds = await scheduled({ keepLast: 1 }, 'A', { files: filesOf(20) })
    for (let day = 0; day < 9; day++) await builds.home.nextDay({ notes: `day ${day}` })
    for (let build = 0; build < 4; build++) await builds.home.nextDay(filesOf(10, `build ${build}`), 5)
    await builds.home.nextDay({}, 5)
    expect(await builds.home.ids()).toHaveLength(1)

    const { home, first } = await scheduled({ keepLast: 1 }, 'A', { files: filesOf(200) })
    for (let step = 0; step < 5; step++) {
      const left = readdirSync(home.folder.path)
      await home.nextDay(Object.fromEntries(left.slice(0, 0.4 * left.length).map(path => [path, null])))
      await home.nextDay({}, 5)
    }
    expect(await home.ids()).toContain(first.id)
  })

  it('holds a released version again if it is once more the last before a loss', async () => {
    const { home, first } = await scheduled({ keepLast: 1 }, 'A')
    await home.nextDay(gone(filesOf(7)))
    const [, next] = await home.ids()
    await home.me.releaseVault('photos')
    for (const { path } of home.cast.shares(next)) rmSync(path)
    await home.cast.off('A')
    await home.cast.on('A')
    await home.me.remove(next)
    await home.nextDay(filesOf(12, 'locked'))
    expect(await home.ids()).toContain(first.id)
  })

  it('keeps its holds when the user only vouches for the clock', async () => {
    const { home, first } = await scheduled({ keepLast: 1 }, '', { own: {} })
    await home.nextDay(gone(filesOf(7)))
    await home.nextDay({ notes: 'back' }, 30)
    expect(await home.me.releaseVault('photos')).toEqual({ released: [], accepted: ['clock'], held: [first.id] })
    await home.nextDay({ notes: 'later' })
    expect(await home.ids()).toEqual([first.id, expect.any(String)])
  })

  it('holds a young vault that is rewritten once, and none that is rewritten every night', async () => {
    const { home, first } = await scheduled({ keepLast: 1 }, 'A')
    await home.nextDay(filesOf(12, 'night 0'))
    await home.nextDay({}, 4)
    expect(await heldIn(home.me)).toEqual([[first.id, 'rewritten']])
    expect(await home.problems()).toContain(first.id)

    for (let night = 1; night < 5; night++) await home.nextDay(filesOf(12, `night ${night}`))
    expect(await home.ids()).toHaveLength(1)
  })

  it('refuses an empty folder, by hand and on a schedule, and takes files that only moved for no loss', async () => {
    const { home, first } = await scheduled({ keepLast: 1 }, 'A')
    await home.nextDay(gone(filesOf(12)))
    expect(await home.problems()).toMatch(/is empty/)
    await expect(home.backUp()).rejects.toMatchObject({ code: 'unconfirmed' })
    rmSync(home.folder.path, { recursive: true })
    await home.nextDay()
    expect(await home.problems()).toMatch(/is missing/)
    expect(await home.ids()).toEqual([first.id])

    await home.nextDay(filesOf(12, 'photo', '.moved'))
    expect(await home.me.versions('photos')).toMatchObject([{ files: 12, held: null }])
    expect(await home.problems()).toBe('')
  })
})

describe('the safest version', () => {
  it('stays while members were off for the newest', async () => {
    const home = await Household.start('A B C D E F')
    const first = await home.backUp()
    await home.cast.off('E F')
    home.folder.change({ notes: 'new' })
    const second = await home.backUp()

    expect(second.survives).toBeLessThan(first.survives)
    expect(await home.me.prune('photos', { keepLast: 1 })).toMatchObject({ removed: [], held: [first.id] })
    expect(await heldIn(home.me)).toEqual([[first.id, 'safest']])
    await home.cast.on('E F')
    await expect.poll(() => home.me.repair().then(() => heldIn(home.me))).toEqual([])
    expect((await home.me.prune('photos', { keepLast: 1 })).removed).toEqual([first.id])
  })

  it('stays when the newest are on my own disk alone, which each backup says', async () => {
    const { home, first } = await scheduled({ keepLast: 1 }, 'A', { own: {} })
    const tree = onDisk(home.folder.path)
    await home.cast.configure('A', { capacity: 0 })
    for (let day = 0; day < 3; day++) await home.nextDay({ notes: `day ${day}` })
    expect((await home.backUp()).warnings.join()).toMatch(/without this machine/)

    await home.cast.off('me')
    expect(await asRead(await home.join('new', { as: 'me' }), first.id)).toEqual(tree)
  })
})

describe('another source', () => {
  it("asks before the same path on another machine takes a vault's place, and keeps what the first had", async () => {
    const home = await Household.start()
    const first = await home.backUp()
    const desktop = await home.join('desktop', { as: 'me' })
    home.folder.change({ ...gone(filesOf(12)), taxes: 'only on the desktop' })
    await expect(home.backUp({}, 'desktop')).rejects.toThrow(/--vault/)
    await desktop.takeVault('photos')
    await expect(home.backUp({}, 'desktop')).rejects.toMatchObject({ code: 'unconfirmed' })

    await home.backUp({ yes: true }, 'desktop')
    expect(await desktop.prune('photos', { keepLast: 1 })).toMatchObject({ removed: [], held: [first.id] })
    expect(await home.me.versions('photos')).toMatchObject([
      { machine: home.me.id, parents: [], held: 'unmatched' },
      { machine: desktop.id, parents: [first.id] }
    ])
  })

  it('leaves the schedule where it is after a backup of another path, and says so', async () => {
    const { home } = await scheduled({ keepLast: 1 })
    const other = folderOf({ cat: 'a cat' })
    await expect(home.me.backup(other.path)).rejects.toMatchObject({ code: 'unconfirmed' })
    const aside = await home.me.backup(other.path, { yes: true })
    expect(aside.warnings.join()).toContain(`still backs up "${home.folder.path}"`)

    await home.nextDay({ notes: 'new' })
    expect(await asRead(home.me, 'photos:')).toEqual(onDisk(home.folder.path))
    expect(await home.ids()).toContain(aside.id)
    expect(await home.me.schedule('photos')).toMatchObject({ path: home.folder.path })
  })
})

describe('an old disk image', () => {
  it('diverges, prunes nothing, goes on backing up, and is pruned again once the user has chosen', async () => {
    const { home } = await scheduled({ keepLast: 1 })
    const putBack = await home.image()
    await home.nextDay({ thesis: 'finished' }, 30)
    const [work] = await home.ids()
    await putBack()
    for (let day = 0; day < 3; day++) await home.nextDay({ notes: `day ${day}` })

    expect(await home.me.versions('photos:thesis')).toMatchObject([
      { id: work, held: 'diverged', size: 8 },
      { removed: true }
    ])
    expect(await asRead(home.me, 'photos:')).toEqual(onDisk(home.folder.path))
    expect((await home.me.get('photos:')).warnings.join()).toMatch(/diverged/)
    expect(await home.alertsOf()).toMatchObject([{ kind: 'diverged' }])
    expect((await home.me.prune('photos', { keepLast: 1 })).removed).toEqual([])

    expect((await home.me.prune('photos', { keepLast: 1, includeHeld: true })).removed).toContain(work)
    await home.nextDay({ notes: 'later' })
    expect(await home.ids()).toHaveLength(1)
    expect(await home.problems()).toBe('')
  })

  it('does not prune by rules that the user has changed since', async () => {
    const { home, first } = await scheduled({ keepLast: 1 })
    const putBack = await home.image()
    await home.me.schedule('photos', DAY_MS, { keepLast: 100 })
    await putBack()
    await home.nextDay({ notes: 'new' })
    expect(await home.ids()).toContain(first.id)
    expect(await home.problems()).toMatch(/schedule of "photos" has been changed/)
  })
})
