import { describe, expect, it } from 'vitest'
import { DAY_MS, HOUR_MS } from '../../../node/base/units.ts'
import { polluted } from '../../../node/devnet/faulty-shares.ts'
import { examineObjects } from '../../../node/objects/catalogue/named-entries.ts'
import { startRound } from '../../../node/swarm/streams/transport.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { accessOf, parseContentId } from '../../../protocols/format/content-id.ts'
import { tombstoneFormat } from '../../../protocols/format/tombstone.ts'
import { widerIds } from '../../../protocols/format/wider.ts'
import { HOLDS_NOTHING, IDLE, startCast } from '../../support/cast.ts'
import { sampleBytes } from '../../support/data.ts'
import { locatorOf, loseShare } from '../../support/objects.ts'
import { overriding } from '../../support/overriding.ts'
import { asRead, folderOf, objectsIn, onDisk } from '../../support/vaults.ts'

const bytes = sampleBytes(200_000)

/** The owner is the steward. Only it looks after its objects, and only when the test says so. */
async function swarmOf(holders, settings = {}) {
  let ahead = 0
  const cast = await startCast({ now: () => Date.now() + ahead })
  await cast.join('owner', { settings: { swarmKeepers: false, ...settings }, transient: true })
  await cast.join(holders)
  const watch = () => cast.peer('owner').parts.context.catalogue
  const copiesOf = async id =>
    (await watch().object({ locator: locatorOf(id), owner: cast.peer('owner').parts.context.me.member })).copies
  return {
    cast,
    owner: cast.peer('owner'),
    /** Newest first. */
    widths: async id => (await copiesOf(id)).map(({ code }) => code.n),
    holders: async id => (await copiesOf(id))[0].slots.map(({ peer }) => cast.nameOf(peer)).sort(),
    /** Lets time pass, in which those that are on meet, and then runs a pass of the owner's. */
    async after(ms) {
      ahead += ms
      for (const { parts } of cast.swarm.running) {
        await parts.network.uptime.note(true)
        await parts.network.spreadCard()
        for (const peer of parts.network.mesh.online()) await parts.network.roster.noteMet(peer)
      }
      if (cast.isOn('owner')) await cast.peer('owner').parts.chores.keep.run()
    },
    async revoke(names) {
      for (const name of names.split(' ')) await cast.peer('owner').revoke(cast.id(name))
      await cast.off(names)
    }
  }
}

