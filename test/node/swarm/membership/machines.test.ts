import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { DAY_MS } from '../../../../node/base/units.ts'
import { LocalPeer } from '../../../../node/peer/peer.ts'
import { hostWith } from '../../../../node/peer/host.ts'
import { joinSwarmOn } from '../../../../node/peer/setup.ts'
import { readIdentity } from '../../../../node/repo/identity.ts'
import { repoPaths } from '../../../../node/repo/paths.ts'
import { toPasted } from '../../../../protocols/format/pasted.ts'
import { HOLDS_NOTHING, startCast } from '../../../support/cast.ts'
import { scratch } from '../../../support/data.ts'

const listen = ['/ip4/127.0.0.1/tcp/0']
const OTHERS = 'm2 m3 m4 m5 m6 m7 m8'

/** A hub whose clock can be stepped, and a member with one machine. */
async function member() {
  const cast = await startCast({ libp2p: true })
  const clock = { skew: 0 }
  await cast.join('hub', { now: () => Date.now() + clock.skew })
  await cast.join('m1', HOLDS_NOTHING)
  const hub = cast.peer('hub')
  const recoveryKey = toPasted('key', (await readIdentity(cast.peer('m1').parts.paths)).recoveryKey)
  const recover = async (repo = join(scratch(), 'repo'), replace?) =>
    await joinSwarmOn(hostWith({ now: () => Date.now() + clock.skew }), await hub.contact(), {
      repo,
      listen,
      recoveryKey,
      replace
    })
  const listed = async () => (await hub.peers()).map(({ peer }) => peer).sort()
  return { cast, clock, hub, recover, listed }
}

it('a ninth machine is refused while eight are in use, and recovers everything once they are long dead', async () => {
  const { cast, clock, recover, listed } = await member()
  const { id } = await cast.peer('m1').put(Buffer.from('thesis'), { name: 'thesis' })
  for (const name of OTHERS.split(' ')) {
    await cast.join(name, { as: 'm1', ...HOLDS_NOTHING })
    await cast.off(name)
  }
  const eight = await listed()
  const repo = join(scratch(), 'repo')

  clock.skew = 29 * DAY_MS
  await expect(recover(repo)).rejects.toMatchObject({
    code: 'refused',
    message: expect.stringContaining('8 other machines in use')
  })
  expect([eight.length, await listed(), existsSync(repoPaths(repo).identity)]).toEqual([8, eight, false])

  // The oldest card is that of the one machine that is still connected.
  clock.skew = 31 * DAY_MS
  const { peer: ninth } = await recover()
  expect(await listed()).toEqual([...eight.filter(peer => peer !== cast.id('m2')), ninth].sort())

  await cast.off('m1')
  await recover(repo, cast.id('m2'))
  await cast.swarm.start(cast.index('m2'))
  expect(cast.peer('m2').parts.network.gate.denial).toBe('retired')
  const recovered = await LocalPeer.start({ repo })
  onTestFinished(() => recovered.stop())
  expect((await recovered.list()).map(object => object.id)).toEqual([id])
  expect(Buffer.from(await (await recovered.get(id)).bytes()).toString()).toBe('thesis')
})

it('a recovery gets past eight machines in use by retiring one of them', async () => {
  const { cast, hub, recover, listed } = await member()
  for (const name of OTHERS.split(' ')) {
    await cast.join(name, { as: 'm1', ...HOLDS_NOTHING })
    await cast.off(name)
  }
  const [eight, repo] = [await listed(), join(scratch(), 'repo')]
  await expect(recover(repo)).rejects.toThrow(/m8.*--replace/s)
  await expect(recover(repo, 'm9')).rejects.toThrow('No machine of yours')

  const { peer } = await recover(repo, 'm8')
  expect(await listed()).toEqual([...eight.filter(each => each !== cast.id('m8')), peer].sort())
  const [{ value }] = hub.parts.network.roster.retirementsOf(cast.peer('m1').parts.network.me.member)
  expect(value.staying.map(({ warrant }) => warrant.value.peer).sort()).toEqual(await listed())
})

it('recoveries that were only tried out give way to each other, and never to the cost of a machine that is off', async () => {
  const { cast, recover, listed } = await member()
  await cast.off('m1')
  const drills = []
  for (let i = 0; i < 9; i++) drills.push(await recover())

  expect(drills.map(({ peersOnline }) => peersOnline)).toEqual(new Array(9).fill(1))
  expect(await listed()).toEqual([cast.id('m1'), ...drills.slice(2).map(({ peer }) => peer)].sort())
})
