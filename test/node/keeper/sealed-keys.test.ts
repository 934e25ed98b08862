import { describe, expect, it } from 'vitest'
import { DAY_MS, HOUR_MS } from '../../../node/base/units.ts'
import { membersKeptFor } from '../../../node/objects/catalogue/kept.ts'
import { publish } from '../../../node/objects/catalogue/publish.ts'
import { readSettings } from '../../../node/repo/config.ts'
import { tellNews } from '../../../node/swarm/services/exchange.ts'
import { startRound } from '../../../node/swarm/streams/transport.ts'
import { systemRandom } from '../../../protocols/coding/random.ts'
import { isBoxKey } from '../../../protocols/format/box.ts'
import { openAsKeeper, sealForKeeper } from '../../../protocols/format/keeper-seal.ts'
import { sealedFor, termsOf, withKeepers } from '../../../protocols/format/manifest.ts'
import { HOLDS_NOTHING, startCast } from '../../support/cast.ts'
import { sampleBytes } from '../../support/data.ts'
import { catalogueEntryOf, locatorOf } from '../../support/objects.ts'

const bytes = sampleBytes(30_000)
const CODE = { n: 3, k: 2 }
const AGREES = { settings: { holding: false, swarmKeepers: true } }

async function swarmWith(founder = AGREES) {
  let ahead = 0
  const cast = await startCast({ now: () => Date.now() + ahead })
  await cast.join('founder', founder)
  await cast.join('A B C')
  await cast.join('owner', AGREES)
  const after = async (ms, name) => {
    ahead += ms
    await cast.peer(name).parts.chores.keep.run()
  }
  const memberOf = name => cast.peer(name).parts.network.me.member
  async function keepersOf(name, id) {
    const sealed = sealedFor((await catalogueEntryOf(cast.peer(name), id)).manifest)
    return ['founder', 'A', 'B', 'C', 'owner'].filter(each => sealed.includes(memberOf(each)))
  }
  return { cast, after, memberOf, keepersOf, owner: cast.peer('owner') }
}

describe("a keeper's keys", () => {
  it('let its recovered machine rebuild shares while the owner stays off', async () => {
    const { cast, owner, after, memberOf } = await swarmWith()
    const { id } = await owner.put(bytes, CODE)
    await cast.join('recovered', { as: 'founder', ...HOLDS_NOTHING })
    await cast.join('D')
    await cast.off('founder owner A')

    await after(HOUR_MS, 'recovered')
    await after(DAY_MS, 'recovered')
    expect(cast.holders(id)).toBe('A B C D')
    expect(await membersKeptFor(cast.peer('recovered').parts.context)).toEqual([memberOf('owner')])
  })

  it('reach one that was off when the object was stored, without the owner', async () => {
    const { cast, owner } = await swarmWith()
    await cast.off('founder')
    const { id, warnings } = await owner.put(bytes, CODE)
    expect(warnings.filter(warning => warning.includes('keeper'))).toEqual([])
    await cast.off('owner')
    await cast.on('founder', { transient: true })

    expect((await cast.peer('founder').audit(locatorOf(id))).objects).toMatchObject([{ id: null, health: 'healthy' }])
  })

  it('open for that keeper and that object alone, and only if they are the right ones', async () => {
    const { cast, owner, memberOf } = await swarmWith()
    const [entry, other] = [
      await catalogueEntryOf(owner, (await owner.put(bytes, CODE)).id),
      await catalogueEntryOf(owner, (await owner.put(sampleBytes(10), CODE)).id)
    ]
    const [member, { keys, network }] = [memberOf('founder'), cast.peer('founder').parts.context]
    const { keepingKey } = network.roster.peer(network.me.peer).card.value
    const opens = (sealed, secret = keys.keepingSecret) =>
      openAsKeeper(withKeepers(entry.manifest, [member], owner.parts.context.keys.member, [{ sealed }]), member, secret)
    const { sealed } = termsOf(entry.manifest, member)

    expect(Buffer.from(opens(sealed).tagKey)).toEqual(Buffer.from(entry.tagKey))
    expect(opens(sealed, cast.peer('A').parts.context.keys.keepingSecret)).toBeUndefined()
    expect(opens(termsOf(other.manifest, member).sealed)).toBeUndefined()
    expect(
      opens(sealForKeeper({ ...entry, tagKey: other.tagKey }, { member, keepingKey }, systemRandom))
    ).toBeUndefined()
    for (const at of sealed.keys()) expect(opens(sealed.with(at, sealed[at] ^ 0x80))).toBeUndefined()
    expect(opens(new Uint8Array(sealed.length))).toBeUndefined()
    expect([isBoxKey(keepingKey), isBoxKey('00'.repeat(32))]).toEqual([true, false])
  })

  it('come with a manifest that holders give to no other member', async () => {
    const { cast, owner, memberOf } = await swarmWith()
    const key = { locator: locatorOf((await owner.put(bytes, CODE)).id), owner: memberOf('owner') }
    const answerTo = name => {
      const { transport, signal } = cast.peer(name).parts.operations.lasting
      return tellNews(transport, cast.id('A'), key, signal)
    }
    expect([Object.keys(await answerTo('founder')), await answerTo('B')]).toEqual([['manifest'], {}])
  })

  it('are added to a grant of an earlier format, with no share rewritten', async () => {
    const { cast, owner, after, memberOf, keepersOf } = await swarmWith()
    await owner.parts.chores.keep.stop()
    const { id } = await owner.put(bytes, CODE)
    const { context, operations } = owner.parts
    const { manifest } = await catalogueEntryOf(owner, id)
    const earlier = withKeepers(manifest, [memberOf('founder'), memberOf('A')], context.keys.member)
    await publish(startRound(operations.lasting), await context.catalogue.learn(earlier))
    const shares = cast.shares(id)
    await cast.off('owner')
    await cast.on('owner')

    await after(0, 'owner')
    expect([await keepersOf('owner', id), cast.shares(id)]).toEqual([['founder', 'A'], shares])
    await cast.configure('owner', { swarmKeepers: false })
    await after(HOUR_MS, 'owner')
    expect(await keepersOf('owner', id)).toEqual(['A'])
  })

  it('are not given to one that declines, until it is willing', async () => {
    const { cast, owner, after, keepersOf } = await swarmWith()
    await cast.configure('founder', { keepForOthers: false })
    await cast.configure('B', { keepForOthers: false })
    await owner.removeKeeper(cast.id('A'))
    const { id } = await owner.put(bytes, CODE)
    expect((await owner.addKeeper(cast.id('B'))).unreached).toEqual([cast.id('B')])
    expect([await keepersOf('owner', id), (await owner.status()).upkeep.unkept]).toEqual([[], 1])

    await cast.configure('B', { keepForOthers: true })
    await after(HOUR_MS, 'owner')
    expect(await keepersOf('owner', id)).toEqual(['B'])
    expect((await cast.peer('B').keepers()).keeping).toMatchObject([{ objects: 1 }])
  })
})