describe('when the swarm shrinks', () => {
  it('every kept version is recoded under its ID, and survives the next loss', async () => {
    const { cast, owner, after, revoke, widths } = await swarmOf('A B C D E')
    const folder = folderOf({ 'old.jpg': sampleBytes(200_000, 'old') })
    const [first, before] = [await owner.backup(folder.path), onDisk(folder.path)]
    folder.change({ 'old.jpg': null, 'new.jpg': sampleBytes(200_000, 'new') })
    const second = await owner.backup(folder.path)
    const objects = objectsIn(cast)

    await revoke('E')
    await after(HOUR_MS)
    expect(await widths(first.id)).toEqual([5])
    await revoke('C D')
    expect(await owner.repair()).toMatchObject({ failed: [], widened: { length: objects } })
    await after(2 * DAY_MS)
    expect([await widths(first.id), await widths(second.id)]).toEqual([[3], [3]])

    await cast.join('recovered', { ...IDLE, as: 'owner', invite: await owner.invite() })
    await cast.off('owner')
    const recovered = cast.peer('recovered')
    expect(await asRead(recovered, 'photos:')).toEqual(onDisk(folder.path))
    expect(await asRead(cast.peer('A'), first.id)).toEqual(before)
  })

  it('the widest code is left only for one that survives as much, and is still read by its ID', async () => {
    const { cast, owner, after, revoke, widths } = await swarmOf('A B C D E F G H I J')
    const { id } = await owner.put(bytes)
    await revoke('I J')
    await after(HOUR_MS)
    await after(HOUR_MS)
    expect([await widths(id), (await owner.objectStatus(id)).survives]).toEqual([[10], 4])

    await revoke('H')
    await after(HOUR_MS)
    await after(2 * DAY_MS)
    expect([await widths(id), cast.holders(id).includes('A')]).toEqual([[7], false])
    await cast.off('owner A B')
    await cast.expectToRead('C', id, bytes)
  })

  it('a member that leaves is rid of its shares, though nobody is spare', async () => {
    const { cast, owner, after, holders } = await swarmOf('A B')
    const { id } = await owner.put(bytes)
    await cast.configure('B', { holding: false })
    await cast.peer('B').parts.network.spreadCard(true)
    await after(HOUR_MS)
    await after(2 * DAY_MS)

    expect([await holders(id), cast.peer('B').parts.holder.holdings.store.all()]).toEqual([['A', 'owner'], []])
  })

  it('an absent holder is waited for 14 days, and a chosen code for ever', async () => {
    const { cast, owner, after, widths } = await swarmOf('A B')
    const { id } = await owner.put(bytes)
    const chosen = await owner.put(sampleBytes(1000), { n: 3, k: 2 })
    await after(0)
    await cast.off('B')
    await after(13 * DAY_MS)
    expect(await widths(id)).toEqual([3])
    await after(2 * DAY_MS)
    expect([await widths(id), await widths(chosen.id)]).toEqual([[2, 3], [3]])
  })

  it('an older copy stays if the return of its holders makes it the safer one', async () => {
    const { cast, owner, after, widths } = await swarmOf('A B C D E F', { holding: false })
    const { id, holders } = await owner.put(bytes)
    const names = holders.map(peer => cast.nameOf(peer))
    const spare = [...'ABCDEF'].find(name => !names.includes(name))
    await after(0)
    await cast.off(`${spare} ${names[0]} ${names[1]}`)
    await after(15 * DAY_MS)
    expect(await widths(id)).toEqual([3, 5])

    await cast.on(`${names[0]} ${names[1]}`)
    await after(2 * DAY_MS)
    await after(15 * DAY_MS)
    expect([await widths(id), (await owner.objectStatus(id)).survives]).toEqual([[3, 5], 2])
  })

  it('a member that keeps leaving and coming back causes one recoding', async () => {
    const { cast, owner, after, widths } = await swarmOf('A B C D E')
    const { id } = await owner.put(bytes)
    for (const holding of [false, true, false, true]) {
      for (const name of ['D', 'E']) {
        await cast.configure(name, { holding })
        await cast.peer(name).parts.network.spreadCard(holding ? undefined : true)
      }
      await after(HOUR_MS)
      await after(HOUR_MS)
    }
    expect(await widths(id)).toEqual([3, 5])
  })

  it('a width is used again, however many of its IDs have had a tombstone', async () => {
    const { cast, owner, after, revoke, widths } = await swarmOf('A B')
    const { id } = await owner.put(bytes)
    const { catalogue, keys, me } = owner.parts.context
    for (const used of widerIds(parseContentId(id), [2], range(10))) {
      const { locator } = accessOf(used)
      await catalogue.bury(tombstoneFormat.sign({ v: 1, locator, owner: me.member, widened: true }, keys.member))
    }
    const seen = []
    for (const [going, coming] of [
      ['B', 'C D E F'],
      ['C D E', 'G H I'],
      ['G H I', '']
    ]) {
      for (const name of going.split(' ')) await revoke(name).then(() => after(HOUR_MS))
      await after(2 * DAY_MS)
      seen.push(await widths(id))
      await cast.expectToRead('A', id, bytes)
      if (coming === '') break
      await cast.join(coming)
      for (const ms of [0, 2 * HOUR_MS, 2 * DAY_MS]) await after(ms)
      seen.push(await widths(id))
    }
    expect(seen).toEqual([[2], [5], [3], [5], [3]])
  })

  it('another machine of the owner follows an object whose only known copy has gone', async () => {
    const { cast, owner, after, revoke } = await swarmOf('A B')
    const { id } = await owner.put(bytes)
    await cast.join('laptop', { ...IDLE, as: 'owner', invite: await owner.invite() })
    await cast.peer('laptop').list()
    await cast.off('laptop')
    await revoke('B')
    await after(HOUR_MS)
    await after(15 * DAY_MS)
    await cast.on('laptop', IDLE)

    const context = cast.peer('laptop').operations.lasting
    const [{ entry }] = await examineObjects(startRound(context), [
      { locator: locatorOf(id), owner: context.me.member }
    ])
    expect(entry.manifest.records).toHaveLength(2)
  })
})

it('a laptop that is on once a week, at night, never recodes for holders that it does not meet', async () => {
  const { cast, owner, after, widths } = await swarmOf('A B')
  const { id } = await owner.put(bytes)
  for (const _ of range(5)) {
    await cast.off('owner')
    await cast.on('B')
    await after(6 * DAY_MS)
    await cast.off('B')
    await cast.on('owner', { transient: true })
    await after(DAY_MS)
  }
  expect([await widths(id), objectsIn(cast)]).toEqual([[3], 1])
})

