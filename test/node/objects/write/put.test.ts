import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest'
import { expectedShareBytes } from '../../../../node/objects/place/first-holders.ts'
import { chooseCode } from '../../../../protocols/coding/codes.ts'
import { digest, MiB, sampleBytes, shareFiles } from '../../../support/data.ts'
import { startSharedSwarm, startSwarm, until } from '../../../support/swarm.ts'

/** Yields `bytes` in two halves, running `between` once the holders have the first. */
async function* interrupted(swarm, bytes, between) {
  yield bytes.subarray(0, bytes.length / 2)
  const uploading = () =>
    swarm.running
      .filter(peer => shareFiles(swarm.repo(peer.id)).some(path => path.includes('incoming')))
      .map(peer => peer.id)
  await until(() => uploading().length > 0)
  await between(uploading())
  yield bytes.subarray(bytes.length / 2)
}

const allShareFiles = swarm => swarm.ids.flatMap(id => shareFiles(swarm.repo(id)))

describe('put, among 12 members', () => {
  let swarm
  beforeAll(async () => {
    swarm = await startSharedSwarm({ peers: 12 })
  })
  afterEach(async () => {
    await swarm.startAll()
    // Holders that are back drop their replaced shares in their own time, and the next test counts files.
    const named = async () =>
      (await Promise.all([0, 1].map(owner => swarm.peer(owner).list()))).flat().flatMap(({ slots }) => slots).length
    await until(async () => {
      await Promise.all(swarm.running.map(peer => peer.parts.chores.reconcile.run()))
      return allShareFiles(swarm).filter(path => !path.endsWith('.manifest')).length === (await named())
    })
  })
  afterAll(async () => {
    await swarm.close()
  })

  it('gives ten other members a slot each, and any peer reads it back', async () => {
    const bytes = sampleBytes(3 * MiB)
    const { id, code, holders, survives } = await swarm.peer(0).put(bytes)

    expect(code).toEqual({ name: 'rlnc', n: 10, k: 5, d: 7 })
    expect(new Set(holders).size).toBe(10)
    expect(holders).not.toContain(swarm.ids[0])
    expect(survives).toBe(5)
    for (const reader of [0, holders[0], swarm.others(holders)[1]])
      expect(digest(await (await swarm.peer(reader).get(id)).bytes())).toBe(digest(bytes))
  })

  it('answers a repeated put with the same ID, and gives another owner another', async () => {
    const bytes = sampleBytes(50_000, 'repeat')
    const first = await swarm.peer(0).put(bytes)
    const files = allShareFiles(swarm)

    expect(await swarm.peer(0).put(bytes)).toMatchObject({ id: first.id, repeated: true })
    expect(
      await swarm.peer(0).put(
        (async function* () {
          yield bytes
        })()
      )
    ).toMatchObject({ id: first.id, repeated: true })
    await expect.poll(() => allShareFiles(swarm)).toEqual(files)
    expect((await swarm.peer(1).put(bytes)).id).not.toBe(first.id)
    expect((await swarm.peer(0).put(bytes, { n: 4, k: 2 })).id).not.toBe(first.id)
  })

  it('makes a repeated object whole again before it gives its ID', async () => {
    const bytes = sampleBytes(50_000, 'degraded')
    const first = await swarm.peer(0).put(bytes)
    await swarm.stop(first.holders[3])

    expect((await swarm.peer(0).put(bytes)).id).toBe(first.id)
    expect((await swarm.peer(0).objectStatus(first.id)).health).toBe('healthy')
  })

  it('rebuilds the slots of holders that fail midway before it returns', async () => {
    const bytes = sampleBytes(6 * MiB, 'midway')
    let failed
    const { id, holders } = await swarm
      .peer(0)
      .put(interrupted(swarm, bytes, async uploading => await swarm.stop(...(failed = uploading.slice(0, 2)))))

    const status = await swarm.peer(0).objectStatus(id)
    const rebuilt = status.slots.filter(slot => slot.generation === 1).map(slot => slot.peer)
    expect(status.health).toBe('healthy')
    expect(rebuilt).toHaveLength(2)
    expect(holders.filter(peer => failed.includes(peer))).toEqual([])
    await swarm.stop(...holders.filter(peer => !rebuilt.includes(peer)).slice(0, 5))
    expect(digest(await (await swarm.peer(0).get(id)).bytes())).toBe(digest(bytes))
  })

  it('leaves nothing behind when more holders fail than others can replace', async () => {
    const [files, objects] = [allShareFiles(swarm), (await swarm.peer(0).list()).length]
    const putting = swarm
      .peer(0)
      .put(
        interrupted(
          swarm,
          sampleBytes(6 * MiB, 'too many'),
          async uploading => await swarm.stop(...uploading.slice(0, 3))
        )
      )

    await expect(putting).rejects.toMatchObject({ code: 'holder-failed' })
    await expect.poll(() => allShareFiles(swarm)).toEqual(files)
    expect(await swarm.peer(0).list()).toHaveLength(objects)
  })

  it('gives the space back when it is cancelled', async () => {
    const files = allShareFiles(swarm)
    const controller = new AbortController()
    const putting = swarm.peer(0).put(
      interrupted(swarm, sampleBytes(6 * MiB, 'cancel'), () => controller.abort()),
      { signal: controller.signal }
    )

    await expect(putting).rejects.toMatchObject({ code: 'aborted' })
    await expect.poll(() => allShareFiles(swarm)).toEqual(files)
  })

  it('lets only the owner delete, and tells a holder that was away', async () => {
    const files = allShareFiles(swarm)
    const { id, holders } = await swarm.peer(0).put(sampleBytes(50_000, 'delete'))
    await expect(swarm.peer(holders[0]).remove(id)).rejects.toMatchObject({ code: 'not-allowed' })
    await swarm.stop(holders[9])

    expect((await swarm.peer(0).remove(id)).pending).toEqual([holders[9]])
    await swarm.start(holders[9])

    await expect.poll(() => allShareFiles(swarm)).toEqual(files)
    await expect(swarm.peer(5).get(id)).rejects.toMatchObject({
      code: 'not-found',
      message: expect.stringContaining('deleted')
    })
    expect((await swarm.peer(0).list()).map(object => object.id)).not.toContain(id)
  })
})

