import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, afterEach, beforeAll, describe, expect, it, vi } from 'vitest'
import { ordersFor } from '../../../../node/keeper/repair/attempt.ts'
import { ShareLink } from '../../../../node/objects/read/share-link.ts'
import { converse } from '../../../../node/swarm/streams/transport.ts'
import { makeCode } from '../../../../protocols/coding/codes.ts'
import { identity } from '../../../../protocols/coding/matrix.ts'
import { openNote } from '../../../../protocols/format/header.ts'
import { pairsOf } from '../../../../protocols/format/manifest.ts'
import { HELP, helpRequest } from '../../../../protocols/wire/help.ts'
import { digest, MiB, sampleBytes } from '../../../support/data.ts'
import { bannedIn, keptObject, loseShare, reportsIn, sharesAt } from '../../../support/objects.ts'
import { startSharedSwarm, startSwarm } from '../../../support/swarm.ts'

const bytes = sampleBytes(2.5 * MiB)

describe('the exact codes, among 13 members', () => {
  let swarm, owner, reader
  beforeAll(async () => {
    swarm = await startSharedSwarm({ peers: 13 })
    owner = swarm.peer(0)
    reader = await swarm.add({ reader: true })
    // Here the owner does not follow reports up, so that the liars of one test are not banned in the next.
    await Promise.all([owner.parts.chores.followUp.stop(), owner.parts.chores.keep.stop()])
  })
  afterEach(async () => {
    await swarm.startAll()
    for (const id of swarm.ids.slice(1, 13)) {
      await swarm.fault(id, 'none')
      for (const judge of [owner, reader]) await judge.pardon(id)
    }
  })
  afterAll(async () => {
    await swarm.close()
  })

  async function read(id, options?) {
    const download = await reader.get(id, options)
    expect(digest(await download.bytes())).toBe(digest(bytes))
    return download
  }

  async function pieceOf(peer, id) {
    const share = await peer.parts.holder.holdings.store.open(sharesAt(peer, id)[0])
    return digest(Buffer.concat(await share.readFragments(0, [0, 1]).finally(share.close)))
  }

  it.each([
    [{ code: 'mbr' }, 'on-demand'],
    [{ code: 'mbr', systematic: true }, 'on-demand'],
    [{ code: 'msr' }, 'on-demand'],
    [{ code: 'msr', k: 3, d: 7, systematic: true }, 'on-demand'],
    [{ code: 'rskr' }, expect.any(String)],
    [{ code: 'rskr', liars: 1 }, 'puncturing'],
    [{ code: 'rskr', liars: 1, hashTable: true }, 'hash-table']
  ])('%o rebuilds the identical share, and survives a liar and a dead holder', async (options, method) => {
    const { id, holders } = await owner.put(bytes, options)
    const { sourceRows, dataRows, spec } = makeCode((await keptObject(owner, id)).layout.shape.code)
    // On a busy machine a read may hedge, and fetch some fragments twice.
    await expect
      .poll(async () => (await read(id)).fetchedBytes / bytes.length)
      .toBeLessThan((1.06 * sourceRows) / dataRows)

    const before = await pieceOf(swarm.peer(holders[1]), id)
    await loseShare(swarm.peer(holders[1]), id)
    const { repaired, networkBytes, keeperBytes } = await owner.repair(id)
    expect(repaired).toMatchObject([{ slot: 1, path: 'direct' }])
    expect((networkBytes - keeperBytes) / bytes.length / (spec.d / dataRows)).toBeCloseTo(1.02, 1)
    expect(await pieceOf(swarm.peer(repaired[0].peer), id)).toBe(before)

    await swarm.stop(holders[0])
    await swarm.fault(holders[2], 'pollute')
    await read(id)
    expect(await read(id, { checkAll: true })).toMatchObject({ liars: [holders[2]], method })
    expect(await owner.repair(id, { now: true })).toMatchObject({ repaired: { length: 2 }, failed: [] })
    expect((await owner.audit(id, { full: true })).objects[0].health).toBe('healthy')
  })

  it('reads k+2p slots on demand, and corrects p liars among them', async () => {
    const { id, holders } = await owner.put(bytes, { code: 'msr' })
    expect((await read(id, { tolerate: 1 })).fetchedBytes / bytes.length).toBeCloseTo(6 / 4, 1)

    for (const slot of [1, 4, 7]) await swarm.fault(holders[slot], 'collude')
    const corrected = await read(id, { tolerate: 3 })
    expect(new Set(corrected.liars)).toEqual(new Set([1, 4, 7].map(slot => holders[slot])))
    expect(corrected.method).toBe('on-demand')
    await expect(reader.get(id, { tolerate: 4 })).rejects.toMatchObject({
      code: 'bad-code',
      message: expect.stringContaining('Try --tolerate 3')
    })
  })

  it('corrects a lying helper among d+2 in one direct repair, and only notices one among d+1', async () => {
    const { id, holders } = await owner.put(bytes, { code: 'mbr' })
    await swarm.fault(holders[5], 'pollute-repair')
    await swarm.stop(holders[9])
    await loseShare(swarm.peer(holders[0]), id)
    // Seen but not placed, twice; then the keeper relays, and either does without the liar or names it.
    expect(await owner.repair(id, { tolerate: 1 })).toMatchObject({
      repaired: { 0: { slot: 0, path: 'relayed' } },
      failed: []
    })

    await swarm.startAll()
    await owner.pardon(holders[5])
    const again = await owner.put(bytes, { code: 'mbr', name: 'again' })
    const liar = again.holders[5]
    await swarm.fault(holders[5], 'none')
    await swarm.fault(liar, 'pollute-repair')
    await loseShare(swarm.peer(again.holders[0]), again.id)
    expect(await owner.repair(again.id, { tolerate: 1 })).toMatchObject({
      repaired: { 0: { slot: 0, path: 'direct' } },
      liars: [liar],
      failed: []
    })
    await expect(owner.repair((await owner.put(bytes)).id, { tolerate: 1 })).rejects.toMatchObject({ code: 'bad-code' })
  })

  it('reads a missing systematic slot from the first answers, without waiting for a holder that hangs', async () => {
    const { id, holders } = await owner.put(bytes, { code: 'msr', systematic: true })
    await swarm.stop(holders[1])
    await swarm.fault(holders[8], 'hang')
    const fetches = vi.spyOn(ShareLink.prototype, 'fetch')
    const { fetchedBytes } = await read(id)
    // Three systematic slots are three of the d = 7 answers. Six holders are asked for the other four.
    const askedForMixes = new Set(
      fetches.mock.contexts.filter((_, i) => !Array.isArray(fetches.mock.calls[i][1])).map(link => link.record.slot)
    )
    fetches.mockRestore()
    expect(askedForMixes).toEqual(new Set([4, 5, 6, 7, 8, 9]))
    expect(fetchedBytes / bytes.length).toBeLessThan(1.5)

    await swarm.fault(holders[8], 'none')
    for (const slot of [4, 5, 6]) await swarm.fault(holders[slot], 'pollute')
    expect([4, 5, 6].map(slot => holders[slot])).toEqual(expect.arrayContaining((await read(id)).liars))
  })

  it.each(['mbr', 'msr', 'rskr'])('with secrecy, %s names the colluders who alter only the random rows', async code => {
    const { id, holders } = await owner.put(bytes, { code, secrecy: 1 })
    const colluders = holders.slice(0, 5)
    for (const holder of colluders) await swarm.fault(holder, 'collude')
    expect(new Set((await read(id, { checkAll: true })).liars)).toEqual(new Set(colluders))
  })
})

