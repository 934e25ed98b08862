import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { launch, weftJson } from '../support/cli.ts'
import { needs } from '../support/needs.ts'
import { until } from '../support/swarm.ts'
import { MixedSwarm } from './mixed-swarm.ts'
import { buildRelease, RELEASED } from './released.js'

const LISTEN = ['--listen', '/ip4/127.0.0.1/tcp/0']

it('the first release stays through names, expiring invites and a recovery', needs('git', 'tar'), async () => {
  const swarm = new MixedSwarm()
  onTestFinished(() => swarm.close())
  await swarm.join('new-founder', { holding: false })
  await swarm.join('old-a')
  await swarm.json('new-founder', ['config', 'set', 'name', 'hall'])
  const { invite } = await swarm.json('new-founder', ['swarm', 'invite', '--name', 'attic', '--expires', '1d'])
  const old = await launch(['--repo', swarm.repo('x'), 'join', invite, '--json'], { main: buildRelease(RELEASED) }).done
  expect(JSON.parse(old.stdout).error.code).toBe('newer-format')
  await swarm.join('new-b', { invite })
  const object = await swarm.put('new-founder', 100_000)
  const { members } = await swarm.json('new-b', ['usage'])
  expect(members.map(({ name, asOf }) => `${name} ${asOf !== null}`).sort()).toEqual([
    'attic true',
    'hall true',
    'null false'
  ])

  const key = join(swarm.dir, 'key')
  writeFileSync(key, (await swarm.command('new-founder', ['key', 'export'])).stdout)
  const { contact } = await swarm.json('new-b', ['swarm', 'contact'])
  await swarm.off('new-founder')
  await weftJson(swarm.repo('back'), ['join', contact, '--recover', key, ...LISTEN])
  expect((await weftJson(swarm.repo('back'), ['ls'])).objects).toMatchObject([{ id: object.id }])
  await until(async () => (await swarm.json('old-a', ['peers'])).peers.length === 3)
  await swarm.expectToRead('old-a', object)
})

it("today's command says so if the repo's peer is still the first release", needs('git', 'tar'), async () => {
  const swarm = new MixedSwarm()
  onTestFinished(() => swarm.close())
  await swarm.join('old')
  for (const command of [['status'], ['ls'], ['swarm', 'invite', '--expires', '1d']]) {
    const { code, stderr } = await launch(['--repo', swarm.repo('old'), ...command]).done
    expect([code, stderr]).toEqual([1, expect.stringContaining('of an older release')])
  }
})
