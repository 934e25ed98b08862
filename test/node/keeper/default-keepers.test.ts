import { writeFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { DAY_MS, HOUR_MS } from '../../../node/base/units.ts'
import { readSettings } from '../../../node/repo/config.ts'
import { HOLDS_NOTHING, startCast } from '../../support/cast.ts'
import { sampleBytes } from '../../support/data.ts'
import { catalogueEntryOf } from '../../support/objects.ts'

const bytes = sampleBytes(30_000)
const CODE = { n: 3, k: 2 }
const RECOVERED = { as: 'owner', settings: { holding: false, swarmKeepers: undefined } }

async function choiceOf({ parts }) {
  await parts.chores.keeperChoice.run()
  return (await readSettings(parts.paths)).swarmKeepers
}

/** The founder holds nothing, and the clocks move when the test says. */
async function swarmWith(swarmKeepers) {
  let ahead = 0
  const cast = await startCast({ now: () => Date.now() + ahead })
  await cast.join('founder', HOLDS_NOTHING)
  await cast.join('A B C')
  await cast.join('owner', { settings: { holding: false, swarmKeepers } })
  const after = async (ms, name) => {
    ahead += ms
    await cast.peer(name).parts.chores.keep.run()
  }
  async function keepersOf(id) {
    const { grant } = (await catalogueEntryOf(cast.peer('owner'), id)).manifest
    const { roster } = cast.peer('owner').parts.network
    return (grant?.value.keepers ?? []).map(key => cast.nameOf(roster.peers().find(each => each.member === key).peer))
  }
  return { cast, owner: cast.peer('owner'), after, keepersOf }
}

describe("the swarm's keepers", () => {
  it('keep a file readable, while its owner is off, until none of its first holders is left', async () => {
    const { cast, owner, after } = await swarmWith(true)
    const { id } = await owner.put(bytes, CODE)
    expect((await owner.status()).upkeep).toMatchObject({
      keepers: [{ peer: cast.id('founder'), online: true, objects: 1 }],
      warnings: []
    })
    await cast.off('owner')
    await cast.join('D E F')

    for (const name of ['A', 'B', 'C']) {
      await cast.off(name)
      await after(HOUR_MS, 'founder')
      await after(DAY_MS, 'founder')
    }
    expect(cast.holders(id)).toBe('A B C D E F')
    await cast.expectToRead('D', id, bytes)
  })

  it('get the objects of a member once it agrees, and lose them when it opts out', async () => {
    const { cast, owner, after, keepersOf } = await swarmWith(false)
    const { id } = await owner.put(bytes, CODE)
    await after(0, 'owner')
    expect((await owner.status()).upkeep).toMatchObject({
      keepers: [],
      unkept: 1,
      warnings: [expect.stringMatching(/Nobody looks after 1 object.*swarmKeepers true/)]
    })

    await cast.configure('owner', { swarmKeepers: true })
    await after(0, 'owner')
    expect(await keepersOf(id)).toEqual(['founder'])
    expect((await cast.peer('founder').keepers()).keeping).toMatchObject([{ objects: 1 }])

    await cast.configure('owner', { swarmKeepers: false })
    await after(HOUR_MS, 'owner')
    expect(await keepersOf(id)).toEqual([])
    expect((await owner.audit(id, { full: true })).objects[0].health).toBe('healthy')
  })

  it.each([true, false])('stay as they were after a recovery, if the choice was %s', async choice => {
    const { cast, owner, after, keepersOf } = await swarmWith(choice)
    const { id } = await owner.put(bytes, CODE)
    await cast.join('recovered', RECOVERED)
    await after(0, 'recovered')

    const later = await cast.peer('recovered').put(sampleBytes(100), CODE)
    await owner.list()
    expect([await keepersOf(id), await keepersOf(later.id)]).toEqual(new Array(2).fill(choice ? ['founder'] : []))
    expect((await readSettings(cast.peer('recovered').parts.paths)).swarmKeepers).toBe(choice)
  })

  it('are wanted after a recovery, if there were none to be had before', async () => {
    const { cast, owner, keepersOf } = await swarmWith(true)
    await owner.removeKeeper(cast.id('founder'))
    expect(await keepersOf((await owner.put(bytes, CODE)).id)).toEqual([])

    await cast.join('recovered', RECOVERED)
    expect(await choiceOf(cast.peer('recovered'))).toBe(true)
  })

  it('stay after a recovery, though the list has changed since the owner last ran', async () => {
    const { cast, owner } = await swarmWith(true)
    await owner.put(bytes, CODE)
    await cast.off('owner')
    await cast.join('server', HOLDS_NOTHING)
    await cast.peer('founder').addSwarmKeeper(cast.id('server'))
    await cast.peer('founder').removeSwarmKeeper(cast.id('founder'))

    await cast.join('recovered', RECOVERED)
    expect(await choiceOf(cast.peer('recovered'))).toBe(true)
  })

  it.each([true, false])('are not judged by a holder that missed the change to %s', async choice => {
    const { cast, owner, after } = await swarmWith(!choice)
    await owner.put(bytes, CODE)
    await cast.off('C')
    await cast.configure('owner', { swarmKeepers: choice })
    await after(HOUR_MS, 'owner')
    await cast.peer('founder').parts.chores.keep.stop()
    await cast.off('owner A B')
    await cast.on('C', { transient: true })

    await cast.join('recovered', RECOVERED)
    expect(await choiceOf(cast.peer('recovered'))).toBeUndefined()
    await cast.on('A')
    expect(await choiceOf(cast.peer('recovered'))).toBe(choice)
  })

  it('get nothing more after a recovery, if one who said no had named one of them for a single object', async () => {
    const { cast, owner, after, keepersOf } = await swarmWith(false)
    const [named, other] = [await owner.put(bytes, CODE), await owner.put(sampleBytes(100), CODE)]
    await owner.addKeeper(cast.id('founder'), named.id)

    await cast.join('recovered', RECOVERED)
    expect(await choiceOf(cast.peer('recovered'))).toBe(false)
    await after(0, 'recovered')
    await owner.list()
    expect([await keepersOf(named.id), await keepersOf(other.id)]).toEqual([['founder'], []])
  })

  it('are chosen for a member without objects only once most members have said so', async () => {
    const { cast, owner } = await swarmWith(false)
    const { paths } = owner.parts
    await cast.off('owner A B C')
    writeFileSync(paths.config, JSON.stringify({ ...(await readSettings(paths)), swarmKeepers: 'ask' }))
    await cast.on('owner')
    expect((await readSettings(paths)).swarmKeepers).toBeUndefined()

    await cast.on('A')
    await expect.poll(async () => (await readSettings(paths)).swarmKeepers).toBe(true)
  })

  it('get no object with secrecy', async () => {
    const { cast, owner, after, keepersOf } = await swarmWith(true)
    await cast.join('D')
    const { id } = await owner.put(bytes, { code: 'mbr', n: 4, k: 3, secrecy: 1 })
    await after(0, 'owner')

    expect(await keepersOf(id)).toEqual([])
    expect((await owner.status()).upkeep.unkept).toBe(1)
  })

  it('are named by a steward alone, and the members follow', async () => {
    const { cast, owner, after, keepersOf } = await swarmWith(true)
    const { id } = await owner.put(bytes, CODE)
    await cast.join('server', HOLDS_NOTHING)
    await expect(owner.addSwarmKeeper(cast.id('server'))).rejects.toMatchObject({ code: 'not-allowed' })

    await cast.peer('founder').addSwarmKeeper(cast.id('server'))
    await cast.peer('founder').removeSwarmKeeper(cast.id('founder'))
    await expect.poll(() => owner.swarmKeepers()).toMatchObject([{ peer: cast.id('server') }])
    await after(0, 'owner')
    expect(await keepersOf(id)).toEqual(['server'])
  })

  it('leave a repair to an owner who is online, but not for ever', async () => {
    const { cast, owner, after } = await swarmWith(true)
    const { id } = await owner.put(bytes, CODE)
    await owner.parts.chores.keep.stop()
    await cast.join('D')
    await cast.off('A')
    await after(HOUR_MS, 'founder')
    expect((await cast.peer('founder').status()).upkeep.waiting).toEqual([
      { reason: expect.stringContaining('offline'), objects: 1, slots: 1, until: expect.any(Number) }
    ])

    await after(DAY_MS, 'founder')
    expect(cast.holders(id)).toBe('A B C')
    expect((await cast.peer('founder').status()).upkeep.waiting).toMatchObject([
      { reason: expect.stringContaining('first turn'), until: null }
    ])
    await after(HOUR_MS, 'founder')
    expect(cast.holders(id)).toBe('A B C D')
  })
})
