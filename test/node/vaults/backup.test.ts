import {
  chmodSync,
  linkSync,
  mkdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync
} from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { saveTo } from '../../../node/files/save.ts'
import { outlastTick } from '../../../node/vaults/write/file-cache.ts'
import { digest, MiB, sampleBytes, scratch } from '../../support/data.ts'
import { startSharedSwarm } from '../../support/swarm.ts'
import { asRead, folderOf, onDisk } from '../../support/vaults.ts'

describe('a vault', () => {
  let swarm, owner, reader
  beforeAll(async () => {
    swarm = await startSharedSwarm({ peers: 4 })
    ;[owner, reader] = [swarm.peer(0), swarm.peer(3)]
  })
  afterAll(() => swarm.close())

  it('gives back a tree as it was, on another peer', async () => {
    const { path } = folderOf(
      { 'a/b': 'one', 'a.txt': 'two', empty: '', 'large.bin': sampleBytes(3 * MiB), text: 'words '.repeat(50_000) },
      'whole'
    )
    mkdirSync(join(path, 'hollow'))
    symlinkSync('../nowhere', join(path, 'a/link'))
    linkSync(join(path, 'a.txt'), join(path, 'same.txt'))
    chmodSync(join(path, 'a/b'), 0o640)
    utimesSync(join(path, 'a/b'), 1e9, 1e9)
    const result = await owner.backup(path)
    const out = await saveTo(await reader.get(result.id), join(scratch(), 'out'), { exactModes: true })

    expect(result).toMatchObject({ vault: 'whole', changed: true, files: 6, size: 3 * MiB + 300_009, skipped: [] })
    expect(onDisk(out)).toEqual(onDisk(path))
    expect(statSync(join(out, 'a/b'))).toMatchObject({ mode: 0o100640, mtimeMs: 1e12 })
    expect(statSync(join(out, 'same.txt')).ino).toBe(statSync(join(out, 'a.txt')).ino)
    expect((await reader.entries(`${result.id}/a`)).map(entry => entry.path)).toEqual(['b', 'link'])
    const range = await (
      await reader.get(`${result.id}/large.bin`, { range: { start: MiB - 5, end: 2 * MiB + 5 } })
    ).bytes()
    expect(digest(range)).toBe(digest(sampleBytes(3 * MiB).subarray(MiB - 5, 2 * MiB + 6)))
    expect(await reader.objectStatus(result.id)).toMatchObject({ health: 'healthy', size: result.size })
    expect(await owner.list()).toEqual([])
  })

  it('costs what has changed', async () => {
    const large = sampleBytes(16 * MiB)
    const small = Object.fromEntries(Array.from({ length: 1500 }, (_, i) => [`many/${i}`, `file ${i}`]))
    const { path, change } = folderOf({ ...small, 'big/file': large }, 'costs')
    const first = await owner.backup(path)
    expect(await owner.backup(path)).toMatchObject({ id: first.id, changed: false, readBytes: 0, storedBytes: 0 })

    change({ 'many/700': 'edited' })
    const edited = await owner.backup(path)
    expect(edited).toMatchObject({ changed: true, readBytes: 6 })
    expect(edited.storedBytes).toBeLessThan(200_000)
    renameSync(join(path, 'big'), join(path, 'moved'))
    expect((await owner.backup(path)).storedBytes).toBeLessThan(200_000)
    change({ 'moved/file': Buffer.concat([Buffer.from('inserted'), large]) })
    expect((await owner.backup(path)).storedBytes).toBeLessThan(first.storedBytes / 2)

    expect(await asRead(owner, 'costs:')).toEqual(onDisk(path))
    expect(await owner.diff(first.id, edited.id)).toEqual([{ path: 'many/700', change: 'modified' }])
    expect((await owner.diff(edited.id, 'costs:')).map(({ path, change }) => `${change} ${path}`)).toEqual([
      'removed big',
      'removed big/file',
      'added moved',
      'added moved/file'
    ])
    expect((await owner.versions('costs:many/700')).map(({ id }) => id)).toEqual([first.id, edited.id])
    expect(await owner.versions('costs')).toHaveLength(4)
  })

  it('stores zeros as nothing, and equal files once', async () => {
    const { path } = folderOf({ hole: '', one: sampleBytes(MiB), two: sampleBytes(MiB) }, 'sparse')
    truncateSync(join(path, 'hole'), 40 * MiB)
    const { id, storedBytes } = await owner.backup(path)

    expect(storedBytes).toBeLessThan(2.2 * MiB)
    expect(await asRead(reader, id)).toEqual(onDisk(path))
  })

  it('notices a change that keeps the size and the modification time', async () => {
    const { path, change } = folderOf({ file: 'before' }, 'sneaky')
    utimesSync(join(path, 'file'), 1e9 + 0.5, 1e9 + 0.5)
    await owner.backup(path)
    change({ file: 'BEFORE' })
    utimesSync(join(path, 'file'), 1e9 + 0.5, 1e9 + 0.5)

    expect(await asRead(reader, (await owner.backup(path)).id)).toEqual({ file: digest('BEFORE') })
  })

  it('does not trust the times of a file that changed in this tick of a coarse clock', async () => {
    const second = ms => BigInt(Math.floor(ms / 1000)) * 1_000_000_000n
    expect(await outlastTick({ mtimeNs: second(Date.now() + 500), ctimeNs: second(Date.now() + 500) })).toBe(false)
    expect(await outlastTick({ mtimeNs: second(Date.now() - 4000), ctimeNs: second(Date.now() - 4000) })).toBe(true)
  })

  it('leaves out what is excluded, and names what cannot be stored', async () => {
    const { path } = folderOf(
      {
        '.weftignore': '\ufeff*.log\r\n/build/\r\n',
        'a.log': '',
        'build/x': '',
        'src/build/y': '',
        'src/.weftignore': '!kept.log',
        'src/kept.log': '',
        'src/b.log': '',
        'cache/CACHEDIR.TAG': 'Signature: 8a477f597d28d172789f06886806bc55\n',
        'cache/junk': '',
        'fake/CACHEDIR.TAG': 'no',
        'fake/real': '',
        'x.tmp': '',
        'my.key': readFileSync(join(swarm.repo(0), 'recovery.key'))
      },
      'choosy'
    )
    const socket = createServer().listen(join(path, 'socket'))
    onTestFinished(() => void socket.close())
    const { id, skipped, warnings } = await owner.backup(path, { exclude: ['*.tmp'] })

    const files = (await reader.entries(id, { recursive: true }))
      .filter(({ type }) => type === 'file')
      .map(entry => entry.path)
    expect(files).toEqual([
      '.weftignore',
      'cache/CACHEDIR.TAG',
      'fake/CACHEDIR.TAG',
      'fake/real',
      'src/.weftignore',
      'src/build/y',
      'src/kept.log'
    ])
    expect(skipped).toEqual([{ path: join(path, 'socket'), reason: 'it is a socket' }])
    expect(warnings).toEqual([expect.stringContaining('recovery key')])
  })

  it('can be of one file, and a dry run stores nothing', async () => {
    const file = join(scratch(), 'disk.img')
    writeFileSync(file, sampleBytes(50_000))
    expect(await owner.backup(file, { dryRun: true })).toMatchObject({
      id: null,
      changed: true,
      storedBytes: expect.closeTo(100_000, -3)
    })
    await expect(owner.versions('disk.img')).rejects.toMatchObject({ code: 'no-such-vault' })

    await owner.backup(file)
    expect(digest(await (await owner.get('disk.img:')).bytes())).toBe(digest(sampleBytes(50_000)))
  })

  it('refuses another path, secrecy and a bad name, and remembers its code', async () => {
    const { path, change } = folderOf({ file: 'one' }, 'coded')
    await owner.backup(path, { code: 'mbr', n: 4, k: 2 })
    change({ file: 'two' })
    expect((await owner.objectStatus((await owner.backup(path)).id)).code).toMatchObject({ name: 'mbr', n: 4, k: 2 })

    const other = folderOf({}, 'coded').path
    await expect(owner.backup(other)).rejects.toMatchObject({ code: 'unconfirmed' })
    await expect(owner.backup(other, { code: 'mbr', secrecy: 1 })).rejects.toMatchObject({ code: 'bad-code' })
    await expect(owner.backup(other, { vault: 'a:b' })).rejects.toMatchObject({ code: 'usage' })
    await expect(owner.backup(join(other, 'missing'))).rejects.toMatchObject({ code: 'unreadable' })
    expect(await owner.backup(other, { yes: true })).toMatchObject({ files: 0 })
  })

  it('names a holder that lies about a pack, and tells the swarm', async () => {
    const { path } = folderOf({ file: sampleBytes(100_000) }, 'lied-about')
    const { id } = await owner.backup(path, { n: 4, k: 2 })
    await swarm.fault(1, 'pollute')
    const download = await reader.get(`${id}/file`, { checkAll: true })

    expect(digest(await download.bytes())).toBe(digest(sampleBytes(100_000)))
    expect(download.liars).toEqual([swarm.ids[1]])
    await expect.poll(() => swarm.standing(2, 1)).not.toBe('good')
  })
})
