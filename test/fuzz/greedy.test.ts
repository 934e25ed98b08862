import { afterAll, afterEach, expect, it, onTestFinished, vi } from 'vitest'
import { startRound } from '../../node/swarm/streams/transport.ts'
import { tellKeeper } from '../../node/objects/catalogue/keepers.ts'
import { range } from '../../protocols/coding/subsets.ts'
import { fromCbor } from '../../protocols/format/cbor.ts'
import { HELP } from '../../protocols/wire/help.ts'
import { OFFER, offerAnswer, offerRequest } from '../../protocols/wire/offer.ts'
import { done } from '../../protocols/wire/protocol.ts'
import { READ } from '../../protocols/wire/read.ts'
import { STORE, storeRequest, storeStep } from '../../protocols/wire/store.ts'
import { MiB, sampleBytes } from '../support/data.ts'
import { loseShare } from '../support/objects.ts'
import { startSwarm } from '../support/swarm.ts'
import { conversationsIn } from './conversations.ts'
import { message, Rig, wireOf } from './rig.ts'

const rig = await Rig.start()
const { honest, target, hostile } = rig
const { conversations, pull } = await conversationsIn(rig, sampleBytes(200_000))
const held = []

function letGo() {
  for (const { channel, stopPulses } of held.splice(0)) {
    stopPulses()
    channel.abort(new Error('done'))
  }
}

afterEach(async () => {
  letGo()
  vi.restoreAllMocks()
  await rig.expectClean()
})
afterAll(async () => {
  await rig.swarm.close()
})

/** Says this much, and then only that it is still at work. */
async function stall(id, frames) {
  const { channel } = await rig.open(id, wireOf(frames))
  held.push({ channel, stopPulses: channel.keepAlive() })
  return channel
}

function configure(peer, changes) {
  const { settings } = peer.parts
  const before = settings.config
  settings.config = { ...before, ...changes }
  onTestFinished(() => {
    settings.config = before
  })
}

async function offered() {
  const { answers } = await rig.say(
    OFFER.id,
    wireOf([message(offerRequest, { owner: hostile.parts.network.me.member })])
  )
  return fromCbor(offerAnswer, answers[0].bytes, 'offer').freeBytes
}

it('serves others while one member stalls every stream that it may open', async () => {
  const [opening, request] = conversations[READ.id][0]
  // The first few ask for more than the stream's window, and take none of it.
  const framesFor = (id, i) =>
    id === READ.id && i < 4 ? [opening, ...new Array(100).fill(request)] : conversations[id][0].slice(0, -1)
  let allowed = 0
  for (const { id, streamsPerAccount } of rig.protocols.values()) {
    await Promise.all(range(streamsPerAccount).map(i => stall(id, framesFor(id, i))))
    allowed += streamsPerAccount
    await expect.poll(() => rig.serving, { interval: 5 }).toBe(allowed)
    // Where the allowance is all that one connection may carry, libp2p refuses first.
    const { ending } = await rig.say(id, wireOf(conversations[id][0])).catch(() => ({ ending: 'reset' }))
    expect(ending, id).toBe(id === STORE.id ? 'reset' : 'busy')
  }

  await rig.expectService()
  expect(rig.serving).toBe(allowed)
})

it('keeps room for others when one member claims all that it is offered, on a disk smaller than the capacity', async () => {
  vi.spyOn(target.parts.holder.holdings.store, 'diskFreeBytes').mockResolvedValue(100 * MiB)
  await (await stall(STORE.id, [message(storeRequest, { alpha: 2, expectedBytes: await offered() })])).receive(done)

  expect((await rig.say(STORE.id, wireOf([message(storeRequest, { alpha: 2, expectedBytes: 1 })]))).ending).toBe(
    'over-quota'
  )
  await rig.expectService()
})

it("rebuilds for others while one member's pulls wait on the same helpers", async () => {
  const { id } = await honest.put(sampleBytes(3000))
  await loseShare(target, id)
  // The hostile member's own peer takes the requests of its pulls, and never answers them.
  const { holdings } = hostile.parts.holder
  const { withShare } = holdings
  const stuck = Promise.withResolvers()
  vi.spyOn(holdings, 'withShare').mockImplementation(
    async (name, use) =>
      await (name.owner === hostile.parts.network.me.member ? stuck.promise : withShare.call(holdings, name, use))
  )
  const [request] = conversations[STORE.id][1]
  const step = message(storeStep, {
    ...pull,
    helpers: new Array(16).fill(pull.helpers[1]),
    combine: [new Uint8Array(16), new Uint8Array(16)]
  })
  const endings = []
  for (const _ of range(HELP.streamsPerAccount / 16)) {
    const channel = await stall(STORE.id, [request, step])
    await channel.receive(done)
    channel.next().catch(({ reason }) => endings.push(reason))
  }

  try {
    expect(await honest.repair(id, { now: true })).toMatchObject({
      repaired: [{ peer: target.id, path: 'direct' }],
      failed: []
    })
    expect(endings).toEqual(['busy', 'busy'])
  } finally {
    stuck.resolve()
  }
})

it('leaves a failed repair to wait however often a member asks, but tries once for a holder that is leaving', async () => {
  const swarm = await startSwarm({ libp2p: true, peers: 3 })
  const [owner, loser, asker] = swarm.running
  const { id } = await owner.put(sampleBytes(4000))
  configure(loser, { holding: false })
  await loseShare(loser, id)
  async function failuresAfterAsking() {
    expect(await tellKeeper(startRound(asker.operations.lasting), owner.id, { kind: 'attend' })).toBe(true)
    await owner.parts.chores.keep.run()
    return swarm.logs[0].filter(line => line.includes('could not repair')).length
  }
  await failuresAfterAsking()
  const failures = await failuresAfterAsking()

  expect(failures).toBeGreaterThan(0)
  expect([await failuresAfterAsking(), await failuresAfterAsking()]).toEqual([failures, failures])
  configure(asker, { holding: false })
  expect([await failuresAfterAsking(), await failuresAfterAsking()]).toEqual([failures + 1, failures + 1])
})