describe('an object with secrecy', () => {
  const options = { code: 'mbr', n: 4, k: 2, d: 2, secrecy: 1, name: 'will.pdf' }
  const small = sampleBytes(50_000)

  it('never offers a member a second slot, after a loss or a failed attempt', async () => {
    const swarm = await startSwarm({ peers: 6 })
    const owner = swarm.peer(0)
    await owner.parts.chores.keep.stop()
    const { id, holders } = await owner.put(small, options)
    const [spare] = swarm.others([owner.id, ...holders])

    // The spare sees slot 0, and fails its check. The slot's own holder takes it again.
    await swarm.fault(spare, 'pollute')
    await loseShare(swarm.peer(holders[0]), id)
    expect((await owner.repair(id)).repaired).toMatchObject([{ slot: 0, peer: holders[0] }])
    await swarm.fault(spare, 'none')
    const held = await swarm
      .peer(holders[3])
      .parts.holder.holdings.manifest((await keptObject(owner, id)).manifest.header.value)
    expect(pairsOf(held)).toContainEqual({ member: swarm.peer(spare).parts.network.me.member, slot: 0 })

    // The holders remember, even if the owner does not.
    await swarm.stop(0, holders[1])
    rmSync(join(swarm.repo(0), 'db'), { recursive: true })
    const back = await swarm.start(0, {})
    await swarm.stop(holders[2], holders[3], holders[0], spare)
    for (const peer of [holders[2], holders[3], holders[0], spare]) await swarm.start(peer)
    expect(await back.list()).toMatchObject([{ id, name: 'will.pdf' }])
    expect((await back.repair(id, { now: true })).repaired).toMatchObject([{ slot: 1, peer: back.id }])
    await swarm.stop(holders[2])
    expect(await back.repair(id, { now: true })).toMatchObject({
      repaired: [],
      failed: [{ slot: 2, reason: expect.stringContaining('has not seen another slot') }]
    })

    // A helper checks for itself.
    const object = await keptObject(back, id)
    const { order } = ordersFor(back.operations.lasting, object, [{ slot: 3, mix: identity(2) }], 2, spare)[0]
    await expect(
      converse(
        swarm.peer(spare).parts.network.transport,
        holders[3],
        HELP,
        AbortSignal.timeout(60_000),
        async channel => {
          await channel.send(helpRequest, { order })
          return await channel.receiveBulk()
        }
      )
    ).rejects.toMatchObject({ reason: 'not-allowed' })
    expect([reportsIn(swarm), await bannedIn(swarm)]).toEqual([[], []])
    expect(Object.keys(openNote(object.manifest.header.value, back.parts.context.keys)).sort()).toEqual([
      'id',
      'nonce',
      'storedAt'
    ])
  })

  it.each([
    [{ secrecy: 1 }, 'mbr'],
    [{ code: 'msr', secrecy: 1, systematic: true }, '--systematic'],
    [{ code: 'mbr', secrecy: 1, allocation: [2, 1, 1] }, '--allocation']
  ])('refuses %o', async (request, advice) => {
    const swarm = await startSwarm({ peers: 1 })
    await expect(swarm.peer(0).put(small, request)).rejects.toMatchObject({
      code: 'bad-code',
      message: expect.stringContaining(advice)
    })
  })
})
