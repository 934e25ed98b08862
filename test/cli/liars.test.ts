import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { runningPeer } from '../../node/peer/connect.ts'
import { repoPaths } from '../../node/repo/paths.ts'
import { startDevnet, weft, weftJson } from '../support/cli.ts'
import { digest, MiB, sampleBytes } from '../support/data.ts'

describe('a liar in a devnet of 8 processes', () => {
  const bytes = sampleBytes(3 * MiB)
  const OWNERS = [0, 1, 2]
  const CODE = ['-n', '7', '-k', '2']
  let devnet, stored, liar, reader, away

  const standing = async who =>
    (await (await runningPeer(repoPaths(devnet.repo(who)))).peers()).find(({ peer }) => peer === liar).standing
  const standings = async whos => await Promise.all(whos.map(standing))

  beforeAll(async () => {
    devnet = await startDevnet(8)
    writeFileSync(join(devnet.dir, 'file'), bytes)
    stored = await Promise.all(
      OWNERS.map(owner =>
        weftJson(devnet.repo(owner), [
          'put',
          join(devnet.dir, 'file'),
          ...CODE,
          ...(owner === 1 ? ['--hash-table'] : [])
        ])
      )
    )
    const bystanders = devnet.peers.slice(3).map(({ peer }) => peer)
    liar = bystanders.find(peer => stored.every(({ holders }) => holders.includes(peer)))
    ;[reader, away] = bystanders.filter(peer => peer !== liar)
  })
  afterAll(async () => {
    await devnet.close()
  })

  it('is named by a reader, suspected by all, and banned by the owner', async () => {
    for (const who of [1, 2, away]) await devnet.kill(who)
    await weftJson(devnet.repo(0), ['devnet', 'fault', devnet.index(liar), 'pollute', '--dir', devnet.dir])
    const out = join(devnet.dir, 'out')
    const read = await weft(devnet.repo(reader), ['get', stored[0].id, '--check-all', '-o', out])

    expect(digest(readFileSync(out))).toBe(digest(bytes))
    expect(read.stderr).toContain(`lied: ${liar} (found by mind)`)
    expect(read.stderr).toContain('Your data is right')
    const witnesses = devnet.others([liar, away]).slice(3)
    await expect.poll(() => standings([0, ...witnesses])).toEqual(['banned', ...witnesses.map(() => 'suspect')])
    expect((await weft(devnet.repo(0), ['peers'])).stdout).toContain('banned: caught by me')
  })

  it('is known to a peer that was off, even for one command', async () => {
    expect((await weftJson(devnet.repo(away), ['peers'])).peers.find(({ peer }) => peer === liar)).toMatchObject({
      online: true,
      standing: 'suspect'
    })
  })

  it('is banned by every peer once three owners have caught it', async () => {
    // The second owner reads with no peer running, and still votes before its command ends.
    expect(
      await weftJson(devnet.repo(1), ['get', stored[1].id, '--check-all', '-o', join(devnet.dir, 'out1')])
    ).toMatchObject({ liars: [liar], method: 'hash-table' })
    await Promise.all([1, 2, away].map(who => devnet.restart(who)))
    await weftJson(devnet.repo(reader), ['get', stored[2].id, '--check-all', '-o', join(devnet.dir, 'out2')])

    await expect.poll(() => standings(devnet.others([liar]))).toEqual(Array(7).fill('banned'))
    await weftJson(devnet.repo(reader), ['peers', 'pardon', liar])
    expect(await standings([reader, away])).toEqual(['good', 'banned'])
  })
})
