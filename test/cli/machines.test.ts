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
  const { stderr } = await weft(desk, ['machine', 'retire', 'laptop', '--key', sheet])
  expect(stderr).toMatch(/^Retired laptop\..*1 open invite/s)
  expect((await weftJson(desk, ['machine', 'ls'])).machines).toMatchObject([
    { name: 'desk', this: true, hasKey: false, retired: false },
    { name: 'laptop', this: false, hasKey: false, retired: true }
  ])
})

it(
  'a command asks for the key on a terminal, and does not show it',
  needs(succeeds("util-linux's script", ['script', '-qec', 'true', '/dev/null'])),
  async () => {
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
  }
)
