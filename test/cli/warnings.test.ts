import { chmodSync, cpSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import { repoPaths } from '../../node/repo/paths.ts'
import { readRunning } from '../../node/repo/running.ts'
import { runPeer, weft, weftJson } from '../support/cli.ts'
import { scratch } from '../support/data.ts'
import { makeRepo } from '../support/repo.ts'

describe('a doubtful repo', () => {
  it('gets a warning, from a command and in the log, if anyone can read its key', async () => {
    const repo = await makeRepo(scratch())
    expect((await weft(repo, ['ls', '--json'])).stderr).toBe('')
    // As every file is on a disk that keeps no modes.
    chmodSync(repoPaths(repo).recoveryKey, 0o755)
    expect(await weft(repo, ['ls'])).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('readable by every user (mode 755)')
    })
    expect((await (await runPeer(repo)).stop()).stderr).toMatch(/"level":"warn".*readable by every user/)
  })

  it('is not mistaken for the running one from which it was copied', async () => {
    const [original, copy] = [await makeRepo(scratch()), join(scratch(), 'copy')]
    const peer = await runPeer(original)
    onTestFinished(async () => {
      await peer.stop()
    })
    cpSync(original, copy, { recursive: true })
    expect(statSync(repoPaths(copy).running).size).toBeGreaterThan(0)

    const put = await weft(copy, ['put', '-'], { input: 'for the copy' })
    expect(put).toMatchObject({
      code: 0,
      stderr: expect.stringContaining(`copy of the one that process ${peer.child.pid}`)
    })
    expect((await weft(original, ['ls', '--json'])).stdout).not.toContain(put.stdout.trim())
    expect((await weft(copy, ['ls', '--json'])).stdout).toContain(put.stdout.trim())
    expect(readRunning(repoPaths(original)).pid).toBe(peer.child.pid)
  })

  // No peer is started here, since it would listen beyond 127.0.0.1.
  it('gets a warning if its settings are emptied or gone, and none for {}', async () => {
    const { root, config } = repoPaths(await makeRepo(scratch()))
    const said = async (...args) => (await weft(root, ['config', ...args])).stderr
    writeFileSync(config, '\ufeff\r\n')
    expect(await said('get')).toContain('listens on every interface')
    rmSync(config)
    expect(await said('set', 'capacity', '1GB')).toContain('all other settings have their defaults')
    writeFileSync(config, '{}')
    expect(await said('get')).toBe('')
  })

  it('gets a warning for a size without its unit, which still counts in bytes', async () => {
    const repo = join(scratch(), 'repo')
    const created = await weft(repo, ['swarm', 'create', 'x', '--capacity', '100', '--listen', '/ip4/127.0.0.1/tcp/0'])
    expect(created.stderr).toMatch(/capacity is 100 bytes.*`weft config set capacity 100GB`/)
    expect((await weftJson(repo, ['status'])).capacityBytes).toBe(100)
    expect((await weft(repo, ['config', 'set', 'quota', '25'])).stderr).toContain('`weft config set quota 25%`')
    for (const meant of ['0', '100B', '5000000000'])
      expect((await weft(repo, ['config', 'set', 'capacity', meant])).stderr).toBe('')
  })
})
