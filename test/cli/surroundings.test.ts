import { spawn } from 'node:child_process'
import { chmodSync, chownSync, existsSync, mkdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { repoPaths } from '../../node/repo/paths.ts'
import { readRunning } from '../../node/repo/running.ts'
import { isAlive, launch, MAIN, weft, weftJson } from '../support/cli.ts'
import { digest, makeFolder, MiB, removeFolder, sampleBytes, scratch } from '../support/data.ts'
import { LINUX, needs, ROOT, succeeds } from '../support/needs.ts'
import { adopt } from '../support/processes.ts'
import { makeRepo } from '../support/repo.ts'
import { until } from '../support/swarm.ts'

/** Runs the command after a line of shell. */
const after = line => ({ wrapper: ['sh', '-c', `${line} && exec "$@"`, 'sh'] })

/** No stack trace: the cause, and at most one more line for the remedy. */
function expectExplained({ code, stderr }, cause, exitCode = 1) {
  expect({ code, furtherLines: stderr.trim().split('\n').slice(2) }, stderr).toEqual({
    code: exitCode,
    furtherLines: []
  })
  expect(stderr).toMatch(cause)
}

describe(
  'a terminal that closes',
  needs('nohup', succeeds("util-linux's script", ['script', '-qec', 'true', '/dev/null'])),
  () => {
    it('stops the peer that wrote to it, and not the one under nohup', async () => {
      const cwd = scratch()
      const [plain, kept] = await Promise.all(
        ['plain', 'kept'].map(async name => repoPaths(await makeRepo(join(cwd, name))))
      )
      const line = 'nohup "$NODE" "$MAIN" --repo kept run & "$NODE" "$MAIN" --repo plain run; wait'
      const env = { ...process.env, SHELL: '/bin/sh', NODE: process.execPath, MAIN }
      const terminal = adopt(
        spawn('script', ['-qec', line, '/dev/null'], { cwd, env, stdio: ['pipe', 'ignore', 'ignore'] })
      )
      onTestFinished(async () => {
        const pids = [plain, kept].flatMap(paths => readRunning(paths)?.pid ?? [])
        for (const pid of pids) process.kill(pid)
        await until(() => !pids.some(isAlive))
      })
      await until(() => [plain, kept].every(paths => readRunning(paths)?.api !== undefined))
      const pids = { plain: readRunning(plain).pid, kept: readRunning(kept).pid }

      terminal.kill('SIGKILL')
      await until(() => !isAlive(pids.plain))
      expect(existsSync(plain.running), 'it stopped in good order').toBe(false)
      await weftJson(kept.root, ['ls'])
      expect(readRunning(kept)).toMatchObject({ pid: pids.kept, transient: false })
    })
  }
)

describe('bare surroundings', needs('sh'), () => {
  const dir = makeFolder()
  const repo = join(dir, 'repo')
  beforeAll(async () => {
    await makeRepo(repo)
  })
  afterAll(() => {
    removeFolder(dir)
  })

  it('suffice to store and read: 256 open files, and no environment', needs('env'), async () => {
    const bare = { wrapper: [...after('ulimit -n 256').wrapper, 'env', '-i'] }
    const bytes = sampleBytes(3 * MiB)
    const put = await weft(repo, ['put', '-'], { ...bare, input: bytes })
    expect(put.code, put.stderr).toBe(0)
    expect(digest((await weft(repo, ['get', put.stdout, '-o', '-'], bare)).bytes)).toBe(digest(bytes))
  })

  it('need no home folder, unless the repo is to be found there', async () => {
    const env = { HOME: '', WEFT_REPO: '' }
    expect((await weft(repo, ['config', 'get'], { env })).code).toBe(0)
    expectExplained(await launch(['config', 'get'], { env }).done, /no home folder.*\n.*--repo/, 2)
  })

  it('do not make a repo of the working folder when a variable is unset', async () => {
    const cwd = scratch()
    expectExplained(
      await weft('', ['swarm', 'create', 'x', '--listen', '/ip4/127.0.0.1/tcp/0'], { cwd }),
      'path is empty',
      2
    )
    expect(existsSync(join(cwd, 'identity'))).toBe(false)
  })

  it('are named when the working folder is gone', needs('rmdir'), async () => {
    const cwd = join(scratch(), 'gone')
    mkdirSync(cwd)
    expectExplained(
      await weft('repo', ['status'], { cwd, ...after('rmdir "$PWD"') }),
      'working folder no longer exists'
    )
  })

  it('fail a command whose result cannot be saved', needs(LINUX), async () => {
    const { code, stderr } = await weft(repo, ['key', 'export'], after('exec > /dev/full'))
    expect([code, stderr]).toEqual([1, expect.stringContaining('could not be written: no space left')])
  })

  it('are named when the address space is limited', needs(LINUX), async () => {
    const { code, stderr } = await weft(repo, ['put', '-'], { input: 'x', ...after('ulimit -v 4000000') })
    // Whether Node reserves that much depends on its version and the processor.
    if (code === 0) expect(stderr).toContain('THE ONLY COPY')
    else expectExplained({ code, stderr }, 'ulimit -v')
  })
})

describe("another user's repo", needs(ROOT), () => {
  const OWNER = 54321
  const WITHOUT_OVERRIDE = ['setpriv', '--bounding-set=-dac_override,-dac_read_search', '--inh-caps=-all']

  it('keeps its settings readable after sudo, and root is warned', async () => {
    const paths = repoPaths(await makeRepo(scratch()))
    for (const path of [paths.root, paths.identity, paths.config]) chownSync(path, OWNER, OWNER)
    await weftJson(paths.root, ['config', 'set', 'capacity', '2GB'])
    expect(readFileSync(paths.config, 'utf8')).toContain('2GB')
    expect(statSync(paths.config).uid).toBe(OWNER)
    expect((await weft(paths.root, ['ls'])).stderr).toContain(`Warning: The repo belongs to user ${OWNER}`)
  })

  it('is not taken for a missing one', needs(succeeds('setpriv', [...WITHOUT_OVERRIDE, 'true'])), async () => {
    const repo = await makeRepo(scratch())
    chownSync(repo, OWNER, OWNER)
    chmodSync(repo, 0o700)
    expectExplained(await weft(repo, ['ls'], { wrapper: WITHOUT_OVERRIDE }), /permission denied.*\n.*user who owns/)
  })
})
