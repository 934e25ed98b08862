import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it } from 'vitest'
import { startCast } from '../support/cast.ts'
import { MAIN, weft, weftJson } from '../support/cli.ts'
import { scratch } from '../support/data.ts'
import { needs, succeeds } from '../support/needs.ts'
import { adopt } from '../support/processes.ts'
import { until } from '../support/swarm.ts'
import { folderOf } from '../support/vaults.ts'

it('the sheet is all that a steward needs, and all that replaces its laptop', async () => {
  const cast = await startCast({ libp2p: true, api: true })
  await cast.join('laptop friend')
  const [laptop, cwd] = [cast.swarm.repo(0), scratch()]
  const [sheet, desk] = [join(cwd, 'sheet.txt'), join(cwd, 'desk')]
  expect((await weft(laptop, ['status'])).stdout).toContain('The recovery key is on laptop. A thief')
  expect(JSON.parse((await weft(laptop, ['key', 'save', 'sheet.txt', '--json'], { cwd })).stdout).path).toBe(sheet)
  for (const args of [
    ['key', 'export'],
    ['swarm', 'invite'],
    ['swarm', 'invite', '--key', cast.keyOf('laptop')]
  ]) {
    const { error } = await weftJson(laptop, args, 1)
    expect([error.code, error.message]).toEqual(['bad-key', expect.not.stringContaining('weftkey1')])
  }
  expect((await weftJson(laptop, ['swarm', 'invite', '--key', sheet])).invite).toMatch(/^weftinvite1/)

  writeFileSync(join(cwd, 'key.txt'), cast.keyOf('laptop'))
  expect((await weft(desk, ['join', '--recover', join(cwd, 'key.txt')])).stderr).toContain('weft swarm contact')
  await weftJson(desk, ['join', '--recover', sheet, '--machine', 'desk', '--listen', '/ip4/127.0.0.1/tcp/0'])
  expect(existsSync(join(desk, 'recovery.key'))).toBe(false)
  await cast.peer('laptop').backup(folderOf({ file: 'text' }).path)
  const { stderr } = await weft(desk, ['machine', 'retire', 'laptop', '--key', sheet])
  expect(stderr).toMatch(/^Retired laptop\..*1 open invite/s)
  expect(stderr.match(/nothing is pruned/g)).toHaveLength(1)
  expect((await weftJson(desk, ['machine', 'ls'])).machines).toMatchObject([
    { name: 'desk', this: true, hasKey: false, retired: false },
    { name: 'laptop', this: false, hasKey: false, retired: true }
  ])
})

it('a retirement that nobody has heard of does not pass for a lockout, nor their silence for an empty bin', async () => {
  const cast = await startCast({ api: true })
  await cast.join('desk friend')
  await cast.join('laptop', { as: 'desk' })
  await cast.off('laptop friend')
  const desk = cast.swarm.repo(0)
  expect((await weft(desk, ['machine', 'retire', 'laptop'])).stderr).toMatch(/^Warning: .* not locked out yet/)
  expect((await weft(desk, ['bin', 'ls'])).stderr).not.toContain('is empty')
})

it('a machine that has the only copy is retired only by force, and its successor then backs up alone', async () => {
  const cast = await startCast({ api: true })
  await cast.join('old')
  const { id } = await cast.peer('old').put(new Uint8Array(10))
  await cast.join('new', { as: 'old' })
  const repo = cast.swarm.repo(1)
  const { error } = await weftJson(repo, ['machine', 'retire', 'old'], 1)
  expect(error.message).toMatch(/1 object of .* unreadable.*--force/s)
  await cast.expectToRead('new', id, new Uint8Array(10))

  await weftJson(repo, ['machine', 'retire', 'old', '--force'])
  await until(() => cast.peer('new').parts.network.mesh.online().length === 0)
  await weftJson(repo, ['backup', folderOf({ file: 'text' }).path])
})

const TERMINAL = needs(succeeds("util-linux's script", ['script', '-qec', 'true', '/dev/null']))

it('emptying the bin on a terminal first shows what would go', TERMINAL, async () => {
  const cast = await startCast({ api: true })
  await cast.join('me')
  const me = cast.peer('me')
  await me.remove((await me.put(new Uint8Array(10), { name: 'thesis.pdf' })).id)
  const env = { ...process.env, NODE: process.execPath, MAIN, WEFT_REPO: cast.swarm.repo(0) }
  const terminal = adopt(spawn('script', ['-qec', '"$NODE" "$MAIN" bin empty', '/dev/null'], { env }))
  let shown = ''
  terminal.stdout.on('data', chunk => (shown += chunk))
  await until(() => shown.includes('Go ahead?'))
  terminal.stdin.write('n\n')
  await once(terminal, 'close')
  expect(shown).toContain('thesis.pdf')
  expect((await me.bin()).items).toHaveLength(1)
})

it('a command asks for the key on a terminal, and does not show it', TERMINAL, async () => {
  const cast = await startCast({ api: true })
  await cast.join('me')
  const sheet = await cast.saveKey('me')
  const env = { ...process.env, NODE: process.execPath, MAIN, WEFT_REPO: cast.swarm.repo(0) }
  for (const typed of [`${cast.keyOf('me')}\n`, sheet, `${join(cast.swarm.dir, 'sheet of me.txt')}\n`]) {
    const terminal = adopt(spawn('script', ['-qec', '"$NODE" "$MAIN" swarm invite', '/dev/null'], { env }))
    let shown = ''
    terminal.stdout.on('data', chunk => (shown += chunk))
    await until(() => shown.includes('Your recovery key'))
    terminal.stdin.write(typed)
    expect(await once(terminal, 'close'), shown).toEqual([0, null])
    expect([shown.includes('weftinvite1'), shown.includes('weftkey1')]).toEqual([true, false])
  }
})
