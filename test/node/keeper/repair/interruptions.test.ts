import { describe, expect, it } from 'vitest'
import { startRound } from '../../../../node/swarm/streams/transport.ts'
import { rebuildDecoded } from '../../../../node/objects/place/rebuild-decoded.ts'
import { exchange } from '../../../../node/swarm/services/exchange.ts'
import { GF256 } from '../../../../protocols/coding/field.ts'
import { rank } from '../../../../protocols/coding/matrix.ts'
import { range, subsets } from '../../../../protocols/coding/subsets.ts'
import { HELP } from '../../../../protocols/wire/help.ts'
import { PLACEMENT } from '../../../../protocols/wire/placement.ts'
import { STORE } from '../../../../protocols/wire/store.ts'
import { digest, sampleBytes, shareFiles } from '../../../support/data.ts'
import { allShares, keptObject, loseShare, reportsIn, sharesAt } from '../../../support/objects.ts'
import { startSwarm } from '../../../support/swarm.ts'

/** Several segments, so that a transfer has steps to be cut at. */
const bytes = sampleBytes(2_500_000)
const small = sampleBytes(200_000)

/** Cuts a peer off at its nth send on some protocols, before anything more of it can reach the others. */
class Tripwire {
  #armed

  arm(swarm, suspects, protocols, sends) {
    this.#armed = { swarm, suspects, protocols, sends }
    this.stopped = undefined
  }

  transport = index => plain => {
    const watch = (channel, protocol) => {
      channel.pacers.push(() => {
        const armed = this.#armed
        if (
          armed?.suspects.includes(armed.swarm.ids[index]) !== true ||
          !armed.protocols.includes(protocol) ||
          --armed.sends > 0
        )
          return undefined
        this.#armed = undefined
        armed.swarm.sever(index)
        this.stopped = armed.swarm.stop(index)
        return Promise.reject(new Error('killed'))
      })
      return channel
    }
    return {
      open: async (peer, protocol, signal) => watch(await plain.open(peer, protocol, signal), protocol),
      handle: (protocol, handler) =>
        plain.handle(protocol, (channel, caller) => handler(watch(channel, protocol), caller))
    }
  }

  disarm() {
    this.#armed = undefined
  }
}

async function expectWhole(swarm, id) {
  const owner = swarm.peer(0)
  expect((await owner.repair(id, { now: true })).failed).toEqual([])
  expect((await owner.audit(id, { full: true })).objects[0].health).toBe('healthy')
  await expect
    .poll(async () => {
      await Promise.all(swarm.running.map(peer => peer.parts.chores.reconcile.run()))
      return swarm.ids.flatMap(each => shareFiles(swarm.repo(each))).filter(path => !path.endsWith('.manifest')).length
    })
    .toBe(5)
  expect(reportsIn(swarm)).toEqual([])
}

describe('a repair that is interrupted', () => {
  it.each([
    ['keeper', [STORE, PLACEMENT], 6],
    ['newcomer', [STORE, HELP], 9],
    ['helper', [HELP], 6]
  ])(
    'by the death of the %s at any step loses nothing, blames nobody and leaves no share behind',
    async (role, protocols, steps) => {
      const tripwire = new Tripwire()
      const swarm = await startSwarm({ peers: 0 })
      for (const index of range(7)) await swarm.add({ transport: tripwire.transport(index) })
      const { id } = await swarm.peer(0).put(bytes, { n: 5 })

      for (let step = 1; step <= steps; step++) {
        await swarm.peer(0).parts.chores.keep.stop()
        const holders = (await swarm.peer(0).objectStatus(id)).slots.map(slot => slot.peer)
        await loseShare(swarm.peer(holders[0]), id)
        tripwire.arm(
          swarm,
          { keeper: [swarm.ids[0]], newcomer: swarm.others([swarm.ids[0], ...holders]), helper: [holders[1]] }[role],
          protocols,
          step
        )
        const outcome = await swarm
          .peer(0)
          .repair(id)
          .then(
            result => result.repaired.length,
            error => error.code
          )
        tripwire.disarm()

        expect(tripwire.stopped, `step ${step} was never reached`).toBeDefined()
        expect(outcome).toBe(role === 'keeper' ? 'peer-gone' : 1)
        await tripwire.stopped
        await swarm.startAll()
        await expectWhole(swarm, id)
      }
      expect(digest(await (await swarm.peer(3).get(id, { checkAll: true })).bytes())).toBe(digest(bytes))
    }
  )
})

