import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { listBin } from '../../../../node/objects/bin/list.ts'
import { DAY_MS } from '../../../../node/base/units.ts'
import { formatContentId } from '../../../../protocols/format/content-id.ts'
import { HOLDS_NOTHING } from '../../../support/cast.ts'
import { digest, MiB, sampleBytes } from '../../../support/data.ts'
import { filesOf, Household } from '../../../support/history.ts'
import { asRead, folderOf, onDisk, vaultOf } from '../../../support/vaults.ts'

/** The newest version is on D alone, and the owner's machine is gone. */
async function newestOnOneMember(witnesses) {
  const home = await Household.start('A B')
  await home.join('W', HOLDS_NOTHING)
  const old = await home.backUp()
  await home.join('D')
  await home.cast.off(witnesses ? 'A B' : 'A B W')
  home.folder.change({ thesis: 'a month of work' })
  const newest = await home.backUp()
  await home.cast.off('me D')
  await home.cast.on('A B W')
  return { home, old, newest, recovered: await home.join('new', { as: 'me', ...HOLDS_NOTHING }) }
}

describe('after a recovery', () => {
  it('names a newest version that is missing, keeps its packs, and reads an older one only if asked', async () => {
    const { home, old, newest, recovered } = await newestOnOneMember(true)
    await expect(recovered.get('photos:')).rejects.toThrow(newest.id)
    expect(await recovered.versions('photos')).toMatchObject([{ id: old.id }, { id: newest.id, missing: true }])
    expect(await recovered.vaults()).toMatchObject([{ health: 'lost', unreachable: true, machine: home.me.id }])
    expect((await recovered.get('photos:', { at: old.id })).id).toBe(old.id)
    await recovered.takeVault('photos')
    await expect(recovered.prune('photos', { keepLast: 1 })).rejects.toMatchObject({ code: 'too-few-shares' })

    await recovered.remove(newest.id)
    expect((await recovered.get('photos:')).id).toBe(old.id)
    expect(await home.ids('photos', 'new')).toEqual([old.id])
  })

  it('warns while a member who may have a newer head is off, and never prunes what that one then brings', async () => {
    const { home, old, newest, recovered } = await newestOnOneMember(false)
    expect(await recovered.get('photos:')).toMatchObject({
      id: old.id,
      warnings: [expect.stringMatching(/newer version.*: D\./)]
    })
    home.folder.change({ thesis: null, todo: 'carry on' })
    await recovered.takeVault('photos')
    await home.backUp({}, 'new')
    await recovered.schedule('photos', DAY_MS, { keepLast: 1 })

    await home.cast.on('D')
    await home.nextDay({ todo: 'more' }, 1, 'new')
    expect(await asRead(recovered, newest.id)).toMatchObject({ thesis: digest('a month of work') })
    expect(await home.problems('new')).toMatch(/diverged/)
  })

  it("shows the lost machine's schedule, runs it only once it is resumed, and with its exclusions", async () => {
    const home = await Household.start('A B', { files: { ...filesOf(12), 'private/diary': 'secret' } })
    const first = await home.backUp({ exclude: [join(home.folder.path, 'private')] })
    await home.me.schedule('photos', undefined, { at: '3:30', keepDaily: 7, timeZone: 'UTC' })
    await home.cast.off('me')
    const recovered = await home.join('new', { as: 'me' })

    const shown = await recovered.schedule('photos')
    expect(shown).toMatchObject({
      machine: home.me.id,
      path: home.folder.path,
      every: DAY_MS,
      at: '03:30',
      keep: { keepDaily: 7 }
    })
    expect(new Date(shown.nextAt).toISOString()).toMatch(/T03:30:00/)
    expect(await recovered.vaults()).toMatchObject([
      { source: home.folder.path, checkedAt: shown.lastRunAt, nextAt: shown.nextAt }
    ])
    await home.nextDay({ notes: 'new' }, 2, 'new')
    expect(await home.ids('photos', 'new')).toEqual([first.id])

    await expect(recovered.resumeVault('photos', { path: `${home.folder.path}-absent` })).rejects.toThrow(/weft get/)
    const moved = folderOf({ ...filesOf(12), 'private/diary': 'secret', notes: 'moved' }, 'pictures')
    expect(await recovered.resumeVault('photos', { path: moved.path })).toMatchObject({
      machine: recovered.id,
      at: '03:30'
    })
    await home.nextDay({}, 1, 'new')
    expect(Object.keys(await asRead(recovered, 'photos:')).sort()).toEqual(
      [...Object.keys(filesOf(12)), 'notes'].sort()
    )
  })
})

