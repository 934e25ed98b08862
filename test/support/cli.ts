import { spawn } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import { makeFolder, removeFolder } from './data.ts'
import { adopt } from './processes.ts'
import { until } from './swarm.ts'

export const MAIN = new URL('../../dist/cli/main.js', import.meta.url).pathname

/** Starts the built command as a process. `done` resolves when it has exited. */
export function launch(
  args,
  {
    input,
    wrapper = [],
    main = MAIN,
    ...options
  }: { input?: string | Uint8Array | null; wrapper?: string[]; main?: string; cwd?: string; env?: object } = {}
) {
  const [command, ...words] = [...wrapper, process.execPath, main, ...args.map(String)]
  const env = { ...process.env, WEFT_REPO: '/nonexistent', ...options.env }
  const child = adopt(spawn(command, words, { ...options, env }))
  const [out, err]: Buffer[][] = [[], []]
  child.stdout.on('data', chunk => out.push(chunk))
  child.stderr.on('data', chunk => err.push(chunk))
  child.stdin.on('error', () => {})
  // With null, the test writes to stdin itself.
  if (input !== null) child.stdin.end(input)
  const output = () => ({
    bytes: Buffer.concat(out),
    stdout: Buffer.concat(out).toString(),
    stderr: Buffer.concat(err).toString()
  })
  const done = new Promise<ReturnType<typeof output> & { code: number | null }>(resolve =>
    child.on('close', code => resolve({ code, ...output() }))
  )
  const stop = async (signal: NodeJS.Signals = 'SIGTERM') => {
    child.kill(signal)
    return await done
  }
  return { child, output, done, stop }
}

export async function weft(repo, args, options?) {
  return await launch(['--repo', repo, ...args], options).done
}

/** The JSON of a command that must exit with `code`. */
export async function weftJson(repo, args, code = 0) {
  const result = await weft(repo, [...args, '--json'])
  expect(result.code, result.stdout + result.stderr).toBe(code)
  return JSON.parse(result.stdout)
}

async function started(process, isUp) {
  await until(() => {
    expect(process.child.exitCode ?? process.child.signalCode, process.output().stderr).toBeNull()
    return isUp()
  }).catch(async error => {
    await process.stop()
    throw error
  })
  return process
}

/** `weft run`, once it is up. */
export async function runPeer(repo, args = []) {
  const process = launch(['--repo', repo, 'run', ...args])
  return await started(process, () => process.output().stdout.includes('is running'))
}

export function isAlive(pid) {
  try {
    // A child that nobody has waited for yet still has its ID.
    return (
      process.kill(pid, 0) &&
      !(existsSync(`/proc/${pid}/stat`) && /\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8')))
    )
  } catch {
    return false
  }
}

/** `weft devnet`, once it is up. The caller closes it. */
export async function startDevnet(count = 12) {
  const dir = makeFolder()
  const devnet = await started(launch(['devnet', '--peers', count, '--dir', dir]), () =>
    existsSync(join(dir, 'devnet.json'))
  ).catch(error => {
    removeFolder(dir)
    throw error
  })
  const { peers } = JSON.parse(readFileSync(join(dir, 'devnet.json'), 'utf8'))
  const restarted = new Map()
  const index = who => (typeof who === 'number' ? who : peers.findIndex(({ peer }) => peer === who))
  return {
    dir,
    peers,
    process: devnet,
    index,
    repo: who => peers[index(who)].repo,
    /** The peers that are not among `ids`, in order. */
    others: ids => peers.map(({ peer }) => peer).filter(peer => !ids.includes(peer)),
    async kill(who) {
      const { pid } = peers[index(who)]
      process.kill(pid, 'SIGKILL')
      await until(() => !isAlive(pid))
    },
    async restart(who) {
      const peer = await runPeer(peers[index(who)].repo)
      peers[index(who)].pid = peer.child.pid
      restarted.set(index(who), peer)
      return peer
    },
    async close() {
      await Promise.all([devnet, ...restarted.values()].map(each => each.stop()))
      removeFolder(dir)
    }
  }
}
