import { describe, expect, it, vi } from 'vitest'
import { DAY_MS, HOUR_MS } from '../../../../node/base/units.ts'
import { retire } from '../../../../node/objects/write/recode.ts'
import { HOLDS_NOTHING, IDLE, startCast } from '../../../support/cast.ts'
import { MiB, sampleBytes } from '../../../support/data.ts'
import { catalogueEntryOf, locatorOf } from '../../../support/objects.ts'
import { overriding } from '../../../support/overriding.ts'
import { asRead, folderOf, objectsIn, onDisk } from '../../../support/vaults.ts'

const bytes = sampleBytes(2 * MiB)

async function founderAlone() {
  let ahead = 0
  const cast = await startCast({ now: () => Date.now() + ahead })
  // A pass of its own between two arrivals would recode to another width.
  await cast.join('founder', { transient: true })
  async function after(ms, name = 'founder') {
    await cast.peer(name).parts.chores.keep.run()
    ahead += ms
    await cast.peer(name).parts.chores.keep.run()
  }
  return { cast, founder: cast.peer('founder'), after }
}

describe('what was stored in a swarm of one', () => {
  it('reads by its first ID, once the swarm has eleven, after the founder and four others are gone', async () => {
    const { cast, founder, after } = await founderAlone()
    const { id } = await founder.put(bytes, { name: 'early' })
    const folder = folderOf({ 'a.jpg': sampleBytes(300_000), 'b/c.txt': 'text' })
    const version = await founder.backup(folder.path)
    const { link } = await founder.link('photos')
    expect(await founder.objectStatus(id)).toMatchObject({ survives: 0 })
    expect((await founder.status()).upkeep.warnings[0]).toContain('cannot spare a single member')

    await cast.join('A B C D E F G H I J')
    await after(2 * HOUR_MS)
    expect(await founder.list()).toMatchObject([{ id, name: 'early', size: bytes.length, survives: 5 }])
    expect(await founder.objectStatus(version.id)).toMatchObject({ survives: 5 })

    await cast.off('founder A B C D')
    await cast.expectToRead('J', id, bytes)
    for (const reference of [version.id, link])
      expect(await asRead(cast.peer('J'), reference)).toEqual(onDisk(folder.path))
    expect(await cast.peer('J').objectStatus(id)).toMatchObject({ id, size: bytes.length, health: 'degraded' })
  })

  it('is widened again as the swarm grows, and loses its narrower copies a day later', async () => {
    const { cast, founder, after } = await founderAlone()
    const { id } = await founder.put(bytes)
    await cast.join('A B')
    await after(2 * HOUR_MS)
    await cast.join('C D E')
    await after(2 * HOUR_MS)
    expect(await founder.list()).toMatchObject([{ id, code: { n: 5 } }])
    expect(objectsIn(cast)).toBe(3)

    await after(DAY_MS)
    expect([objectsIn(cast), cast.holders(id)]).toEqual([1, ''])
    await cast.expectToRead('A', id, bytes)
    expect(await founder.list()).toMatchObject([{ id, health: 'healthy' }])

    await founder.remove(id)
    expect(objectsIn(cast)).toBe(0)
    await expect(cast.peer('A').get(id)).rejects.toMatchObject({ code: 'not-found' })
  })

  it('is read from its wider copy, though the peer that is asked has missed that the first has gone', async () => {
    const { cast, founder, after } = await founderAlone()
    await cast.join('A B')
    const small = sampleBytes(3000)
    const { id, holders } = await founder.put(small)
    const { manifest } = await catalogueEntryOf(founder, id)
    await cast.join('C D E')
    await after(2 * HOUR_MS)
    await after(DAY_MS)
    expect([holders.length > 1, cast.holders(id)]).toEqual([true, ''])

    // A reader's own catalogue stands in for the peer that is behind: neither knows of the tombstone.
    const { catalogue } = cast.peer('E').parts.context
    vi.spyOn(catalogue, 'get').mockImplementation(async ({ locator }) =>
      locator === locatorOf(id) ? { manifest } : undefined
    )
    for (let i = 0; i < 20; i++) await cast.expectToRead('E', id, small)
  })

  it.each(['is off', 'lies'])('keeps its first copy unless the wider one is whole: a holder %s', async mishap => {
    const { cast, founder, after } = await founderAlone()
    const { id } = await founder.put(bytes)
    await cast.join('A B')
    await after(2 * HOUR_MS)
    if (mishap === 'is off') await cast.off('A')
    else for (const name of ['A', 'B']) await cast.swarm.fault(cast.id(name), 'pollute')
    await after(15 * DAY_MS)

    expect(cast.holders(id)).toBe('founder')
    await cast.expectToRead('founder', id, bytes)
  })

  it('keeps its first copy if the wider one has lost a share since the pass looked at it', async () => {
    const { cast, founder, after } = await founderAlone()
    const { id } = await founder.put(bytes)
    await cast.join('A B')
    await after(2 * HOUR_MS)
    await founder.parts.chores.keep.stop()
    const context = founder.operations.lasting
    const [widest, first] = (await context.catalogue.object({ locator: locatorOf(id), owner: context.me.member }))
      .copies
    const { holdings } = cast.peer('A').parts.holder
    await holdings.drop(holdings.store.all()[0])

    await retire(context, widest, [first])
    expect([widest.slots.length, cast.holders(id)]).toEqual([3, 'founder'])
  })

  it('keeps its first copy if the wider one passes audits, and yet cannot be read', async () => {
    const { cast, founder, after } = await founderAlone()
    const { id } = await founder.put(bytes)
    const withheld = share => overriding(share, { readFragments: async () => undefined })
    await cast.join('A B', { store: plain => overriding(plain, { open: info => plain.open(info).then(withheld) }) })
    await after(2 * HOUR_MS)
    await after(15 * DAY_MS)

    expect([objectsIn(cast), cast.holders(id)]).toEqual([2, 'founder'])
  })

  it('is one object after a recovery, and `rm` removes every copy, also from a holder that was off', async () => {
    const { cast, founder, after } = await founderAlone()
    const { id } = await founder.put(bytes, { name: 'early' })
    await cast.join('A B C D')
    await after(2 * HOUR_MS)
    await cast.join('recovered', { ...HOLDS_NOTHING, as: 'founder', invite: await founder.invite() })
    await cast.off('founder')
    const recovered = cast.peer('recovered')
    expect(await recovered.list()).toMatchObject([{ id, name: 'early', size: bytes.length }])

    await recovered.remove(id)
    await cast.on('founder')
    await after(HOUR_MS)
    await cast.reconcile()
    await expect.poll(() => objectsIn(cast)).toBe(0)
    expect(await cast.peer('founder').list()).toEqual([])
  })

  it('is removed by a peer that knows only of its first copy, which has gone', async () => {
    const { cast, founder, after } = await founderAlone()
    const { id } = await founder.put(bytes)
    await cast.join('laptop', { ...IDLE, as: 'founder', invite: await founder.invite() })
    await cast.peer('laptop').list()
    await cast.off('laptop')
    await cast.join('A B')
    await after(2 * HOUR_MS)
    await after(15 * DAY_MS)
    expect(cast.holders(id)).toBe('')

    await cast.on('laptop')
    await cast.peer('laptop').remove(id)
    expect(objectsIn(cast)).toBe(0)
    await expect(cast.peer('A').get(id)).rejects.toThrow('deleted')
  })

  it('keeps a code that its owner chose', async () => {
    const { cast, founder, after } = await founderAlone()
    await founder.put(bytes, { n: 1, k: 1 })
    await cast.join('A B')
    await after(2 * HOUR_MS)

    expect(await founder.list()).toMatchObject([{ code: { n: 1 }, survives: 0 }])
  })

  it("stays whole through a prune that follows the widening of a vault's packs", async () => {
    const { cast, founder, after } = await founderAlone()
    const folder = folderOf({ 'kept.jpg': sampleBytes(2 * MiB, 'kept') })
    await founder.backup(folder.path)
    folder.change({ 'dropped.jpg': sampleBytes(MiB, 'dropped') })
    await founder.backup(folder.path)
    await cast.join('A B C D')
    await after(2 * HOUR_MS)
    await after(DAY_MS)
    folder.change({ 'dropped.jpg': null })
    const { id } = await founder.backup(folder.path)
    const before = objectsIn(cast)

    await founder.prune('photos', { keepLast: 1 })
    expect(objectsIn(cast)).toBeLessThan(before)
    await cast.off('founder')
    expect(await asRead(cast.peer('A'), id)).toEqual(onDisk(folder.path))
  })
})

it('a recoded copy is read from its spares when its slots do not suffice', async () => {
  const { cast, founder, after } = await founderAlone()
  const small = sampleBytes(3000)
  const { id } = await founder.put(small)
  await cast.join('A')
  await after(2 * HOUR_MS)
  await after(DAY_MS)
  await founder.parts.chores.reconcile.stop()
  await cast.join('B')
  await after(0)
  await founder.repair(id, { now: true })
  const [{ slots }] = await founder.parts.context.catalogue.summaries()
  expect([cast.holders(id), slots.map(({ peer }) => cast.nameOf(peer)).sort()]).toEqual(['', ['A', 'B']])

  await cast.off('A B')
  await cast.expectToRead('founder', id, small)
})
