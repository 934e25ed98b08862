import {
  appendFileSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync
} from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { saveTo } from '../../../node/files/save.ts'
import { knownVaults } from '../../../node/vaults/state/vault.ts'
import { Spool } from '../../../node/vaults/write/spool.ts'
import { StaleEntries } from '../../../node/vaults/write/stale.ts'
import { deleteVaultObject } from '../../../node/vaults/write/store-vault-object.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { digest, MiB, sampleBytes, scratch } from '../../support/data.ts'
import { startSharedSwarm } from '../../support/swarm.ts'
import { TroubledFiles } from '../../support/troubled-files.ts'
import { asRead, emptyAll, folderOf, onDisk } from '../../support/vaults.ts'

const NOT_MOUNTED = 'its disk is not mounted'
const CHANGED = 'it changed while it was being read'
const disk = new TroubledFiles()
let swarm, owner
let folders = 0

beforeAll(async () => {
  swarm = await startSharedSwarm({ peers: 2, userFiles: disk.userFiles })
  owner = swarm.peer(0)
})
afterAll(() => swarm.close())

/** A folder that has been backed up once, with disks mounted at `mounts`. */
async function backedUp(files, mounts = []) {
  const name = `home-${++folders}`
  const { path, change } = folderOf(files, name)
  const at = each => join(path, each)
  for (const each of mounts) disk.mounts.add(at(each))
  const { id } = await owner.backup(path)
  const [{ at: date }] = await owner.versions(name)
  const backUp = (options?) => owner.backup(path, options)
  return { name, path, at, change, id, date, original: onDisk(path), backUp }
}

async function staleIn(reference, peer = owner) {
  const entries = await peer.entries(reference, { recursive: true })
  return entries.filter(({ stale }) => stale).map(({ path }) => path)
}

async function namedByGet(reference, peer = owner) {
  const download = await peer.get(reference)
  await saveTo(download, join(scratch(), 'out'))
  return download.stale
}