describe('put, in a small swarm', () => {
  it('picks a code that fits as the swarm grows, and warns a swarm of one', async () => {
    const swarm = await startSwarm({ peers: 1 })
    const seen = []
    for (const members of [1, 2, 3, 4, 6, 8]) {
      while (swarm.ids.length < members) await swarm.add()
      const bytes = sampleBytes(2 * MiB + members, 'growing')
      const { id, code, survives, warnings } = await swarm.peer(0).put(bytes)
      expect(digest(await (await swarm.peer(members - 1).get(id)).bytes())).toBe(digest(bytes))
      seen.push([code.n, code.k, survives, warnings.length])
    }
    expect(seen).toEqual([
      [1, 1, 0, 1],
      [2, 1, 1, 0],
      [3, 2, 1, 0],
      [3, 2, 1, 0],
      [5, 3, 2, 0],
      [7, 4, 3, 0]
    ])
    await expect(swarm.peer(0).put(sampleBytes(10), { n: 10 })).rejects.toMatchObject({ code: 'too-few-members' })
  })

  it('refuses what passes the quota, and stores again once space is freed', async () => {
    const swarm = await startSwarm({ peers: 3, settings: { capacity: '2MB' } })
    const first = await swarm.peer(0).put(sampleBytes(MiB, 'first'))
    const files = allShareFiles(swarm)
    const second = sampleBytes(MiB, 'second')

    for (const content of [
      second,
      (async function* () {
        yield second
      })()
    ]) {
      await expect(swarm.peer(0).put(content)).rejects.toMatchObject({
        code: 'no-space',
        message: expect.stringContaining('quota')
      })
      await expect.poll(() => allShareFiles(swarm)).toEqual(files)
    }
    // A stream is refused late, so a share that was taken back may be in the bin.
    await swarm.peer(0).emptyBin()
    await swarm.peer(1).put(second)
    await swarm.peer(0).remove(first.id)
    await expect(swarm.peer(0).put(second)).rejects.toThrow('weft bin empty')
    await swarm.peer(0).emptyBin()
    expect((await swarm.peer(0).put(second)).size).toBe(MiB)
  })

  it('does not quietly store on its own disk when it is cut off', async () => {
    const swarm = await startSwarm({ peers: 3 })
    await swarm.stop(1, 2)
    await expect(swarm.peer(0).put(sampleBytes(10))).rejects.toMatchObject({ code: 'no-peers' })
  })
})

it('asks holders for all the room that a share and its manifest take', async () => {
  for (const peers of [2, 11]) {
    const swarm = await startSwarm({ peers, settings: { swarmKeepers: true } })
    await swarm.peer(1).put(sampleBytes(100), { name: 'a name of some length, as many files have.txt' })
    const [{ bytes }] = swarm.peer(0).parts.holder.holdings.store.all()
    expect(bytes).toBeLessThanOrEqual(expectedShareBytes(chooseCode({}, peers), 100))
  }
})
