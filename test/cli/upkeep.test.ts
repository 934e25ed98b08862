import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { runPeer, startDevnet, weft, weftJson } from '../support/cli.ts'
import { digest, MiB, sampleBytes, shareFiles } from '../support/data.ts'

describe('upkeep in a devnet', () => {
  const bytes = sampleBytes(2 * MiB)
  const OWNER = 1
  let devnet, id, friend, key

  const slots = async (who = 0) => JSON.parse((await weft(devnet.repo(who), ['status', id, '--json'])).stdout).slots
  const victim = async () => (await slots()).find(({ peer }) => devnet.index(peer) > OWNER && peer !== friend)
  const healed = async slot =>
    await expect
      .poll(async () => (await slots())[slot.slot], { interval: 500 })
      .toMatchObject({ generation: slot.generation + 1, outcome: 'ok' })

  beforeAll(async () => {
    devnet = await startDevnet(9)
    writeFileSync(join(devnet.dir, 'ledger.db'), bytes)
    const stored = await weftJson(devnet.repo(OWNER), ['put', join(devnet.dir, 'ledger.db'), '-n', '4', '-k', '2'])
    id = stored.id
    friend = devnet.others(stored.holders).at(-1)
    key = (await weft(devnet.repo(OWNER), ['key', 'export'])).stdout
  })
  afterAll(async () => {
    await devnet.close()
  })

  it('audits, waits out the grace period, and then heals unasked', async () => {
    const repo = devnet.repo(OWNER)
    expect(await weftJson(repo, ['audit'])).toMatchObject({ objects: [{ id, health: 'healthy' }] })
    const dead = await victim()
    await devnet.kill(dead.peer)
    expect((await weftJson(repo, ['audit', id, '--full'], 3)).objects[0].slots[dead.slot].outcome).toBe('offline')
    expect((await weft(repo, ['repair'])).stderr).toContain('Add --now')

    await weftJson(repo, ['config', 'set', 'grace', '2s'])
    await healed(dead)
  })

  it('is done by a named keeper while the owner is off', async () => {
    await weftJson(devnet.repo(OWNER), ['keeper', 'add', friend])
    await weftJson(devnet.repo(friend), ['config', 'set', 'grace', '2s'])
    const dead = await victim()
    await devnet.kill(OWNER)
    await devnet.kill(dead.peer)
    await healed(dead)
    await weftJson(devnet.repo(friend), ['config', 'set', 'grace', '24h'])
  })

  it('is taken up again from the recovery key alone', async () => {
    const repo = join(devnet.dir, 'recovered')
    rmSync(devnet.repo(OWNER), { recursive: true })
    writeFileSync(join(devnet.dir, 'key.txt'), `\ufeff# my Weft key\r\n${key.trim()}\r\n`, 'utf16le')
    const { invite } = await weftJson(devnet.repo(0), ['swarm', 'invite'])
    await weftJson(repo, ['join', invite, '--recover', join(devnet.dir, 'key.txt'), '--listen', '/ip4/127.0.0.1/tcp/0'])

    expect((await weftJson(repo, ['ls'])).objects).toMatchObject([
      { id, name: 'ledger.db', size: bytes.length, health: 'healthy' }
    ])
    const running = await runPeer(repo)
    try {
      await weftJson(repo, ['get', id, '-o', join(devnet.dir, 'back')])
      expect(digest(readFileSync(join(devnet.dir, 'back')))).toBe(digest(bytes))
      const dead = await victim()
      await devnet.kill(dead.peer)
      expect((await weftJson(repo, ['repair', id, '--now'])).repaired).toMatchObject([
        { id, slot: dead.slot, path: 'direct' }
      ])
      await weftJson(repo, ['audit', id])

      const leaver = await victim()
      expect(await weftJson(devnet.repo(leaver.peer), ['leave'])).toMatchObject({ handedOn: 1, remaining: 0 })
      const holders = (await slots()).map(({ peer }) => peer).filter(peer => devnet.index(peer) >= 0)
      await weftJson(repo, ['rm', id])
      expect(holders.flatMap(peer => shareFiles(devnet.repo(peer)))).toEqual([])
      expect((await weftJson(repo, ['ls'])).objects).toEqual([])
    } finally {
      await running.stop()
    }
  })
})
