import { statSync, utimesSync } from 'node:fs'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { DAY_MS } from '../../node/base/units.ts'
import { MiB } from '../support/data.ts'
import { needs } from '../support/needs.ts'
import { until } from '../support/swarm.ts'
import { MixedSwarm } from './mixed-swarm.ts'

const HOLDERS = ['old-a', 'new-a', 'old-b', 'new-b']
const MONTH_AGO = new Date(Date.now() - 30 * DAY_MS)
const CODE = ['-n', '3', '-k', '2']

describe("peers of the first release, beside today's", needs('git', 'tar'), () => {
  const swarm = new MixedSwarm()
  // The first run installs and compiles a whole release, which can outlast the usual limit of a hook.
  beforeAll(async () => {
    await swarm.join(HOLDERS.join(' '))
    await swarm.join('old-owner new-owner', { holding: false })
  })
  afterAll(() => swarm.close())

  async function expectNobodyBlamed() {
    for (const name of ['old-owner', 'new-owner']) {
      expect((await swarm.json(name, ['peers'])).peers.filter(({ standing }) => standing !== 'good')).toEqual([])
    }
  }

  it.each([
    ['old-owner', 'new-owner'],
    ['new-owner', 'old-owner']
  ])('hold, read, audit, repair and delete what %s stores, with %s as its keeper', async (owner, other) => {
    const object = await swarm.put(owner, 3 * MiB, CODE)
    const { id } = object
    await swarm.expectToRead(other, object)
    await swarm.json(owner, ['keeper', 'add', swarm.id(other), id])
    expect((await swarm.json(other, ['audit', id, '--full'])).objects).toMatchObject([{ health: 'healthy' }])

    // Every slot moves, so each release is a helper and a newcomer for the other.
    for (const [slot, repairer] of [other, owner, other].entries()) {
      const { slots } = await swarm.json(owner, ['status', id])
      const lost = swarm.nameOf(slots[slot].peer)
      await swarm.off(lost)
      swarm.loseShares(lost, id)
      expect((await swarm.json(repairer, ['repair', id, '--now'])).failed).toEqual([])
      await swarm.on(lost)
    }
    await swarm.json(owner, ['keeper', 'remove', swarm.id(other), id])
    const [audited] = (await swarm.json(owner, ['audit', id, '--full'])).objects
    expect(audited.slots.map(({ generation, outcome }) => [generation > 0, outcome])).toEqual(
      new Array(3).fill([true, 'ok'])
    )
    await swarm.expectToRead(other, object)
    expect(await swarm.json(owner, ['put', object.path, ...CODE])).toMatchObject({ id, repeated: true })
    await expectNobodyBlamed()

    await swarm.json(owner, ['rm', id])
    await until(() => HOLDERS.every(name => swarm.sharesAt(name, id).length === 0))
    expect((await swarm.json(other, ['get', id, '-o', `${swarm.dir}/gone`], 1)).error.code).toBe('not-found')
  })

  it('have their leases renewed unasked, are left out of cross-checks, and get no default keeper', async () => {
    const { id } = await swarm.put('new-owner', 50_000, ['-n', '4', '-k', '3'])
    const checked = await swarm.json('new-a', ['check', id], 3)
    expect(checked.unchecked).toEqual(expect.arrayContaining([swarm.id('old-a'), swarm.id('old-b')]))
    expect((await swarm.json('new-owner', ['status'])).upkeep).toMatchObject({ keepers: [], unkept: 1 })

    // A share's time of last change is the start of its lease.
    const shares = HOLDERS.flatMap(name => swarm.sharesAt(name, id))
    for (const name of ['old-b', 'new-b']) {
      await swarm.off(name)
      for (const path of swarm.sharesAt(name, id)) utimesSync(path, MONTH_AGO, MONTH_AGO)
      await swarm.on(name)
    }
    await swarm.json('new-owner', ['config', 'set', 'auditEvery', '2s'])
    await until(() => shares.every(path => Date.now() - statSync(path).mtimeMs < DAY_MS))
    await swarm.json('new-owner', ['config', 'set', 'auditEvery', '24h'])
    await swarm.json('new-owner', ['rm', id])
  })

  it('are upgraded in place, with their objects, shares, keepers and members', async () => {
    const object = await swarm.put('old-owner', MiB, ['-n', '4', '-k', '3'])
    await swarm.json('old-owner', ['keeper', 'add', swarm.id('new-owner')])
    const before = await swarm.json('old-owner', ['ls'])

    for (const name of ['old-owner', 'old-a']) await swarm.upgrade(name)

    await until(async () => (await swarm.command('old-owner', ['status', object.id])).code === 0)
    expect(await swarm.json('old-owner', ['ls'])).toMatchObject(before)
    expect((await swarm.json('old-owner', ['audit', '--full'])).objects).toMatchObject([
      { id: object.id, health: 'healthy' }
    ])
    expect((await swarm.json('old-owner', ['keeper', 'list'])).keepers).toMatchObject([
      { peer: swarm.id('new-owner'), objects: 1, future: true }
    ])
    expect(await swarm.json('old-owner', ['put', object.path, '-n', '4', '-k', '3'])).toMatchObject({
      id: object.id,
      repeated: true
    })
    // The founder has been upgraded, and its invites must still admit the first release.
    await swarm.join('old-late', { holding: false })
    await swarm.expectToRead('old-late', object)
    await expectNobodyBlamed()
  })
})