describe('what cannot be read', () => {
  it.each([
    ['a file', 'docs/a', 'open', 'EACCES', 'permission denied', ['docs/a']],
    ['a folder', 'docs', 'namesIn', 'EACCES', 'permission denied', ['docs', 'docs/a', 'docs/b', 'docs/b/c']],
    ['a dead mount', 'docs/b', 'inspect', 'ENOTCONN', 'its file system is no longer connected', ['docs/b', 'docs/b/c']],
    ['a file that fails midway', 'film', 'read', 'EIO', 'the disk reports an error', ['film']]
  ])('keeps its previous copy: %s', async (_, path, call, code, reason, marked) => {
    const files = { 'docs/a': 'a', 'docs/b/c': 'c', 'docs.txt': 'between', film: sampleBytes(5 * MiB), z: 'z' }
    const { name, at, change, backUp, original, date } = await backedUp(files)
    utimesSync(at(path), 1, 1)
    disk.fail(at(path), call, code)
    const first = await backUp()
    const named = [{ path: at(path), reason }]
    expect(first).toMatchObject({ stale: named, skipped: named, files: 5, changed: true })
    expect(first.storedBytes).toBeLessThan(100_000)
    expect(await backUp()).toMatchObject({ id: first.id, changed: false, storedBytes: 0, stale: named })

    change({ z: 'later' })
    const { id } = await backUp()
    await owner.prune(name, { keepLast: 1 })
    expect(await asRead(owner, `${name}:`)).toEqual({ ...original, z: digest(Buffer.from('later')) })
    expect(await staleIn(id)).toEqual(marked)
    expect(await namedByGet(id, swarm.peer(1))).toEqual([{ path, reason, at: date }])

    disk.mend(at(path))
    const mended = await backUp()
    expect([mended.stale, mended.skipped, await namedByGet(mended.id)]).toEqual([[], [], []])
  })

  it('keeps a link, and is named without a copy if it never had one', async () => {
    const { at, change, backUp } = await backedUp({ a: 'a' })
    symlinkSync('a', at('link'))
    await backUp()
    change({ new: 'never read' })
    disk.fail(at('link'), 'targetOf', 'EIO')
    disk.fail(at('new'), 'open', 'EACCES')
    const { id, stale, skipped } = await backUp()
    expect([stale, skipped]).toMatchObject([[{ path: at('link') }], [{ path: at('link') }, { path: at('new') }]])
    expect(await asRead(owner, id)).toEqual({ a: expect.any(String), link: '-> a' })
  })

  it('is not kept if it was deleted, even in the middle of the backup, or is excluded', async () => {
    const files = { gone: '1', going: '2', 'shut/a.key': '3', 'shut/b': '4', 'shut/c.log': '5', 'all/d': '6' }
    const { at, change, backUp } = await backedUp(files)
    change({ gone: null, going: 'edited', '.weftignore': '*.log' })
    disk.fail(at('going'), 'open', 'ENOENT')
    disk.fail(at('shut'), 'namesIn', 'EACCES')
    disk.fail(at('all'), 'inspect', 'EIO')
    const { id } = await backUp({ exclude: ['*.key', 'all/'] })
    expect(Object.keys(await asRead(owner, id))).toEqual(['.weftignore', 'shut', 'shut/b'])
  })

  it('keeps what the rules of an unreadable folder let in', async () => {
    const files = { '.weftignore': '*.log', 'shut/.weftignore': '!keep.log', 'shut/keep.log': 'kept' }
    const { at, backUp, original } = await backedUp(files)
    disk.fail(at('shut'), 'namesIn', 'EACCES')
    expect(await asRead(owner, (await backUp()).id)).toEqual(original)
  })

  it('keeps the mark and the date through a repack, and in a share', async () => {
    const files = { 'docs/a': sampleBytes(50_000), 'docs/b': 'b', film: sampleBytes(3 * MiB, 'film') }
    const { name, at, change, backUp, date } = await backedUp(files)
    change({ film: null })
    disk.fail(at('docs'), 'namesIn', 'EACCES')
    await backUp()
    const { repacked } = await owner.prune(name, { keepLast: 1 })
    await owner.prune(name, { keepLast: 1 })
    expect(await backUp()).toMatchObject({ id: repacked, changed: false })
    const mark = { reason: 'permission denied', at: date }
    expect(await namedByGet(`${repacked}/docs/a`)).toEqual([{ path: 'docs/a', ...mark }])
    const share = await owner.share(`${name}:docs/a`)
    expect(await namedByGet(share.id, swarm.peer(1))).toEqual([{ path: '', ...mark }])
    expect((await asRead(owner, repacked))['docs/a']).toBe(digest(files['docs/a']))
  })

  it('is left out and named if the pack of its copy is gone, and each kind is counted', async () => {
    const { name, at, change, backUp } = await backedUp({ a: 'first', 'shut/b': 'first too' })
    const context = owner.operations.lasting
    const packs = [...(await knownVaults(context)).find(vault => vault.name === name).packs.values()]
    change({ 'shut/c': 'second' })
    await backUp()
    const [, { at: oldestAt }] = await owner.versions(name)
    for (const pack of packs) await deleteVaultObject(context, pack)
    await emptyAll(owner)
    change({ a: 'edited', new: 'never read' })
    for (const file of ['a', 'new']) disk.fail(at(file), 'open', 'EACCES')
    disk.fail(at('shut'), 'namesIn', 'EACCES')
    const finish = vi.spyOn(StaleEntries.prototype, 'finish')
    onTestFinished(() => finish.mockRestore())

    const { id, stale, skipped } = await backUp()
    expect(Object.keys(await asRead(owner, id))).toEqual(['shut', 'shut/c'])
    expect(stale).toMatchObject([{ path: at('shut') }])
    expect(skipped.map(({ path }) => path).sort()).toEqual(['a', 'new', 'shut', 'shut/b'].map(at))
    expect(finish.mock.results.at(-1).value.shortfall).toEqual({ stale: 2, oldestAt, leftOut: 3, lost: 2 })
  })

  it('keeps a note as it was before a recovery key was put in it', async () => {
    const { at, change, backUp, original } = await backedUp({ note: 'plans' })
    change({ note: `${'plans '.repeat(100)}\n${readFileSync(join(swarm.repo(0), 'recovery.key'), 'utf8')}` })
    const { id, stale } = await backUp()
    expect([stale, await asRead(owner, id)]).toMatchObject([[{ path: at('note') }], original])
  })
})

