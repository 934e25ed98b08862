import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { afterEach, describe, expect, it, onTestFinished, vi } from 'vitest'
import { relayedAddress } from '../../../../node/swarm/membership/addresses.ts'
import { dialFirstToAnswer } from '../../../../node/swarm/connections/dial-race.ts'
import { range } from '../../../../protocols/coding/subsets.ts'
import { startSwarm } from '../../../support/swarm.ts'

const NEVER = new AbortController().signal
const transportsOf = peer => peer.parts.network.connections.node.services.internals.transportManager
const portOf = peer => Number(peer.parts.network.addresses.at(-1).split('/')[4])

afterEach(() => {
  vi.restoreAllMocks()
})

/** A port on 127.0.0.1 that takes connections. Unless `serve` says more, it never answers. */
async function listener(serve = socket => socket.resume()) {
  const sockets = []
  const server = createServer(socket => {
    sockets.push(socket.on('error', () => {}))
    serve(socket)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy()
    server.close()
  })
  return { address: `/ip4/127.0.0.1/tcp/${server.address().port}`, sockets }
}

describe('a peer whose first addresses are silent', () => {
  it('is reached at the next, and at that one first after a restart', async () => {
    const silent = await Promise.all(range(5).map(() => listener()))
    const swarm = await startSwarm({ libp2p: true, peers: 1 })
    const far = await swarm.add({ settings: { announce: silent.map(({ address }) => address) } })
    const good = `${far.parts.network.addresses[5]}/p2p/${far.id}`
    // It must not be the one to call.
    vi.spyOn(far.parts.network.mesh, 'reconnect').mockResolvedValue()
    await swarm.stop(0)

    const { mesh } = (await swarm.start(0)).parts.network
    await mesh.connect(far.id)
    expect(mesh.online()).toEqual([far.id])
    await expect
      .poll(() => silent.map(({ sockets }) => sockets.length > 0 && sockets[0].destroyed))
      .not.toContain(false)

    const dial = vi.spyOn(Object.getPrototypeOf(transportsOf(far)), 'dial')
    await swarm.stop(0)
    await swarm.start(0)
    expect(dial.mock.calls.map(([address]) => String(address)).find(address => address.endsWith(far.id))).toBe(good)
  })

  it('is given up, with every socket closed, if they all are', async () => {
    const silent = await Promise.all(range(3).map(() => listener()))
    const swarm = await startSwarm({ libp2p: true, peers: 2 })
    const controller = new AbortController()
    const addresses = silent.map(({ address }) => `${address}/p2p/${swarm.ids[1]}`)
    const dialling = dialFirstToAnswer(transportsOf(swarm.peer(0)), addresses, 200_000, controller.signal)

    await expect.poll(() => silent.map(({ sockets }) => sockets.length)).toEqual([1, 1, 1])
    controller.abort(new Error('enough'))
    await expect(dialling).rejects.toThrow('enough')
    await expect.poll(() => silent.map(({ sockets }) => sockets[0].destroyed)).toEqual([true, true, true])
  })
})

it('a peer that answers at several addresses together is asked to admit one connection', async () => {
  const swarm = await startSwarm({ libp2p: true, peers: 2 })
  const [near, far] = swarm.running
  const doors = await Promise.all(range(3).map(() => listener(() => {})))
  const admitted = []
  far.parts.network.connections.node.addEventListener('connection:open', ({ detail }) =>
    admitted.push(String(detail.remoteAddr))
  )
  const dialling = dialFirstToAnswer(
    transportsOf(near),
    doors.map(({ address }) => `${address}/p2p/${far.id}`),
    200_000,
    NEVER
  )

  await expect.poll(() => doors.map(({ sockets }) => sockets.length)).toEqual([1, 1, 1])
  const onward = doors.map(() => connect(portOf(far), '127.0.0.1').on('error', () => {}))
  await Promise.all(onward.map(socket => once(socket, 'connect')))
  const ports = onward.map(({ localPort }) => String(localPort))
  doors.forEach(({ sockets: [socket] }, i) => socket.pipe(onward[i]).pipe(socket))
  const connection = await dialling
  await expect.poll(() => doors.filter(({ sockets }) => !sockets[0].destroyed)).toHaveLength(1)
  expect(admitted.filter(address => ports.includes(address.split('/')[4]))).toHaveLength(1)
  expect(connection.status).toBe('open')
})

it('a relay carries 70 circuits from one member, and as many from a reader', async () => {
  const swarm = await startSwarm({ libp2p: true, peers: 7 })
  const [relay, member, ...targets] = swarm.running
  const reader = await swarm.add({ reader: true })
  for (const target of targets) await transportsOf(target).listen([multiaddr(relayedAddress(relay.id))])

  const warn = vi.spyOn(process, 'emitWarning')
  for (const caller of [member, reader]) {
    // Each circuit would otherwise set off a hole punch, which ends it.
    for (const peer of [caller, ...targets]) await peer.parts.network.connections.node.services.dcutr.stop()
    const circuits = []
    for (const i of range(70)) {
      const address = `${relayedAddress(relay.id)}/p2p/${targets[i % targets.length].id}`
      circuits.push(await dialFirstToAnswer(transportsOf(caller), [address], 60_000, NEVER))
    }
    expect(circuits.filter(({ direct, status }) => !direct && status === 'open')).toHaveLength(70)
    await Promise.all(circuits.map(circuit => circuit.close()))
  }
  expect(warn).not.toHaveBeenCalled()
})

describe('a listen address that cannot be had', () => {
  it('is named in the status and the log, while the other is used', async () => {
    const { address } = await listener()
    const swarm = await startSwarm({ libp2p: true, peers: 1, settings: { listen: [address, '/ip4/127.0.0.1/tcp/0'] } })
    const warning = `Cannot listen on port ${address.split('/')[4]} of 127.0.0.1: it is taken by another program`
    await swarm.add({ settings: {} })

    const { problems, addresses, peersOnline } = await swarm.peer(0).status()
    expect(problems).toEqual([expect.stringContaining(warning)])
    expect(swarm.logs[0].join()).toContain(warning)
    expect([addresses.length, addresses.includes(address), peersOnline]).toEqual([1, false, 1])
  })

  it('stops the start if there is no other', async () => {
    const { address } = await listener()
    const swarm = await startSwarm({ libp2p: true, peers: 1 })
    await expect(swarm.add({ settings: { listen: [address] } })).rejects.toMatchObject({ code: 'port-taken' })
  })
})