describe("a share on the owner's disk", () => {
  it('moves to a member that is back', async () => {
    const { cast, owner, after, holders } = await swarmOf('A B C')
    await cast.off('B C')
    const { id } = await owner.put(bytes)
    expect(await holders(id)).toEqual(['A', 'owner'])

    await cast.on('B')
    await after(0)
    await cast.reconcile()
    expect(cast.holders(id)).toBe('A B')
  })

  it('does not go to and fro with a member that is off every night', async () => {
    const { cast, owner, after, holders } = await swarmOf('A B C')
    const { id } = await owner.put(bytes)
    await after(0)
    const mornings = []
    for (const _ of range(4)) {
      await cast.off('C')
      await after(HOUR_MS)
      await after(11 * HOUR_MS)
      await cast.on('C')
      await after(12 * HOUR_MS)
      mornings.push((await holders(id)).join(''))
    }
    expect(mornings).toEqual(['ABC', 'ABowner', 'ABowner', 'ABowner'])
  })

  it('is not the only copy for long after a holder connects, though it was stored since the last pass', async () => {
    const cast = await startCast()
    await cast.join('owner nas')
    await cast.join('phone', HOLDS_NOTHING)
    const owner = cast.peer('owner')
    await cast.off('nas')
    await owner.parts.chores.keep.run()
    const { id, survives } = await owner.put(bytes)
    await cast.on('nas')

    expect(survives).toBe(0)
    await expect.poll(async () => (await owner.objectStatus(id)).survives, { interval: 500 }).toBe(1)
  })
})

describe('a liar, where no member is spare,', () => {
  async function caughtLying() {
    const swarm = await swarmOf('A B')
    const { cast, owner } = swarm
    const { id } = await owner.put(bytes, { n: 3, k: 2 })
    await cast.swarm.fault(cast.id('B'), 'pollute')
    await owner.audit(id, { full: true })
    const outcome = async () => (await owner.objectStatus(id)).slots.find(({ peer }) => peer === cast.id('B')).outcome
    await expect.poll(outcome).toBe('lied')
    await cast.swarm.fault(cast.id('B'), 'none')
    return { ...swarm, id, outcome }
  }

  it('counts again after a pardon', async () => {
    const { cast, owner, after, id, outcome } = await caughtLying()
    await after(HOUR_MS)
    expect(await outcome()).toBe('lied')
    await owner.pardon(cast.id('B'))
    await after(HOUR_MS)
    expect(await owner.objectStatus(id)).toMatchObject({ health: 'healthy', survives: 1 })
  })

  it('has its share rebuilt after a pardon if that is still wrong, and is not banned for it again', async () => {
    const { cast, owner, after, id } = await caughtLying()
    const [bad] = cast.peer('B').parts.holder.holdings.store.all()
    const open = plain => async info => (info.share === bad.share ? polluted(await plain.open(info)) : plain.open(info))
    await cast.off('B')
    await cast.on('B', { store: plain => overriding(plain, { open: open(plain) }) })
    await owner.pardon(cast.id('B'))
    await after(HOUR_MS)

    const shares = cast.peer('B').parts.holder.holdings.store.all()
    expect(shares.map(({ share }) => share === bad.share)).toContain(false)
    expect(await owner.objectStatus(id)).toMatchObject({ health: 'healthy', survives: 1 })
  })

  it('counts again when its ban has run out', async () => {
    const { owner, after, id } = await caughtLying()
    await after(31 * DAY_MS)
    expect(await owner.objectStatus(id)).toMatchObject({ health: 'healthy', survives: 1 })
  })
})

describe('after a clock that was far ahead is put right', () => {
  it('objects are widened, and their older copies go', async () => {
    const { cast, owner, after, widths } = await swarmOf('A B')
    const { id } = await owner.put(bytes)
    await cast.join('C D E')
    await after(400 * DAY_MS)
    await after(-400 * DAY_MS)
    expect((await widths(id))[0]).toBeGreaterThan(3)

    await cast.join('F G H I J')
    await after(400 * DAY_MS)
    await after(2 * HOUR_MS)
    expect((await widths(id)).length).toBeGreaterThan(1)
    await after(-400 * DAY_MS)
    expect(await widths(id)).toHaveLength(1)
  })

  it('a holder that went meanwhile is replaced', async () => {
    const { cast, owner, after, holders } = await swarmOf('A B C', { holding: false })
    const { id } = await owner.put(bytes, { n: 3, k: 2 })
    await cast.join('D')
    await cast.off('A owner')
    await after(400 * DAY_MS)
    await cast.on('owner')
    await after(0)
    await after(-400 * DAY_MS)
    await after(20 * DAY_MS)
    expect(await holders(id)).toEqual(['B', 'C', 'D'])
  })
})

it('an object is recoded if a holder has lost its share and has no room for it again', async () => {
  const { cast, owner, after, widths, holders } = await swarmOf('A B')
  const { id } = await owner.put(bytes)
  await loseShare(cast.peer('B'), id)
  await cast.configure('B', { capacity: 1000 })
  for (let pass = 0; pass < 2; pass++) await after(HOUR_MS)
  expect([await widths(id), await holders(id)]).toEqual([
    [2, 3],
    ['A', 'owner']
  ])
  expect(await owner.list()).toMatchObject([{ survives: 1 }])
})