describe('a file that is being written', () => {
  let writes = 0
  const overwrite = path => () => {
    writeFileSync(path, String(++writes).padStart(9), { flag: 'r+' })
    utimesSync(path, writes, writes)
  }

  it.each([2 * MiB, 6 * MiB])('keeps its previous copy, and uploads nothing, at %i bytes', async size => {
    const { name, at, change, backUp, original } = await backedUp({ db: sampleBytes(size), log: '' })
    disk.whileRead(at('db'), overwrite(at('db')))
    for (const day of range(3)) {
      change({ db: sampleBytes(size, `day ${day}`), log: `day ${day}` })
      const { stale, storedBytes } = await backUp()
      expect(stale).toEqual([{ path: at('db'), reason: CHANGED }])
      // The first time, nothing tells a large file from a quiet one before it is read.
      if (day > 0) expect(storedBytes).toBeLessThan(100_000)
      await owner.prune(name, { keepLast: 1 })
    }
    expect((await asRead(owner, `${name}:`)).db).toBe(original.db)
  })

  it.each([2 * MiB, 6 * MiB])('is read again if it was overwritten only once, at %i bytes', async size => {
    const { path, at, change, backUp } = await backedUp({ db: 'empty' })
    change({ db: sampleBytes(size, 'once') })
    disk.whileRead(at('db'), () => {
      overwrite(at('db'))()
      disk.mend(at('db'))
    })
    const { id, skipped } = await backUp()
    expect([skipped, await asRead(owner, id)]).toEqual([[], onDisk(path)])
  })

  it.each([1000, 6 * MiB])('is not stale if it only grows, from %i bytes', async size => {
    const { at, change, backUp } = await backedUp({ mail: 'old' })
    const mail = sampleBytes(size, 'mail')
    change({ mail })
    disk.whileRead(at('mail'), () => appendFileSync(at('mail'), 'x'))
    const { id, stale } = await backUp()
    const stored = await (await owner.get(`${id}/mail`)).bytes()
    expect([stale, digest(stored.subarray(0, size))]).toEqual([[], digest(mail)])
  })

  it('keeps the copy that was made while it grew, once it is overwritten', async () => {
    const { name, at, change, backUp } = await backedUp({ other: '' })
    const mail = sampleBytes(2 * MiB, 'grown')
    change({ mail })
    disk.whileRead(at('mail'), () => appendFileSync(at('mail'), 'x'))
    await backUp()
    disk.whileRead(at('mail'), overwrite(at('mail')))
    expect((await backUp()).stale).toEqual([{ path: at('mail'), reason: CHANGED }])
    await owner.prune(name, { keepLast: 1 })
    expect(digest((await (await owner.get(`${name}:mail`)).bytes()).subarray(0, 2 * MiB))).toBe(digest(mail))
  })
})