describe("the founder's objects", () => {
  it('are kept by its first invitee, who gets no more once the list has another', async () => {
    const { cast, after, keepersOf } = await swarmWith()
    const founder = cast.peer('founder')
    const first = await founder.put(bytes, CODE)
    expect(await keepersOf('founder', first.id)).toEqual(['A'])
    expect((await founder.status()).upkeep).toMatchObject({ keepers: [{ peer: cast.id('A') }], unkept: 0 })

    await founder.addSwarmKeeper(cast.id('C'))
    const later = await founder.put(sampleBytes(10), CODE)
    await after(HOUR_MS, 'founder')
    expect([await keepersOf('founder', first.id), await keepersOf('founder', later.id)]).toEqual([['A', 'C'], ['C']])
  })

  it('get another keeper once theirs has shown no life for two weeks', async () => {
    const { cast, after, keepersOf } = await swarmWith()
    const { id } = await cast.peer('founder').put(bytes, CODE)
    await cast.off('A')
    await after(13 * 24 * HOUR_MS, 'founder')
    expect(await keepersOf('founder', id)).toEqual(['A'])
    await after(2 * 24 * HOUR_MS, 'founder')
    expect(await keepersOf('founder', id)).toEqual(['A', 'B'])
  })

  it('get a keeper when the first member joins, and lose it if the founder opts out', async () => {
    const cast = await startCast()
    await cast.join('founder', { settings: { swarmKeepers: true } })
    const founder = cast.peer('founder')
    await founder.put(bytes, { n: 1, k: 1 })
    await cast.join('A', HOLDS_NOTHING)
    await founder.parts.chores.keep.run()
    expect((await cast.peer('A').keepers()).keeping).toMatchObject([{ objects: 1 }])

    await cast.configure('founder', { swarmKeepers: false })
    await founder.parts.chores.keep.run()
    expect((await cast.peer('A').keepers()).keeping).toEqual([])
  })

  it('get a keeper after an upgrade from a release that had no such setting', async () => {
    const { cast, after, keepersOf } = await swarmWith({ settings: { holding: false, swarmKeepers: false } })
    const { id } = await cast.peer('founder').put(bytes, CODE)
    await cast.configure('founder', { swarmKeepers: undefined })
    await cast.peer('founder').parts.chores.keeperChoice.run()
    await after(HOUR_MS, 'founder')
    expect(await keepersOf('founder', id)).toEqual(['A'])
  })

  it('go to no other member when the founder has removed that one', async () => {
    const { cast, keepersOf } = await swarmWith()
    await cast.peer('founder').removeKeeper(cast.id('A'))
    expect(await keepersOf('founder', (await cast.peer('founder').put(bytes, CODE)).id)).toEqual([])
  })

  it.each([true, false])("follow the founder's choice of %s after a recovery", async swarmKeepers => {
    const { cast, after, keepersOf } = await swarmWith({ settings: { holding: false, swarmKeepers } })
    const { id } = await cast.peer('founder').put(bytes, CODE)
    await cast.join('recovered', { as: 'founder', settings: { holding: false, swarmKeepers: undefined } })
    await cast.peer('recovered').parts.chores.keeperChoice.run()
    await after(HOUR_MS, 'recovered')

    expect((await readSettings(cast.peer('recovered').parts.paths)).swarmKeepers).toBe(swarmKeepers)
    expect(await keepersOf('recovered', id)).toEqual(swarmKeepers ? ['A'] : [])
  })
})
