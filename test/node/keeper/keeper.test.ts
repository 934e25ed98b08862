import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { filesIn, sampleBytes, shareFiles } from '../../support/data.ts'
import { keptObject, catalogueEntryOf, loseShare, reportsIn, sharesAt } from '../../support/objects.ts'
import { startSwarm } from '../../support/swarm.ts'

const MINUTE = 60_000
const HOUR = 60 * MINUTE
const DAY = 24 * HOUR
const bytes = sampleBytes(100_000)

/** A swarm whose clocks the test moves, and whose keeper it steps. */
async function steppedSwarm(peers, settings = {}) {
  let ahead = 0
  const swarm = await startSwarm({ peers, settings, now: () => Date.now() + ahead })
  const after = async (ms, who = 0) => {
    ahead += ms
    await swarm.peer(who).parts.chores.keep.run()
  }
  const generations = async id =>
    (await keptObject(swarm.peer(0), id)).manifest.records.map(record => record.value.generation)
  return { swarm, after, generations }
}

describe('the keeper', () => {
  it('leaves a holder that reboots alone, and rebuilds for one that stays away, across its own restart', async () => {
    const { swarm, after, generations } = await steppedSwarm(8, { grace: '24h' })
    const { id, holders } = await swarm.peer(0).put(bytes, { n: 5, k: 1 })
    await swarm.stop(holders[0], holders[1])
    await after(HOUR)
    await swarm.start(holders[0])
    await after(HOUR)
    await swarm.stop(0, holders[0])
    await swarm.start(0)

    await after(21 * HOUR)
    expect(await generations(id)).toEqual([0, 0, 0, 0, 0])
    await swarm.start(holders[0])
    await after(3 * HOUR)
    expect(await generations(id)).toEqual([0, 1, 0, 0, 0])
  })

  it('waits by risk unless told otherwise, and rebuilds no more slots than the risk calls for', async () => {
    const { swarm, after, generations } = await steppedSwarm(10)
    const { id, holders } = await swarm.peer(0).put(bytes, { n: 7, k: 2 })
    await swarm.stop(...holders.slice(0, 3))
    const rebuilt = []
    for (const hours of [0, 47, 2, 22, 2]) {
      await after(hours * HOUR)
      rebuilt.push((await generations(id)).filter(Boolean).length)
    }
    expect(rebuilt).toEqual([0, 0, 1, 1, 3])
  })

  it('withdraws its alarm soon after the holders are back', async () => {
    const { swarm, after } = await steppedSwarm(4)
    const { holders } = await swarm.peer(0).put(bytes, { n: 3, k: 2 })
    await swarm.stop(holders[0], holders[1])
    await after(0)
    expect((await swarm.peer(0).status()).problems).toEqual([expect.stringContaining('could not be read')])
    await swarm.startAll()
    await expect.poll(async () => (await swarm.peer(0).status()).problems).toEqual([])
  })

  it('cuts the grace period for an object within one slot of k, and takes the most endangered first', async () => {
    const { swarm, after, generations } = await steppedSwarm(7, { grace: '24h' })
    const owner = swarm.peer(0)
    const [safe, tight] = [await owner.put(bytes, { n: 6, k: 2 }), await owner.put(bytes, { n: 6, k: 4 })]
    await swarm.stop(6)
    await after(HOUR)
    await after(16 * MINUTE)
    expect([await generations(safe.id), await generations(tight.id)].map(each => each.reduce((a, b) => a + b))).toEqual(
      [0, 1]
    )

    await swarm.start(6)
    const ids = []
    for (const k of [1, 1, 1, 1, 4]) ids.push((await owner.put(sampleBytes(1000, String(ids.length)), { n: 6, k })).id)
    await owner.parts.chores.keep.run()
    const logged = swarm.logs[0].length
    for (const id of ids) await loseShare(swarm.peer(1), id)
    await after(0)
    const rebuilt = swarm.logs[0]
      .slice(logged)
      .filter(line => line.includes('rebuilt a slot'))
      .map(line => JSON.parse(line).locator)
    expect(rebuilt).toHaveLength(5)
    // Two objects are repaired at a time.
    expect(rebuilt.slice(0, 3)).toContain((await keptObject(owner, ids[4])).access.locator)
  })

  it('audits on schedule, and so finds a cheat and repairs away from it', async () => {
    const { swarm, after, generations } = await steppedSwarm(7)
    const { id, holders } = await swarm.peer(0).put(bytes, { n: 5 })
    await swarm.fault(holders[2], 'drop')
    await after(17 * HOUR)
    expect((await catalogueEntryOf(swarm.peer(0), id)).auditedAt).toBeUndefined()

    await after(8 * HOUR)
    expect(await generations(id)).toEqual([0, 0, 1, 0, 0])
    expect(swarm.standing(0, holders[2])).toBe('banned')
  })

  it('audits what it has with a member that someone else reports', async () => {
    const swarm = await startSwarm({ peers: 4 })
    await swarm.peer(1).put(bytes)
    const { id } = await swarm.peer(0).put(bytes)
    await swarm.fault(3, 'pollute')
    await swarm.peer(0).audit(id)
    await expect.poll(() => [1, 2].map(judge => swarm.standing(judge, 3))).toEqual(['banned', 'suspect'])
  })

  it("can be a friend's peer, which gets the keys when it appears and cannot read", async () => {
    const { swarm, after } = await steppedSwarm(8)
    const friend = swarm.ids[7]
    await swarm.stop(friend)
    const { id, holders } = await swarm.peer(0).put(sampleBytes(1000, 'early'), { n: 5, name: 'diary-2026.txt' })
    expect(await swarm.peer(0).addKeeper(friend)).toMatchObject({ objects: 1, unreached: [] })
    await swarm.start(friend)
    await after(0)
    await swarm.peer(0).put(bytes, { n: 5 })
    expect((await swarm.peer(friend).keepers()).keeping).toMatchObject([{ objects: 2 }])

    await swarm.stop(0, holders[0])
    await after(HOUR, 7)
    await after(DAY, 7)
    expect((await swarm.peer(friend).audit()).objects).toMatchObject([
      { id: null, health: 'healthy' },
      { id: null, health: 'healthy' }
    ])
    expect(await swarm.peer(friend).list()).toEqual([])
    expect(filesIn(swarm.repo(friend)).filter(path => readFileSync(path).includes('diary-2026'))).toEqual([])

    await swarm.start(0)
    expect((await swarm.peer(0).objectStatus(id)).slots[0].generation).toBe(1)
    expect(await (await swarm.peer(0).get(id)).bytes()).toEqual(sampleBytes(1000, 'early'))
  })
})

