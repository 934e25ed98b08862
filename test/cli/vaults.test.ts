import { execFileSync, spawnSync } from 'node:child_process'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { launch, startDevnet, weft, weftJson } from '../support/cli.ts'
import { filesIn, MiB, sampleBytes, scratch } from '../support/data.ts'
import { needs, succeeds } from '../support/needs.ts'
import { until } from '../support/swarm.ts'
import { folderOf, onDisk } from '../support/vaults.ts'

const MOUNTS = succeeds('the right to mount', ['unshare', '--mount', 'mount', '-t', 'tmpfs', 'none', tmpdir()])

describe('vaults, by command', () => {
  let devnet, me, friend
  beforeAll(async () => {
    devnet = await startDevnet(3)
    ;[me, friend] = [devnet.repo(0), devnet.repo(1)]
  })
  afterAll(() => devnet.close())

  it('are backed up, read as they were, compared, linked, shared, pruned and deleted', async () => {
    const { path, change } = folderOf({ '2026/june.jpg': 'june', 'notes.txt': 'one', 'x.tmp': '' })
    const list = join(scratch(), 'excluded.txt')
    writeFileSync(list, '\ufeff# scratch files\r\n*.tmp\r\n', 'utf16le')
    const backup = ['backup', '.', '--exclude-from', list]
    const first = (await weft(me, backup, { cwd: path })).stdout.trim()
    change({ 'notes.txt': 'two' })
    const socket = createServer().listen(join(path, 'socket'))
    onTestFinished(() => void socket.close())
    const second = await weft(me, [...backup, '--json'], { cwd: path })
    expect([second.code, JSON.parse(second.stdout)]).toMatchObject([
      4,
      { vault: 'photos', changed: true, files: 2, readBytes: 3 }
    ])

    const { versions } = await weftJson(me, ['vault', 'versions', 'photos'])
    const read = async (repo, ...args) => (await weft(repo, ['get', ...args, '-o', '-'])).stdout
    expect(await read(me, 'photos:notes.txt', '--at', new Date(versions[0].at).toISOString())).toBe('one')
    const asListed = (await weft(me, ['vault', 'versions', 'photos'])).stdout.match(/\d{4}-\d\d-\d\d [\d:]+/g)
    expect(await read(me, 'photos:notes.txt', '--at', asListed[1])).toBe(await read(me, 'photos:notes.txt'))
    expect((await weftJson(me, ['get', 'photos:', '--at', '3d'], 1)).error.code).toBe('not-found')
    expect((await weft(me, ['vault', 'diff', first, 'photos:'])).stdout).toBe('modified  notes.txt\n')
    expect(await weftJson(me, ['ls'])).toMatchObject({
      objects: [],
      vaults: [{ name: 'photos', versions: 2, health: 'healthy', survives: 1 }]
    })

    const { link } = await weftJson(me, ['vault', 'link', 'photos'])
    const { gateway } = await weftJson(friend, ['status'])
    const page = await fetch(`${gateway}/weft/${link}/notes.txt`, { headers: { range: 'bytes=1-' } })
    expect([await page.text(), page.headers.get('cache-control')]).toEqual(['wo', 'private, no-cache'])
    expect(await (await fetch(`${gateway}/weft/${first}/`)).text()).toContain('notes.txt')
    expect(await read(friend, `${gateway}/weft/${link}/2026/june%2Ejpg`)).toBe('june')

    const { id } = await weftJson(me, ['share', 'photos:2026/june.jpg'])
    expect((await weftJson(me, ['vault', 'prune', 'photos', '--keep-last', '1'])).removed).toEqual([first])
    await weftJson(me, ['vault', 'rm', 'photos'])
    expect((await weftJson(friend, ['ls', link], 1)).error.code).toBe('revoked')
    expect(await read(friend, id)).toBe('june')
  })

  it('are backed up on a schedule, and not once their disk is unmounted', needs(MOUNTS), async () => {
    const { path, change } = folderOf({ file: 'beneath the mount' }, 'disk')
    execFileSync('mount', ['-t', 'tmpfs', 'none', path])
    onTestFinished(() => void spawnSync('umount', ['--lazy', path]))
    change({ file: 'one' })
    await weftJson(me, ['backup', path])
    await weftJson(me, ['vault', 'schedule', 'disk', '--every', '1s', '--keep-last', '1'])
    change({ file: 'two' })
    await until(async () => (await weft(me, ['get', 'disk:file', '-o', '-'])).stdout === 'two')

    execFileSync('umount', ['--lazy', path])
    await until(async () => (await weftJson(me, ['status'])).problems.join().includes('another file system'))
    expect((await weft(me, ['get', 'disk:file', '-o', '-'])).stdout).toBe('two')
    await weftJson(me, ['vault', 'schedule', 'disk', '--every', 'off'])
    expect((await weftJson(me, ['status'])).problems).toEqual([])
  })

  it('are restored by a get that was killed, from where it stopped', async () => {
    const { path } = folderOf({ large: sampleBytes(40 * MiB) }, 'large')
    const { id } = await weftJson(me, ['backup', path])
    const within = scratch()
    await weftJson(friend, ['config', 'set', 'downloadLimit', '8MB'])
    const killed = launch(['--repo', friend, 'get', id, '-o', join(within, 'out')])
    await until(() =>
      filesIn(within).some(file => file.endsWith('journal') && readFileSync(file, 'utf8').split('"large"').length > 2)
    )
    await killed.stop('SIGKILL')
    await weftJson(friend, ['config', 'set', 'downloadLimit', '0'])

    expect((await weftJson(friend, ['get', id, '-o', join(within, 'out')])).fetchedBytes).toBeLessThan(38 * MiB)
    expect([readdirSync(within), onDisk(join(within, 'out'))]).toEqual([['out'], onDisk(path)])
  })

  it('are suggested for a folder that is put a second time', async () => {
    const { path, change } = folderOf({ file: 'one' }, 'twice')
    expect((await weft(me, ['put', path])).stderr).not.toContain('weft backup')
    change({ file: 'two' })
    expect((await weft(me, ['put', path])).stderr).toContain('weft backup')
  })
})
