import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, it } from 'vitest'
import { range } from '../../../protocols/coding/subsets.ts'
import { factIds, SYNC } from '../../../protocols/wire/sync.ts'
import { twoMachines } from './household.ts'

const knowsOfRetirement = (peer, laptop) => peer.parts.network.roster.isRetired(laptop.parts.network.me)

describe('a machine is retired although it has taken', () => {
  it('all the streams that it can get', async () => {
    const { cast, server, laptop, thief } = await twoMachines('A')
    for (const name of ['A', 'server']) await cast.peer(name).parts.network.spread()
    // A is then not the one to ask, as when the retiring machine runs for one command only.
    const { transport } = cast.peer('A').parts.network
    transport.open = () => Promise.reject(new Error('not now'))
    for (const _ of range(2 * SYNC.streamsPerAccount)) {
      const channel = await thief.transport.open(cast.id('A'), SYNC, thief.signal)
      await channel.send(factIds, { ids: new Uint8Array(0) }).catch(() => {})
      await channel.receive(factIds).catch(() => {})
    }
    await server.retireMachine('laptop', { key: cast.keyOf('server') })
    expect(knowsOfRetirement(cast.peer('A'), laptop)).toBe(true)
  })

  it('all the connections that it can get', async () => {
    const { cast, laptop } = await twoMachines('A', { libp2p: true })
    await cast.off('server')
    const address = multiaddr(`${cast.peer('A').parts.network.addresses[0]}/p2p/${cast.id('A')}`)
    const { transportManager } = laptop.parts.network.connections.node.services.internals
    const dial = () => transportManager.dial(address, { signal: AbortSignal.timeout(30_000) }).catch(() => {})
    for (let left = 100; left > 0 && (await dial()); left--);
    const server = await cast.swarm.start(cast.index('server')).then(() => cast.peer('server'))
    await server.retireMachine('laptop', { key: cast.keyOf('server') })
    expect(knowsOfRetirement(cast.peer('A'), laptop)).toBe(true)
  })
})
