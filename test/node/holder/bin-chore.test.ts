import { describe, expect, it } from 'vitest'
import { DAY_MS, HOUR_MS } from '../../../node/base/units.ts'
import { tellNews } from '../../../node/swarm/services/exchange.ts'
import { encodeManifest } from '../../../protocols/format/manifest.ts'
import { IDLE, startCast } from '../../support/cast.ts'
import { sampleBytes } from '../../support/data.ts'
import { catalogueEntryOf } from '../../support/objects.ts'
import { empty, revived, tombstoneFor } from './disk/machines.ts'

/** `owner`, then the holders. Each has a clock of its own, and holders' chores run only when the test says so. */
async function start(holders = 'A') {
  const cast = await startCast({ transient: false })
  const ahead = {}
  for (const name of `owner ${holders}`.trim().split(' ')) {
    ahead[name] = 0
    await cast.join(name, { ...(name === 'owner' && holders !== '' && IDLE), now: () => Date.now() + ahead[name] })
  }
  const { id } = await cast.peer('owner').put(sampleBytes(2000), holders === 'A B' ? { n: 2, k: 1 } : {})
  const { manifest } = await catalogueEntryOf(cast.peer('owner'), id)
  const object = { manifest, key: manifest.header.value }
  const { member } = cast.peer('owner').parts.context.keys
  const tell = (name, news) =>
    tellNews(cast.peer('owner').parts.context.transport, cast.id(name), news, AbortSignal.timeout(30_000))
  return {
    cast,
    id,
    object,
    remove: (name, turn = 0) => tell(name, { tombstone: tombstoneFor(object, member, turn) }),
    revive: name => tell(name, { manifest: encodeManifest(revived(object, member, 1)) }),
    /** Moves these clocks, or all, and says how many shares the first holder has in its bin after a pass. */
    async after(ms, names = Object.keys(ahead)) {
      for (const name of names) ahead[name] += ms
      const { chores, holder } = cast.peer(holders[0] ?? 'owner').parts
      await chores.bin.run()
      return holder.holdings.store.binned().length
    }
  }
}

describe('a share leaves the bin', () => {
  it('after 30 days and not before, whatever tombstones and restarts come between', async () => {
    const { cast, remove, after } = await start()
    await remove('A')
    expect([await after(0), await after(20 * DAY_MS)]).toEqual([1, 1])
    await remove('A', 5)
    await cast.off('A')
    await cast.on('A')
    expect([await after(10 * DAY_MS), await after(3 * HOUR_MS)]).toEqual([1, 0])
    expect((await cast.peer('A').status()).usedBytes).toBe(0)
  })

  it('not by a clock that has jumped ahead, even on an order to empty what is old', async () => {
    const { cast, object, remove, after } = await start()
    await remove('A')
    expect([await after(0), await after(400 * DAY_MS, ['A'])]).toEqual([1, 1])
    expect(await empty(cast.swarm, [object], { olderThanMs: DAY_MS })).toBe(0)
    expect([await after(-400 * DAY_MS, ['A']), await after(2 * DAY_MS)]).toEqual([1, 1])
    expect(await empty(cast.swarm, [object], { olderThanMs: DAY_MS })).toBeGreaterThan(0)
  })

  it('not early because the clock was behind when it came', async () => {
    const { remove, after } = await start()
    await after(0)
    await after(-400 * DAY_MS, ['A'])
    await remove('A')
    const counts = [await after(0), await after(400 * DAY_MS, ['A']), await after(29 * DAY_MS), await after(2 * DAY_MS)]
    expect(counts).toEqual([1, 1, 1, 0])
  })

  it('not while no other member is there, nor in the first minutes after one returns', async () => {
    const { cast, remove, after } = await start()
    await remove('A')
    await after(0)
    await cast.off('owner')
    await expect.poll(() => cast.peer('A').parts.network.mesh.online()).toEqual([])
    expect(await after(31 * DAY_MS)).toBe(1)
    await cast.on('owner')
    expect([await after(0), await after(HOUR_MS)]).toEqual([1, 0])
  })

  it('although one member of two shows a wrong time', async () => {
    const { remove, after } = await start('A B')
    await after(90 * DAY_MS, ['B'])
    await remove('A')
    expect([await after(0), await after(31 * DAY_MS)]).toEqual([1, 0])
  })

  it('of a member that is alone after 30 days in which its clock made no leap', async () => {
    const { remove, after } = await start('')
    await remove('owner')
    expect([await after(0), await after(400 * DAY_MS)]).toEqual([1, 1])
    const counts = []
    for (let i = 0; i < 37; i++) counts.push(await after(20 * HOUR_MS))
    expect(counts.indexOf(0)).toBe(36)
  })

  it('for its place, if a fellow holder knows of a revival', async () => {
    const { cast, id, remove, revive, after } = await start('A B')
    for (const name of 'AB') await cast.peer(name).parts.chores.reconcile.stop()
    for (const name of 'AB') await remove(name)
    await after(0)
    await revive('B')
    expect(cast.holders(id)).toBe('B')
    await after(31 * DAY_MS)
    expect(cast.holders(id)).toBe('A B')
  })
})

it('passes a revival on to a fellow holder, whose tombstone it outranks', async () => {
  const { cast, id, remove, revive } = await start('A B')
  for (const name of 'AB') await remove(name)
  await cast.off('A')
  await revive('B')
  await cast.off('B')
  await cast.on('A B')
  await cast.reconcile()
  expect(cast.holders(id)).toBe('A B')
})

it('evicts nothing of an owner who is away for a year, however much others want the room', async () => {
  let aheadMs = 0
  const cast = await startCast({ now: () => Date.now() + aheadMs })
  await cast.join('founder other', IDLE)
  await cast.join('A', { settings: { capacity: '100KB', quota: '100%', lease: '1d' } })
  const bytes = sampleBytes(60_000)
  const { id } = await cast.peer('founder').put(bytes)
  await cast.off('founder')
  aheadMs = 365 * DAY_MS
  await cast.peer('A').parts.chores.bin.run()

  await expect(cast.peer('other').put(bytes)).rejects.toMatchObject({ code: 'no-space' })
  await cast.expectToRead('other', id, bytes)
})
