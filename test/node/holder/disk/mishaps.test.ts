import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterEach, describe, expect, it, vi } from 'vitest'
import { filesIn, sampleBytes } from '../../../support/data.ts'
import { locatorOf, reportsIn, sharesAt } from '../../../support/objects.ts'
import { startSwarm } from '../../../support/swarm.ts'

const HOUR = 3_600_000
const bytes = sampleBytes(300_000)
const outcomeAt = async (swarm, id, who) =>
  (await swarm.peer(0).audit(id)).objects[0].slots.find(({ peer }) => peer === swarm.ids[who]).outcome

afterEach(() => {
  vi.useRealTimers()
})

describe('a holder whose share folder is empty', () => {
  it('says so, counts as offline and not as lost, and serves again when the disk is back', async () => {
    const swarm = await startSwarm({ peers: 4 })
    const { id } = await swarm.peer(0).put(bytes)
    const shares = join(swarm.repo(1), 'shares')
    await swarm.stop(1)
    renameSync(shares, `${shares}.away`)
    mkdirSync(shares)
    const holder = await swarm.start(1)

    expect((await holder.status()).problems).toEqual([expect.stringContaining('Is its disk mounted?')])
    expect(await outcomeAt(swarm, id, 1)).toBe('offline')
    expect(await swarm.peer(0).repair(id)).toMatchObject({ repaired: [], waiting: [{ peer: holder.id }] })
    expect((await swarm.peer(0).put(sampleBytes(10))).holders).not.toContain(holder.id)

    renameSync(`${shares}.away`, shares)
    expect(await outcomeAt(swarm, id, 1)).toBe('ok')
    expect(await holder.status()).toMatchObject({ problems: [], shares: 1 })
  })

  it('calls its shares lost once it is told that the disk is new', async () => {
    const swarm = await startSwarm({ peers: 4 })
    const { id } = await swarm.peer(0).put(bytes)
    await swarm.peer(0).parts.chores.keep.stop()
    await swarm.stop(1)
    rmSync(join(swarm.repo(1), 'shares'), { recursive: true })
    await swarm.start(1, { newDisk: true })

    expect(await outcomeAt(swarm, id, 1)).toBe('lost')
    expect((await swarm.peer(0).repair(id)).repaired).toMatchObject([{ peer: swarm.ids[1] }])
  })
})

describe('a peer whose database is damaged', () => {
  it.each([
    ['overwritten', content => sampleBytes(Math.max(64, content.length))],
    ['cut short', content => content.subarray(0, content.length >> 1)],
    ['full of flipped bits', content => content.map((byte, at) => (at % 97 === 50 ? byte ^ 1 : byte))]
  ])('starts when it is %s, and has its shares and its objects', async (_, damage) => {
    const swarm = await startSwarm({ peers: 4 })
    const [theirs, own] = [await swarm.peer(0).put(bytes), await swarm.peer(1).put(bytes)]
    await swarm.stop(1)
    // A restart moves what was written into table files, so that both kinds are damaged.
    await swarm.start(1)
    await swarm.stop(1)
    for (const folder of ['db', 'lock'])
      for (const path of filesIn(join(swarm.repo(1), folder))) writeFileSync(path, damage(readFileSync(path)))
    const peer = await swarm.start(1)

    expect(await outcomeAt(swarm, theirs.id, 1)).toBe('ok')
    expect(await peer.list()).toMatchObject([{ id: own.id, health: 'healthy' }])
  })
})

describe('a clock that is off', () => {
  it.each([10 * 60_000, -48 * HOUR, 48 * HOUR])(
    'by %i ms still joins, holds, reads, helps and reports',
    async offMs => {
      const swarm = await startSwarm({ peers: 3 })
      const skewed = await swarm.add({ now: () => Date.now() + offMs })
      const [held, own] = [await swarm.peer(0).put(bytes), await skewed.put(bytes)]
      expect(await (await skewed.get(held.id)).bytes()).toEqual(bytes)

      await swarm.stop(1)
      for (const [owner, { id }] of [
        [swarm.peer(0), held],
        [skewed, own]
      ])
        expect(await owner.repair(id, { now: true })).toMatchObject({ repaired: [{ path: 'direct' }], failed: [] })
      await swarm.fault(2, 'pollute')
      await (await skewed.get(held.id, { checkAll: true })).bytes()
      await expect.poll(() => swarm.standing(0, 2)).toBe('banned')
      await expect
        .poll(() => reportsIn(swarm).filter(report => report.owner === swarm.peer(0).parts.network.me.member).length)
        .toBeGreaterThanOrEqual(6)
      expect(sharesAt(skewed, held.id)).toHaveLength(1)
    }
  )
})

describe('an object is still found', () => {
  async function holdersInDht(peer, id) {
    const found = new Set()
    for await (const holder of peer.parts.network.directory.holders(locatorOf(id), AbortSignal.timeout(60_000)))
      found.add(holder)
    return found
  }

  it('after three lifetimes of a provider record, and a restart of the whole swarm without its steward', async () => {
    vi.useFakeTimers({ toFake: ['Date'], shouldAdvanceTime: true })
    const swarm = await startSwarm({ peers: 5, advertising: true, now: () => Date.now() })
    // Which peers file a record depends on their IDs.
    const spies = swarm.running.map(peer => vi.spyOn(peer.parts.network.directory, 'file'))
    const { id, holders } = await swarm.peer(0).put(bytes)
    const announce = async () => await Promise.all(swarm.running.map(peer => peer.parts.chores.announce.run()))
    for (let hours = 0; hours <= 3 * 48; hours += 24) {
      await announce()
      expect(spies.flatMap(spy => spy.mock.calls.map(([, holder]) => holder))).toContain(holders[1])
      for (const spy of spies) spy.mockClear()
      vi.setSystemTime(Date.now() + 24 * HOUR)
    }

    const invite = await swarm.peer(0).invite()
    await swarm.stop(0, 1, 2, 3, 4)
    for (const index of [4, 2, 1, 3]) await swarm.start(index)
    expect(swarm.peer(3).parts.network.mesh.online()).toHaveLength(3)
    const joiner = await swarm.add({ invite })

    await expect.poll(async () => await announce().then(() => holdersInDht(joiner, id))).toEqual(new Set(holders))
    expect(await (await joiner.get(id)).bytes()).toEqual(bytes)
  })
})
