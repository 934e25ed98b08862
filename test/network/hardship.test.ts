import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { digest, MiB, sampleBytes, shareFiles } from '../support/data.ts'
import { makeInternet } from './namespaces.ts'

/** Enough to outlast every limit on silence twice over. Set WEFT_SLOW_MB=20 for a longer run. */
const SLOW_MB = Number(process.env.WEFT_SLOW_MB ?? 4)

async function swarmOf(machines) {
  await machines[0].weft(['swarm', 'create', 'street'])
  await machines[0].run()
  await Promise.all(
    machines.slice(1).map(async machine => {
      await machine.weft(['join', (await machines[0].weft(['swarm', 'invite'])).invite])
      await machine.run()
    })
  )
  await expect.poll(async () => (await machines[0].weft(['status'])).peersOnline).toBe(machines.length - 1)
}

describe('a 1 Mbit/s uplink', () => {
  it(
    'finishes a put however long it takes, with no holder given up',
    async () => {
      const net = makeInternet()
      const [owner, ...holders] = [10, 11, 12, 13].map(number => net.publicHost(`h${number}`, number))
      await swarmOf([owner, ...holders])
      owner.shell('tc qdisc add dev eth0 root tbf rate 1mbit burst 32kbit latency 400ms')
      const bytes = sampleBytes(SLOW_MB * 1_000_000)
      writeFileSync(join(net.dir, 'file'), bytes)
      const { id } = await owner.weft(['put', join(net.dir, 'file')])

      expect((await holders[0].weft(['status', id])).slots.map(slot => slot.generation)).toEqual([0, 0, 0])
      await holders[0].weft(['get', id, '-o', join(net.dir, 'back')])
      expect(digest(readFileSync(join(net.dir, 'back')))).toBe(digest(bytes))
    },
    60_000 * SLOW_MB
  )
})

describe('a disk that fills', () => {
  it('refuses and says so, still deletes, and stores again without a restart', async () => {
    const net = makeInternet()
    const [owner, holder] = [net.publicHost('owner', 10), net.publicHost('holder', 11)]
    holder.giveDisk('16m')
    await swarmOf([owner, holder])
    const put = async (seed, code?) => {
      writeFileSync(join(net.dir, seed), sampleBytes(2 * MiB, seed))
      return await owner.weft(['put', join(net.dir, seed)], code)
    }
    const [theirs, own] = [await put('first'), await holder.weft(['put', join(net.dir, 'first')])]
    const fill = () =>
      expect(() => writeFileSync(join(holder.repo, 'ballast'), new Uint8Array(16 * MiB))).toThrow('ENOSPC')

    fill()
    expect((await put('second', 1)).error).toMatchObject({ code: 'no-space' })
    await holder.weft(['rm', own.id])
    expect(await owner.weft(['rm', theirs.id])).toMatchObject({ pending: [] })
    expect((await owner.weft(['bin', 'empty', '--yes'])).freedBytes).toBeGreaterThan(4 * MiB)
    expect((await holder.weft(['bin', 'empty', '--yes'])).freedBytes).toBeGreaterThan(4 * MiB)
    expect(shareFiles(holder.repo)).toEqual([])

    rmSync(join(holder.repo, 'ballast'))
    await owner.weft(['audit', (await put('second')).id, '--full'])
    await holder.weft(['put', join(net.dir, 'second')])
  })
})

describe('a machine with IPv6 switched off', () => {
  it('says so, and is reached over IPv4 behind three addresses that drop every packet', async () => {
    const net = makeInternet()
    const [first, second] = [net.publicHost('first', 10), net.publicHost('second', 11)]
    first.shell('sysctl -qw net.ipv6.conf.all.disable_ipv6=1')
    first.shell('iptables -A INPUT -p tcp --dport 5001:5003 -j DROP')
    await first.weft(['swarm', 'create', 'plain'])
    await first.weft(['config', 'set', 'listen', '/ip6/::1/tcp/4747,/ip4/0.0.0.0/tcp/4747'])
    await first.weft([
      'config',
      'set',
      'announce',
      [5001, 5002, 5003].map(port => `/ip4/203.0.113.10/tcp/${port}`).join()
    ])
    await first.run()
    await second.weft(['join', (await first.weft(['swarm', 'invite'])).invite])

    expect((await second.weft(['status'])).peersOnline).toBe(1)
    expect((await first.weft(['status'])).problems.join()).toContain('Cannot listen on port 4747 of ::1')
  })
})
