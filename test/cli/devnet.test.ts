import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { isAlive, launch, startDevnet, weft, weftJson } from '../support/cli.ts'
import { digest, MiB, sampleBytes, scratch, shareFiles } from '../support/data.ts'

describe('a devnet of 12 processes', () => {
  const bytes = sampleBytes(64 * MiB)
  let devnet, stored, reader

  beforeAll(async () => {
    devnet = await startDevnet()
    writeFileSync(join(devnet.dir, 'big.bin'), bytes)
    stored = await weftJson(devnet.repo(0), ['put', join(devnet.dir, 'big.bin')])
    reader = devnet.repo(devnet.others(stored.holders)[1])
  })
  afterAll(async () => {
    await devnet?.close()
  })

  it('keeps 64 MiB in at most 2.35 times its size', async () => {
    const onDisk = devnet.peers
      .flatMap(({ repo }) => shareFiles(repo))
      .reduce((sum, path) => sum + statSync(path).blocks * 512, 0)
    expect(onDisk / bytes.length).toBeGreaterThan(50 / 22)
    expect(onDisk / bytes.length).toBeLessThan(2.35)
    expect(stored.storedBytes / onDisk).toBeCloseTo(1, 2)
    expect((await weftJson(devnet.repo(0), ['ls'])).objects).toMatchObject([
      { id: stored.id, name: 'big.bin', size: bytes.length, health: 'healthy' }
    ])
  })

  it('reads it, fetching at most 1.05 times its size, with five holders killed', async () => {
    for (const slot of [0, 2, 3, 7, 9]) await devnet.kill(stored.holders[slot])
    const out = join(scratch(), 'out')
    const before = (await weftJson(reader, ['status'])).bytesIn
    const read = await weftJson(reader, ['get', stored.id, '-o', out])
    const onTheWire = (await weftJson(reader, ['status'])).bytesIn - before

    expect(digest(readFileSync(out))).toBe(digest(bytes))
    expect(read).toMatchObject({ id: stored.id, size: bytes.length, liars: [], method: 'none' })
    expect(read.fetchedBytes).toBeGreaterThan(bytes.length)
    expect(onTheWire).toBeGreaterThan(read.fetchedBytes)
    expect(onTheWire / bytes.length).toBeLessThan(1.05)
    expect((await weftJson(reader, ['status', stored.id], 3)).health).toBe('degraded')
  })

  it('fails with six killed, says why, and leaves no partial file', async () => {
    await devnet.kill(stored.holders[4])
    const folder = scratch()
    const read = await weft(reader, ['get', stored.id], { cwd: folder })

    expect(read.code).toBe(1)
    expect(read.stderr).toContain('Only 4 of the 5 shares needed are reachable (6 holders are offline)')
    expect(readdirSync(folder)).toEqual([])
  })

  it('reads again once a killed holder is restarted', async () => {
    await devnet.restart(stored.holders[4])
    expect((await weft(reader, ['get', stored.id, '--range', '0-99', '-o', '-'])).bytes).toEqual(bytes.subarray(0, 100))
  })

  it('takes its peers with it, even when it is killed', async () => {
    await devnet.process.stop('SIGKILL')
    const ownPeers = devnet.peers.filter(({ peer }) => peer !== stored.holders[4])
    await expect.poll(() => ownPeers.filter(({ pid }) => isAlive(pid))).toEqual([])
  })
})

describe('the tour of `npm start`', () => {
  it('ends by itself off a terminal, and leaves no process or file behind', async () => {
    const folder = join(scratch(), 'my $files')
    mkdirSync(folder)
    const tour = launch(['devnet', '--tour'], { env: { TMPDIR: folder } })
    const devnetFile = () => readdirSync(folder).map(name => readFileSync(join(folder, name, 'devnet.json'), 'utf8'))
    await expect.poll(devnetFile, { timeout: 180_000 }).toHaveLength(1)
    const { peers } = JSON.parse(devnetFile()[0])
    const { code, stdout } = await tour.done

    expect(code).toBe(0)
    expect(stdout).toContain('The bytes are identical')
    expect(stdout).toMatch(/followed the same link, and saw the edit.*\n {2}weftlink1/)
    expect(stdout).toMatch(
      /Then peer (\d+) began to lie.*\n {2}It named peer \1 .* To 9 peers the liar is now suspect;\n.*it is banned/
    )
    expect(stdout).toMatch(/found the object degraded.\n.*moved 0.3\d times.*\n.*is healthy again/)
    expect(stdout, 'what it suggests can be pasted').toContain(`export WEFT_REPO='${peers[0].repo}'`)
    expect(peers).toHaveLength(12)
    expect(peers.filter(({ pid }) => isAlive(pid))).toEqual([])
    expect(readdirSync(folder)).toEqual([])
  })
})