describe('a disk within the folder', () => {
  const FILES = {
    desk: 'd',
    'media/me/usb/a': 'aaa',
    'media/me/usb/b/c': 'ccc',
    'media/me/usb/d': 'ddd',
    'media/me/usb.txt': 't'
  }
  const USB = 'media/me/usb'
  const ON_USB = ['', '/a', '/b', '/b/c', '/d'].map(path => USB + path)

  /** Returns the way back. */
  function unmount(location) {
    const away = join(scratch(), 'disk')
    renameSync(location, away)
    mkdirSync(location)
    disk.mounts.delete(location)
    return () => {
      rmSync(location, { recursive: true, force: true })
      mkdirSync(join(location, '..'), { recursive: true })
      renameSync(away, location)
      disk.mounts.add(location)
    }
  }

  it.each([
    ['is left empty', {}],
    ['has a stray file', { [`${USB}/b/stray`]: 'new' }],
    ['has vanished', { [USB]: null }],
    ['has vanished with the folders above it', { media: null }]
  ])('is kept when its mount point %s', async (_, changes) => {
    const { name, path, at, change, backUp, original, date } = await backedUp(FILES, [USB])
    const mount = unmount(at(USB))
    change(changes)
    const named = [{ path: at(USB), reason: NOT_MOUNTED }]
    for (const day of range(3)) {
      change({ desk: `day ${day}` })
      expect(await backUp()).toMatchObject({ stale: named, skipped: named })
      await owner.prune(name, { keepLast: 1 })
    }
    expect(await backUp()).toMatchObject({ changed: false, storedBytes: 0 })
    const kept = Object.fromEntries(['media', 'media/me', ...ON_USB].map(each => [each, original[each]]))
    expect(await asRead(owner, `${name}:`)).toEqual({ ...onDisk(path), ...kept })
    expect(await staleIn(`${name}:`)).toEqual(ON_USB)
    expect(await namedByGet(`${name}:`)).toEqual([{ path: USB, reason: NOT_MOUNTED, at: date }])

    mount()
    change({ [`${USB}/d`]: null })
    const back = await backUp()
    expect([back.skipped, await staleIn(back.id), await asRead(owner, back.id)]).toEqual([[], [], onDisk(path)])
  })

  it('is not read again when it comes back', async () => {
    const { at, backUp } = await backedUp(FILES, [USB])
    await backUp()
    const mount = unmount(at(USB))
    await backUp()
    mount()
    expect(await backUp()).toMatchObject({ readBytes: 0, stale: [] })
  })

  it('is kept when it goes in the middle of a backup', async () => {
    const { at, backUp, original } = await backedUp(FILES, [USB])
    disk.before(at(USB), 'namesIn', () => {
      unmount(at(USB))
      disk.mend(at(USB))
    })
    expect(await asRead(owner, (await backUp()).id)).toEqual(original)
    expect(await asRead(owner, (await backUp()).id)).toEqual(original)
  })

  it('loses no file to a stray one of the same path, and other strays come and go', async () => {
    const { at, change, backUp, original } = await backedUp(FILES, [USB])
    unmount(at(USB))
    change({ [`${USB}/a`]: '', [`${USB}/d/inner`]: 'x', [`${USB}/stray`]: 'one' })
    await backUp()
    change({ [`${USB}/stray`]: 'two' })
    const { id, skipped } = await backUp()
    expect(await asRead(owner, id)).toEqual({ ...original, [`${USB}/stray`]: digest(Buffer.from('two')) })
    expect(skipped.map(({ path }) => path)).toEqual([USB, `${USB}/a`, `${USB}/d`].map(at))
    change({ [`${USB}/stray`]: null })
    expect(await asRead(owner, (await backUp()).id)).toEqual(original)
  })

  it('becomes a plain folder once its files have been copied there', async () => {
    const { path, at, change, backUp } = await backedUp(FILES, [USB])
    unmount(at(USB))
    change({ [`${USB}/a`]: 'AAA', [`${USB}/b/c`]: 'ccc' })
    const partly = await backUp()
    expect((await staleIn(partly.id)).filter(each => each in FILES)).toEqual([`${USB}/d`])
    change({ [`${USB}/d`]: 'ddd' })
    const { id, skipped } = await backUp()
    expect([skipped, await staleIn(id), await asRead(owner, id)]).toEqual([[], [], onDisk(path)])
  })

  it('is not kept if it was emptied while mounted, and nor is a plain folder', async () => {
    const { path, change, backUp } = await backedUp({ 'usb/a': 'a', 'plain/b': 'b', 'gone/c': 'c', d: 'd' }, ['usb'])
    change({ 'usb/a': null, 'plain/b': null, gone: null })
    const { id, skipped } = await backUp()
    expect([skipped, await asRead(owner, id)]).toEqual([[], onDisk(path)])
  })

  it.each([
    ['dropStale', at => ({ dropStale: [at('usb')] })],
    ['an exclusion', () => ({ exclude: ['/usb'] })]
  ])('is let go by %s, and another disk stays', async (_, optionsFor) => {
    const { at, backUp } = await backedUp({ 'usb/a': 'a', 'usb2/b': 'b', c: 'c' }, ['usb', 'usb2'])
    for (const each of ['usb', 'usb2']) unmount(at(each))
    await backUp()
    await expect(backUp({ dropStale: [at('../elsewhere')] })).rejects.toMatchObject({ code: 'usage' })
    expect(await staleIn((await backUp(optionsFor(at))).id)).toEqual(['usb2', 'usb2/b'])
    expect(await staleIn((await backUp({ exclude: [] })).id)).toEqual(['usb2', 'usb2/b'])
  })

  it('is told from an emptied folder, though the previous version lists no mounts', async () => {
    const unmounted = folderOf({ 'plain/b': 'b' })
    mkdirSync(join(unmounted.path, 'usb'))
    const setMounts = vi.spyOn(Spool.prototype, 'setMounts').mockImplementation(() => {})
    const { path, change, backUp } = await backedUp({ 'usb/a': 'a', 'plain/b': 'b' }, ['usb'])
    setMounts.mockRestore()
    // Moving the mount point itself into place would change it, as unmounting does not.
    rmSync(path, { recursive: true })
    renameSync(unmounted.path, path)
    disk.mounts.clear()
    change({ 'plain/b': null })
    for (const _ of range(2)) expect(await staleIn((await backUp()).id)).toEqual(['usb', 'usb/a'])
  })

  it('is not missed in a backup of another path', async () => {
    const { name } = await backedUp(FILES, [USB])
    const other = folderOf({ a: 'a' })
    const { id } = await owner.backup(other.path, { vault: name, yes: true })
    expect(await asRead(owner, id)).toEqual(onDisk(other.path))
  })
})
