import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { runningPeer } from '../../node/peer/connect.ts'
import { repoPaths } from '../../node/repo/paths.ts'
import { launch, startDevnet, weft, weftJson } from '../support/cli.ts'
import { digest, MiB, sampleBytes, shareFiles } from '../support/data.ts'

describe('processes that are killed', () => {
  const bytes = sampleBytes(2 * MiB)
  let devnet, kept

  const incoming = () =>
    devnet.peers.filter(({ repo }) => shareFiles(repo).some(path => path.includes(join('shares', 'incoming'))))
  const usedBytes = async () =>
    await Promise.all(
      devnet.peers.map(async ({ repo }) => (await (await runningPeer(repoPaths(repo))).status()).usedBytes)
    )

  /** A `put` from stdin that has reached all three holders, and is waiting for more. */
  async function halfway(seed) {
    const put = launch(['--repo', devnet.repo(0), 'put', '-', '--json'], { input: null })
    put.child.stdin.write(sampleBytes(6 * MiB, seed))
    await expect.poll(incoming).toHaveLength(3)
    return put
  }

  beforeAll(async () => {
    devnet = await startDevnet(4)
    kept = (await weft(devnet.repo(0), ['put', '-'], { input: bytes })).stdout.trim()
  })
  afterAll(async () => {
    await devnet.close()
  })

  it('give the space back when it is the client, halfway through an upload', async () => {
    const before = await usedBytes()
    const put = await halfway('client')
    expect((await weftJson(devnet.repo(0), ['status'])).online).toBe(true)
    await put.stop('SIGKILL')

    await expect.poll(incoming).toEqual([])
    expect(await usedBytes()).toEqual(before)
  })

  it('do not stop a put when it is a holder, whose temporary file goes at its restart', async () => {
    const put = await halfway('holder')
    await devnet.kill(2)
    put.child.stdin.end()
    const { id, holders } = JSON.parse((await put.done).stdout)

    expect(holders).not.toContain(devnet.peers[2].peer)
    expect(digest((await weft(devnet.repo(1), ['get', id, '-o', '-'])).bytes)).toBe(
      digest(sampleBytes(6 * MiB, 'holder'))
    )
    expect(incoming()).toHaveLength(1)
    await devnet.restart(2)
    expect(incoming()).toEqual([])
  })

  it('lose nothing acknowledged when it is all of them at once', async () => {
    const put = await halfway('all')
    await Promise.all([0, 1, 2, 3].map(index => devnet.kill(index)))
    put.child.stdin.end()
    expect(JSON.parse((await put.done).stdout).error.code).toBe('peer-gone')
    await Promise.all([0, 1, 2, 3].map(index => devnet.restart(index)))

    expect(incoming()).toEqual([])
    await expect.poll(async () => (await weft(devnet.repo(0), ['audit', '--full'])).code, { interval: 500 }).toBe(0)
    expect((await weftJson(devnet.repo(0), ['ls'])).objects).toHaveLength(2)
    expect(digest((await weft(devnet.repo(3), ['get', kept, '-o', '-'])).bytes)).toBe(digest(bytes))
  })
})