describe('a long history', () => {
  async function longHistory() {
    const home = await Household.start('A B')
    const ids = []
    for (let i = 0; i < 36; i++) {
      home.folder.change({ notes: `edit ${i}` })
      ids.push((await home.backUp()).id)
    }
    for (const id of ids.splice(20, 3)) await home.me.remove(id)
    return { home, ids }
  }

  it('lies in a few pages, and is built again from the notes when every head and page is lost', async () => {
    const { home, ids } = await longHistory()
    const { chronicle, pages } = await vaultOf(home.me)
    expect(chronicle.pages.length).toBeGreaterThan(0)
    expect(pages.length).toBeLessThan(4)
    expect(chronicle.heads).toHaveLength(1)
    await home.join('second', { as: 'me', ...HOLDS_NOTHING })
    expect(await home.ids('photos', 'second')).toEqual(ids)

    await home.cast.off('me second A B')
    for (const name of ['A', 'B']) {
      const repo = home.cast.swarm.repo(home.cast.index(name))
      rmSync(join(repo, 'db'), { recursive: true })
    }
    for (const { id } of pages) for (const { path } of home.cast.shares(formatContentId(id))) rmSync(path)
    await home.cast.on('A B')
    const third = await home.join('third', { as: 'me', ...HOLDS_NOTHING })
    expect(await home.ids('photos', 'third')).toEqual(ids)
    expect((await third.versions('photos')).filter(({ held }) => held !== null)).toEqual([])
  })

  it('is stored again by its writer when a page is lost, and prunes nothing elsewhere until then', async () => {
    const { home, ids } = await longHistory()
    const { pages } = await vaultOf(home.me)
    await home.cast.off('me A B')
    for (const { id } of pages) for (const { path } of home.cast.shares(formatContentId(id))) rmSync(path)
    await home.cast.on('A B')
    const second = await home.join('second', { as: 'me', ...HOLDS_NOTHING })
    await second.takeVault('photos')
    expect(await second.prune('photos', { keepLast: 1 })).toMatchObject({
      removed: [],
      warnings: [expect.stringMatching(/history/)]
    })

    await home.cast.on('me')
    await home.me.takeVault('photos')
    await home.me.parts.chores.histories.run()
    await second.takeVault('photos')
    expect((await second.prune('photos', { keepLast: 1 })).removed).toEqual(ids.slice(0, -1))
  })
})

describe('names', () => {
  it('stay with their vaults when two machines chose the same, until one is renamed', async () => {
    const home = await Household.start('A B')
    const desktop = await home.join('desktop', { as: 'me', ...HOLDS_NOTHING })
    await home.cast.off('desktop B')
    await home.backUp()
    await home.cast.off('me A')
    await home.cast.on('B desktop')
    const other = folderOf({ taxes: '1' })
    await home.cast.peer('desktop').backup(other.path)
    await home.cast.on('A me')

    home.folder.change({ notes: 'new' })
    await home.backUp()
    await home.me.prune('photos', { keepLast: 1, includeHeld: true })
    other.change({ taxes: '2' })
    const { vault } = await home.cast.peer('desktop').backup(other.path)
    expect(vault).toMatch(/^photos~/)
    expect(await asRead(home.me, 'photos:')).toEqual(onDisk(home.folder.path))

    await expect(home.me.renameVault(vault, 'photos')).rejects.toThrow(/already/)
    await home.me.renameVault(vault, 'taxes')
    expect(await home.me.vaults()).toMatchObject([
      { name: 'photos' },
      { name: 'taxes', writer: desktop.id, versions: 2 }
    ])
    expect(await home.cast.peer('desktop').backup(other.path)).toMatchObject({ vault: 'taxes', changed: false })
    expect((await home.me.get('taxes:')).name).toBe('taxes')
  })
})

describe('packs that cannot be read', () => {
  it('are reused for three days, with no claim of success and no pruning, and are then sent again', async () => {
    const home = await Household.start('A B C D', { files: { ...filesOf(12), film: sampleBytes(MiB) } })
    await home.backUp()
    await home.me.schedule('photos', DAY_MS, { keepLast: 1 })
    await home.cast.off('B C D')
    await home.join('E')
    await home.nextDay({ notes: 'day 1' })
    expect(await home.backUp()).toMatchObject({ restorable: false, readBytes: 0 })
    await home.nextDay({ notes: 'day 3' }, 2)
    expect(await home.ids()).toHaveLength(3)
    expect(home.cast.swarm.logs[home.cast.index('me')].join()).not.toContain('backup is done')

    await home.nextDay({}, 1.1)
    expect(await asRead(home.me, 'photos:')).toEqual(onDisk(home.folder.path))
    expect(await home.backUp()).toMatchObject({ restorable: true, changed: false, storedBytes: 0 })
  })

  it('are sent again at once with `resend`', async () => {
    const home = await Household.start('A B C')
    const first = await home.backUp()
    expect(await home.backUp({ resend: true })).toMatchObject({ id: first.id, storedBytes: 0 })
    await home.cast.off('C')
    expect(await home.backUp({ resend: true })).toMatchObject({ readBytes: 24_000 })
    expect((await home.me.versions('photos')).at(-1)).toMatchObject({ health: 'healthy' })
  })
})