describe('a holder', () => {
  it('finds its own bit rot by scrubbing, and the slot is rebuilt with no report', async () => {
    const { swarm, after, generations } = await steppedSwarm(4)
    await swarm.peer(1).parts.chores.scrub.run()
    const { id, holders } = await swarm.peer(0).put(bytes)
    await swarm.peer(0).parts.chores.keep.run()
    const [path] = shareFiles(swarm.repo(1))
    await after(31 * DAY)
    writeFileSync(path, readFileSync(path).fill(0, 500, 520))

    await swarm.peer(1).parts.chores.scrub.run()
    expect((await swarm.peer(1).status()).problems).toEqual([expect.stringContaining('failed the checksums')])
    await after(0)
    expect(await generations(id)).toEqual(holders.map(holder => Number(holder === swarm.ids[1])))
    await expect.poll(() => sharesAt(swarm.peer(1), id).map(info => info.damaged)).toEqual([false])
    expect(reportsIn(swarm)).toEqual([])
  })

  it('leaves by having its shares copied elsewhere, and keeps those whose keepers are off', async () => {
    const swarm = await startSwarm({ peers: 5 })
    const leaver = swarm.peer(4)
    const ids = []
    for (const owner of [0, 1]) ids.push((await swarm.peer(owner).put(bytes, { n: 4, k: 2 })).id)
    await swarm.stop(0, 1)

    expect(await leaver.leave()).toMatchObject({ handedOn: 0, remaining: 2 })
    await swarm.startAll()
    expect((await leaver.leave()).remaining).toBe(0)
    expect((await swarm.peer(0).put(sampleBytes(10))).holders).not.toContain(leaver.id)
    await swarm.stop(4)
    for (const [owner, id] of ids.entries())
      expect((await swarm.peer(owner).audit(id, { full: true })).objects[0].health).toBe('healthy')
  })
})

describe('an owner whose database is destroyed', () => {
  it('gets its catalogue back from the holders', async () => {
    const swarm = await startSwarm({ peers: 4 })
    const { id } = await swarm.peer(0).put(bytes, { name: 'ledger' })
    await swarm.stop(0)
    rmSync(join(swarm.repo(0), 'db'), { recursive: true })
    await swarm.start(0)
    await swarm.stop(1)
    await swarm.start(1)

    await expect.poll(async () => await swarm.peer(0).list()).toMatchObject([{ id, name: 'ledger', health: 'healthy' }])
    expect((await swarm.peer(0).put(bytes, { name: 'ledger' })).id).toBe(id)
  })
})