describe('two keepers at once', () => {
  it('end up with one placement, on distinct members, in which any k slots decode', async () => {
    const swarm = await startSwarm({ peers: 8 })
    // A share on a keeper would never release its spare.
    const [owner, keeper] = [swarm.peer(0), await swarm.add({ settings: { holding: false } })]
    await owner.addKeeper(keeper.id)
    const { id } = await owner.put(small, { n: 5 })

    for (const round of range(5)) {
      const { slots } = await owner.objectStatus(id)
      for (const slot of [round, (round + 2) % 5]) await loseShare(swarm.peer(slots[slot].peer), id)
      await Promise.all([owner.repair(id), keeper.repair()])

      await expectWhole(swarm, id)
      const object = await keptObject(owner, id)
      expect(new Set(object.manifest.records.map(record => record.value.member)).size).toBe(5)
      for (const three of subsets(range(5), 3)) expect(rank(GF256, [...object.rowsOf(three).values()].flat())).toBe(8)
    }
  })

  it("tell a newcomer whose share lost to the other keeper's, though no holder names it any more", async () => {
    const swarm = await startSwarm({ peers: 8 })
    const owner = swarm.peer(0)
    const { id, holders } = await owner.put(small, { n: 5 })
    const first = await keptObject(owner, id)
    await loseShare(swarm.peer(holders[0]), id)
    const [{ peer: loser }] = (await owner.repair(id)).repaired
    await swarm.peer(loser).parts.chores.reconcile.run()

    // A rival repair, which began from the first placement and whose news reaches only the holders that it knows.
    const context = owner.operations.lasting
    const [winner] = swarm.others([owner.id, loser, ...holders])
    const rival = {
      ...context,
      catalogue: { learn: async manifest => manifest, get: key => context.catalogue.get(key) }
    }
    first.signedGenerations.set(0, 1)
    await rebuildDecoded(rival, first, [{ slot: 0, ...swarm.peer(winner).parts.network.me }], [1, 2, 3, 4], () => {})
    await exchange(startRound(context), context.network.roster, first.manifest)

    await owner.parts.chores.keep.run()
    await expect.poll(() => sharesAt(swarm.peer(loser), id)).toEqual([])
    expect(allShares(swarm, id)).toHaveLength(5)
  })
})

describe('an object deleted while holders were off', () => {
  it('stays deleted, though the owner is off when they return and a keeper never heard', async () => {
    const swarm = await startSwarm({ peers: 7 })
    const { id, holders } = await swarm.peer(0).put(small, { n: 5 })
    const [keeper] = swarm.others([swarm.ids[0], ...holders])
    await swarm.peer(0).addKeeper(keeper, id)
    await swarm.stop(keeper, ...holders.slice(0, 3))
    await swarm.peer(0).remove(id)
    await swarm.stop(0)

    for (const holder of holders.slice(0, 3)) await swarm.start(holder)
    expect(sharesAt(swarm.peer(holders[2]), id)).toHaveLength(1)
    await swarm.start(keeper)
    expect(await swarm.peer(keeper).repair(undefined, { now: true })).toMatchObject({ repaired: [], failed: [] })

    await expect.poll(() => allShares(swarm, id)).toEqual([])
    expect((await swarm.peer(keeper).keepers()).keeping).toEqual([])
    await expect(swarm.peer(keeper).get(id)).rejects.toMatchObject({ code: 'not-found' })
  })
})