describe('silence', () => {
  it("is told to the member's other machine and to its keeper, and ends with the next backup", async () => {
    const home = await Household.start('A B')
    await home.join('desktop', { as: 'me', ...HOLDS_NOTHING })
    await home.backUp()
    await home.me.schedule('photos', DAY_MS)
    const silent = async name =>
      (await home.alertsOf(name)).filter(({ kind }) => kind === 'silent').map(({ text }) => text)
    await home.cast.peer('A').parts.chores.keep.run()
    for (let day = 0; day < 15; day++) await home.nextDay()
    await home.cast.off('me')
    home.pass(3.5)
    expect([await silent('A'), await silent('desktop')]).toEqual([[], []])

    home.pass(1)
    expect([await silent('A'), await silent('desktop')]).toEqual([[], []])
    home.pass(0.01)
    expect(await silent('A')).toEqual([expect.stringMatching(/"me" has 1 scheduled backup that stopped/)])
    expect(await silent('desktop')).toEqual([expect.stringMatching(/"photos" was due/)])
    expect(await silent('B')).toEqual([])
    expect((await home.cast.peer('desktop').get('photos:')).warnings.join()).toMatch(/was due/)

    await home.cast.on('me')
    await home.nextDay({}, 0)
    expect(await home.problems('A')).not.toMatch(/stopped/)
    expect(await home.problems('desktop')).not.toMatch(/was due/)
  })

  async function overdue() {
    const home = await Household.start('A')
    await home.backUp()
    await home.me.schedule('photos', DAY_MS)
    await home.cast.peer('A').keepers()
    home.pass(10)
    return [home, async () => (await home.alertsOf('A')).filter(({ kind }) => kind === 'silent')]
  }

  it('is not told by a keeper that wakes together with the machine', async () => {
    const [home, silent] = await overdue()
    expect(await home.problems('A')).toMatch(/stopped/)
    expect(await silent()).toEqual([])
    await home.nextDay({}, 0.01)
    expect(await silent()).toEqual([])
  })

  it('is told after a day by a keeper that the dead machine has left alone', async () => {
    const [home, silent] = await overdue()
    await home.cast.off('me')
    expect(await silent()).toEqual([])
    home.pass(1.01)
    expect(await silent()).toMatchObject([{ text: expect.stringMatching(/stopped.*reaches no other/) }])
  })
})

describe('a backup that does not fit', () => {
  async function wedged() {
    const home = await Household.start('')
    for (const name of ['A', 'B']) await home.join(name, { settings: { capacity: 12 * MiB } })
    await home.backUp()
    home.folder.change({ film: sampleBytes(20 * MiB, 'film') })
    await expect(home.backUp()).rejects.toThrow(/unfinished backup of "photos" takes .*weft vault prune/)
    return home
  }

  it('says what it has left, which a prune frees', async () => {
    const home = await wedged()
    expect(await home.problems()).toMatch(/did not fit/)
    await expect(home.me.backup(folderOf({ file: sampleBytes(3 * MiB) }, 'other').path)).rejects.toThrow(
      /prune "photos"/
    )
    expect((await home.me.prune('photos')).freedBytes).toBeGreaterThan(4 * MiB)
    expect(await home.problems()).not.toMatch(/"photos" did not fit/)
    await home.me.backup(folderOf({ file: sampleBytes(3 * MiB) }, 'other').path)
  })

  it('names the bin too, once the key has left the machine', async () => {
    const home = await wedged()
    await home.cast.saveKey('me')
    await expect(home.backUp()).rejects.toThrow(/prune "photos"` moves that to the bin, and `weft bin empty`/)
    await home.me.prune('photos')
    const { objects } = await listBin(home.me.operations.lasting)
    expect(objects.reduce((sum, { bytes }) => sum + bytes, 0)).toBeGreaterThan(4 * MiB)
  })

  it('makes way for the next one, once the folder is smaller', async () => {
    const home = await wedged()
    home.folder.change({ film: null, clip: sampleBytes(3 * MiB, 'clip') })
    await home.backUp()
    expect(await asRead(home.me, 'photos:')).toEqual(onDisk(home.folder.path))
  })
})
