import { copyFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { startRound } from '../../../../node/swarm/streams/transport.ts'
import { asSource } from '../../../../node/contract/adapters.ts'
import { ordersFor } from '../../../../node/keeper/repair/attempt.ts'
import { beginShare, commitShare } from '../../../../node/objects/place/new-share.ts'
import { SlotUpload } from '../../../../node/objects/place/slot-upload.ts'
import { writeObject } from '../../../../node/objects/write/write-object.ts'
import { exchange } from '../../../../node/swarm/services/exchange.ts'
import { converse } from '../../../../node/swarm/streams/transport.ts'
import { chooseCode } from '../../../../protocols/coding/codes.ts'
import { identity } from '../../../../protocols/coding/matrix.ts'
import { range } from '../../../../protocols/coding/subsets.ts'
import { formatContentId } from '../../../../protocols/format/content-id.ts'
import { HELP, helpRequest } from '../../../../protocols/wire/help.ts'
import { sampleBytes, shareFiles } from '../../../support/data.ts'
import { bannedIn, keptObject, locatorOf, loseShare, reportsIn, sharesAt } from '../../../support/objects.ts'
import { startSwarm } from '../../../support/swarm.ts'

const bytes = sampleBytes(200_000)
/** (5,3,4): every other holder is a helper. */
const CODE = { n: 5 }

async function stored(peers = 8) {
  const swarm = await startSwarm({ peers })
  for (const peer of swarm.running) await peer.parts.chores.keep.stop()
  const owner = swarm.peer(0)
  const { id, holders } = await owner.put(bytes, CODE)
  const outcomes = async () => (await owner.audit(id, { full: true })).objects[0].slots.map(slot => slot.outcome)
  return { swarm, owner, id, holders, spares: swarm.others([owner.id, ...holders]), outcomes }
}

/** Uploads garbage for a slot, as a keeper or owner who skips the checks could. */
async function garbageShare(peer, object, target) {
  const upload = await beginShare(peer.operations.lasting, object, target)
  for (const segment of range(object.layout.segments))
    await upload.push(sampleBytes(object.layout.code.spec.alpha * object.layout.fragmentBytes(segment)))
  return upload
}

describe('a helper that lies only in repair', () => {
  it('never gets a bad share accepted, is blamed by nobody in a direct repair, and is named by a relayed one', async () => {
    const { swarm, owner, id, holders, outcomes } = await stored(9)
    await swarm.fault(holders[1], 'pollute-repair')
    await loseShare(swarm.peer(holders[0]), id)

    expect(await owner.repair(id)).toMatchObject({ repaired: [{ slot: 0 }], failed: [], liars: [] })
    expect(await outcomes()).toEqual(Array(5).fill('ok'))
    expect(reportsIn(swarm)).toEqual([])

    await loseShare(swarm.peer(holders[2]), id)
    const relayed = await owner.repair(id, { relay: true })
    expect(relayed).toMatchObject({
      repaired: [{ slot: 2, path: 'relayed' }, { slot: 1 }],
      failed: [],
      liars: [holders[1]]
    })
    expect(await outcomes()).toEqual(Array(5).fill('ok'))
    expect(await bannedIn(swarm)).toEqual([holders[1]])
  })
})

describe('an honest peer is not banned', () => {
  it('by a lying newcomer', async () => {
    const { swarm, owner, id, holders, spares, outcomes } = await stored()
    for (const spare of spares) await swarm.fault(spare, 'pollute')
    await loseShare(swarm.peer(holders[0]), id)

    expect(await owner.repair(id)).toMatchObject({ repaired: [{ slot: 0, peer: holders[0] }], failed: [] })
    expect(await outcomes()).toEqual(Array(5).fill('ok'))
    expect(reportsIn(swarm)).toEqual([])
    expect(spares.flatMap(spare => sharesAt(swarm.peer(spare), id))).toEqual([])
  })

  it("by a keeper who gives it garbage, under its own record or under the owner's", async () => {
    const { swarm, owner, id, holders, spares, outcomes } = await stored()
    const [keeper, victim] = spares.map(spare => swarm.peer(spare))
    await owner.addKeeper(keeper.id, id)
    const object = await keptObject(keeper, locatorOf(id))

    await loseShare(swarm.peer(holders[1]), id)
    const replayed = await garbageShare(keeper, object, { ...object.manifest.records[1].value })
    await expect(replayed.commit(object.manifest)).rejects.toMatchObject({ reason: 'not-allowed' })

    await commitShare(
      keeper.operations.lasting,
      object,
      await garbageShare(keeper, object, { ...victim.parts.network.me, slot: 0 }),
      object.rowsOf([0]).get(0)
    )
    await exchange(
      startRound({ transport: keeper.parts.network.transport, signal: AbortSignal.timeout(60_000) }),
      keeper.parts.network.roster,
      object.manifest
    )
    expect(await outcomes()).toEqual(['lied', 'lost', 'ok', 'ok', 'ok'])
    expect(await bannedIn(swarm)).toEqual([])
    expect((await owner.repair(id)).failed).toEqual([])
    expect(await outcomes()).toEqual(Array(5).fill('ok'))
  })

  it('by a keeper who signs every slot over to itself, and no holder drops its share for that', async () => {
    const { swarm, owner, id, holders, spares } = await stored()
    const keeper = swarm.peer(spares[0])
    await owner.addKeeper(keeper.id, id)
    const object = await keptObject(keeper, locatorOf(id))
    for (const slot of range(5))
      await commitShare(
        keeper.operations.lasting,
        object,
        await garbageShare(keeper, object, { ...keeper.parts.network.me, slot }),
        object.rowsOf([slot]).get(slot)
      )
    await exchange(
      startRound({ transport: keeper.parts.network.transport, signal: AbortSignal.timeout(60_000) }),
      keeper.parts.network.roster,
      object.manifest,
      holders
    )

    for (const holder of holders) await swarm.peer(holder).parts.chores.reconcile.run()
    expect(holders.map(holder => sharesAt(swarm.peer(holder), id).length)).toEqual([1, 1, 1, 1, 1])
    expect(await bannedIn(swarm)).toEqual([])
  })

  it('by a removed keeper, whose orders, uploads and records no longer count', async () => {
    const { swarm, owner, id, holders, spares, outcomes } = await stored()
    const [keeper, other] = spares.map(spare => swarm.peer(spare))
    await owner.addKeeper(keeper.id, id)
    const object = await keptObject(keeper, locatorOf(id))
    const context = keeper.operations.lasting
    const pull = async () =>
      await converse(context.transport, holders[1], HELP, context.signal, async channel => {
        await channel.send(helpRequest, {
          order: ordersFor(context, object, [{ slot: 1, mix: identity(3) }], 0, keeper.id)[0].order
        })
        return await channel.receiveBulk()
      })
    expect((await pull()).length).toBeGreaterThan(0)
    await owner.removeKeeper(keeper.id, id)

    await expect(pull()).rejects.toMatchObject({ reason: 'not-allowed' })
    expect((await keeper.keepers()).keeping).toEqual([])
    // A peer that holds nothing of the object has not heard of the removal.
    await commitShare(
      context,
      object,
      await garbageShare(keeper, object, { ...other.parts.network.me, slot: 0 }),
      object.rowsOf([0]).get(0)
    )
    await exchange(startRound(context), context.network.roster, object.manifest)
    await expect.poll(() => sharesAt(other, id)).toEqual([])
    expect(await outcomes()).toEqual(Array(5).fill('ok'))

    // It knows the tag key, so it is never a newcomer.
    await swarm.stop(other.id, holders[4])
    expect((await owner.repair(id, { now: true })).repaired).toMatchObject([{ peer: owner.id }])
    expect(reportsIn(swarm)).toEqual([])
  })

  it('by an owner who hands three honest keepers bad tags', async () => {
    const swarm = await startSwarm({ peers: 9 })
    // A keeper's pass would rebuild the bad slot before the others have audited it.
    for (const peer of swarm.running) await peer.parts.chores.keep.stop()
    const context = swarm.peer(0).operations.lasting
    const code = chooseCode(CODE, 6)
    const groups = [1, 2, 3, 4, 5].map(index => swarm.peer(index).parts.network.me)
    const uploads = await Promise.all(
      groups.map((group, slot) => SlotUpload.open(context, slot, group, { alpha: code.spec.alpha, expectedBytes: 0 }))
    )
    const entry = await writeObject(
      context,
      { name: 'frame', code, allocation: [1, 1, 1, 1, 1], holders: groups },
      asSource(bytes).entries(),
      async pieces => {
        await Promise.all(
          uploads.map(upload =>
            upload.push(upload.slot === 4 ? pieces[4].fill(0, pieces[4].length - 100) : pieces[upload.slot])
          )
        )
      }
    )
    await Promise.all(uploads.map(upload => upload.commit(entry.manifest)))
    await context.catalogue.add(entry)
    await swarm.peer(0).parts.chores.followUp.stop()

    for (const keeper of [6, 7, 8]) await swarm.peer(0).addKeeper(swarm.ids[keeper], formatContentId(entry.note.id))
    for (const keeper of [6, 7, 8]) expect((await swarm.peer(keeper).audit()).objects[0].slots[4].outcome).toBe('lied')
    await expect.poll(() => reportsIn(swarm).length).toBe(3 * 9)
    expect(await bannedIn(swarm)).toEqual([])
  })
})

describe('an audit catches', () => {
  it.each(['pollute', 'drop', 'replay'])('a holder that plays %s, and its slot is repaired away', async kind => {
    const { swarm, owner, id, holders, outcomes } = await stored(7)
    await swarm.fault(holders[3], kind)

    expect((await owner.audit(id)).objects[0]).toMatchObject({ health: 'degraded', slots: { 3: { outcome: 'lied' } } })
    expect((await owner.list())[0].health).toBe('degraded')
    expect(await bannedIn(swarm)).toEqual([holders[3]])
    expect((await owner.repair(id)).repaired).toMatchObject([{ slot: 3 }])
    expect(await outcomes()).toEqual(Array(5).fill('ok'))
  })

  // Chen et al., Appendix B: a holder keeps its old share, is given a new one, and answers with the old.
  it('a holder that replays an older generation of its own slot', async () => {
    const { swarm, owner, id, holders, outcomes } = await stored(6)
    const [old] = shareFiles(swarm.repo(holders[2]))
    const hideout = join(swarm.repo(0), 'shares')
    copyFileSync(old, join(hideout, basename(old)))
    await loseShare(swarm.peer(holders[2]), id)
    expect((await owner.repair(id)).repaired).toMatchObject([{ slot: 2, peer: holders[2] }])

    await swarm.fault(holders[2], 'replay')
    expect(await outcomes()).toEqual(['ok', 'ok', 'lied', 'ok', 'ok'])
  })
})
