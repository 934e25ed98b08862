import { readFileSync, writeFileSync } from 'node:fs'
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from 'vitest'
import { GF256 } from '../../../../protocols/coding/field.ts'
import { rank } from '../../../../protocols/coding/matrix.ts'
import { randomBelow, seededRandom } from '../../../../protocols/coding/random.ts'
import { range, subsets } from '../../../../protocols/coding/subsets.ts'
import { digest, MiB, sampleBytes, shareFiles } from '../../../support/data.ts'
import { allShares, keptObject, locatorOf, loseShare, reportsIn, sharesAt, traffic } from '../../../support/objects.ts'
import { startSharedSwarm } from '../../../support/swarm.ts'

describe('audit and repair, among 16 members', () => {
  let swarm, owner
  beforeAll(async () => {
    swarm = await startSharedSwarm({ peers: 16 })
    owner = swarm.peer(0)
    // Only what a test asks for should cross the connections that it counts.
    for (const peer of swarm.running) await peer.parts.chores.keep.stop()
  })
  beforeEach(() => swarm.startAll())
  afterEach(() => {
    expect(reportsIn(swarm)).toEqual([])
  })
  afterAll(async () => {
    await swarm.close()
  })

  const outcomes = async (id, options?) => (await owner.audit(id, options)).objects[0].slots.map(slot => slot.outcome)

  it('moves a third of a 64 MiB object to rebuild one slot, and little more than twice it for five', async () => {
    const bytes = sampleBytes(64 * MiB)
    const { id, holders } = await owner.put(bytes)
    const measured = async work => {
      const before = traffic(swarm, 0)
      const result = await work()
      const after = traffic(swarm, 0)
      return { result, all: after.all - before.all, own: after.own - before.own }
    }
    const audit = await measured(() => owner.audit(id))
    expect(audit.own / 10).toBeLessThan(25_000)

    await loseShare(swarm.peer(holders[9]), id)
    const one = await measured(() => owner.repair(id))
    expect(one.result.repaired).toMatchObject([{ id, slot: 9, path: 'direct' }])
    expect(one.all / bytes.length).toBeLessThan(0.35)
    expect(one.own / bytes.length).toBeLessThan(0.01)
    expect(one.result.networkBytes / one.all).toBeCloseTo(1, 1)

    await swarm.stop(...holders.slice(0, 5))
    const five = await measured(() => owner.repair(id, { now: true }))
    expect(five.result.repaired.map(({ slot }) => slot)).toEqual([0, 1, 2, 3, 4])
    expect(five.all / bytes.length).toBeLessThan(2.25)

    await swarm.stop(...holders.slice(5, 9), one.result.repaired[0].peer)
    expect(digest(await (await owner.get(id)).bytes())).toBe(digest(bytes))
    await owner.remove(id)
  })

  it('keeps every five slots decodable through 30 rounds of loss and repair', async () => {
    const bytes = sampleBytes(3000)
    const random = seededRandom('rounds')
    const { id } = await owner.put(bytes)
    for (let round = 0; round < 30; round++) {
      const slot = round < 10 ? round : randomBelow(random, 10)
      await loseShare(swarm.peer((await keptObject(owner, id)).manifest.records[slot].value.peer), id)
      expect((await owner.repair(id)).repaired).toMatchObject([{ slot, path: 'direct' }])
    }

    const object = await keptObject(owner, id)
    const generations = object.manifest.records.map(record => record.value.generation)
    expect(Math.min(...generations)).toBeGreaterThan(0)
    expect(generations.reduce((a, b) => a + b)).toBe(30)
    // The full audit shows that each share is what its rows say, so their rank is what a read would find.
    expect(await outcomes(id, { full: true })).toEqual(Array(10).fill('ok'))
    for (const five of subsets(range(10), 5)) expect(rank(GF256, [...object.rowsOf(five).values()].flat())).toBe(22)
    expect(await (await swarm.peer(3).get(id, { checkAll: true })).bytes()).toEqual(bytes)
    expect(allShares(swarm, id)).toHaveLength(10)
  })

  it('waits out the grace period, and clears the old share of a holder that returns too late', async () => {
    const { id, holders } = await owner.put(sampleBytes(50_000, 'grace'))
    await swarm.stop(holders[4])
    expect(await owner.repair(id)).toMatchObject({ repaired: [], waiting: [{ slot: 4, peer: holders[4] }], failed: [] })
    expect((await owner.repair(id, { now: true })).repaired).toMatchObject([{ slot: 4 }])

    const late = await swarm.start(holders[4])
    await expect.poll(() => sharesAt(late, id)).toEqual([])
    expect(await outcomes(id)).toEqual(Array(10).fill('ok'))
  })

  it('calls a bad disk lost, however often it is audited, and rebuilds from shares that are all damaged somewhere', async () => {
    const bytes = sampleBytes(9 * MiB, 'rot')
    const { id, holders } = await owner.put(bytes)
    const rot = slot => {
      const path = shareFiles(swarm.repo(holders[slot])).find(each => each.includes(locatorOf(id)))
      const share = readFileSync(path)
      share[Math.floor((share.length * (slot + 0.5)) / 10.5)] ^= 1
      writeFileSync(path, share)
    }
    rot(0)
    for (const full of [true, false, false])
      expect(await outcomes(id, { full })).toEqual(['lost', ...Array(9).fill('ok')])

    for (const slot of range(10).slice(1)) rot(slot)
    const { repaired, failed } = await owner.repair(id)
    expect(failed).toEqual([])
    expect(repaired.map(({ path }) => path)).toEqual(Array(10).fill('decoded'))
    expect(await outcomes(id, { full: true })).toEqual(Array(10).fill('ok'))
    expect(digest(await (await owner.get(id)).bytes())).toBe(digest(bytes))
    await expect.poll(() => allShares(swarm, id)).toHaveLength(10)
  })

  it('says why when too few shares are left, and changes nothing', async () => {
    const { id, holders } = await owner.put(sampleBytes(50_000, 'few'))
    await swarm.stop(...holders.slice(0, 6))
    const { repaired, failed } = await owner.repair(id, { now: true })

    expect(repaired).toEqual([])
    expect(failed).toHaveLength(6)
    expect(failed[0].reason).toContain('Only 4 of the 5 shares')
    await expect(swarm.peer(holders[9]).audit(id)).rejects.toMatchObject({ code: 'not-allowed' })
  })
})
