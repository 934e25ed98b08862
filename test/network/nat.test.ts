import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { digest, sampleBytes, shareFiles } from '../support/data.ts'
import { makeInternet } from './namespaces.ts'

const POLL = { interval: 500 }

describe('peers behind different NATs', () => {
  it('join through one reachable member, and move 50 MB each way across its relay', async () => {
    const net = makeInternet()
    const [hub, holder, owner] = [net.publicHost('hub', 10), net.homeHost('holder', 21), net.homeHost('owner', 22)]
    await hub.weft(['swarm', 'create', 'street', '--capacity', '0'])
    await hub.run()
    const holderId = (
      await holder.weft(['join', (await hub.weft(['swarm', 'invite'])).invite, '--listen', '/ip4/0.0.0.0/tcp/4747'])
    ).peer
    const holding = await holder.run()
    await expect
      .poll(() => holder.weft(['status']), POLL)
      .toMatchObject({ reachable: 'relayed', advice: expect.stringContaining('Forward TCP port 4747') })
    await owner.weft(['join', (await hub.weft(['swarm', 'invite'])).invite, '--capacity', '0'])

    // The owner runs no peer of its own: each command starts one.
    const bytes = sampleBytes(50_000_000)
    writeFileSync(join(net.dir, 'file'), bytes)
    const { id, holders } = await owner.weft(['put', join(net.dir, 'file')])
    await owner.weft(['get', id, '-o', join(net.dir, 'back')])

    expect(holders).toEqual([holderId])
    expect(digest(readFileSync(join(net.dir, 'back')))).toBe(digest(bytes))
    expect(shareFiles(hub.repo)).toEqual([])
    const relayed = await hub.weft(['status'])
    expect(relayed.reachable).toBe('direct')
    expect(Math.min(relayed.bytesIn, relayed.bytesOut)).toBeGreaterThan(2 * bytes.length)

    // With the port forwarded as advised, it is found at its router's address, and needs no relay.
    holder.forward(4747)
    await holding.stop()
    await holder.run()
    await expect
      .poll(() => holder.weft(['status']), POLL)
      .toMatchObject({
        reachable: 'direct',
        advice: null,
        addresses: expect.arrayContaining(['/ip4/203.0.113.21/tcp/4747'])
      })
    await owner.weft(['get', id, '-o', join(net.dir, 'back'), '--force'])
    expect((await hub.weft(['status'])).bytesOut - relayed.bytesOut).toBeLessThan(1_000_000)
  })
})

describe('mDNS', () => {
  it('finds a member whose address has changed, once it is switched on', async () => {
    const net = makeInternet()
    const [first, second] = [net.publicHost('first', 10), net.publicHost('second', 11)]
    await first.weft(['swarm', 'create', 'lan', '--listen', '/ip4/0.0.0.0/tcp/4747'])
    await second.weft(['join', (await first.weft(['swarm', 'invite'])).invite])
    await first.weft(['config', 'set', 'listen', '/ip4/0.0.0.0/tcp/4848'])
    const running = await first.run()
    expect((await second.weft(['status'])).peersOnline).toBe(0)

    await running.stop()
    for (const machine of [first, second]) await machine.weft(['config', 'set', 'mdns', 'true']).then(machine.run)
    await expect.poll(async () => (await second.weft(['status'])).peersOnline, POLL).toBe(1)
  })
})
