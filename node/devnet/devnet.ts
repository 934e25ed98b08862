import { fork, type ChildProcess } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, existsSync, openSync } from 'node:fs'
import { mkdir, readFile, rm } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import pMap from 'p-map'
import { systemRandom } from '../../protocols/coding/random.ts'
import { range } from '../../protocols/coding/subsets.ts'
import { WeftError } from '../../protocols/errors.ts'
import { parseInvite, type Invite } from '../../protocols/format/invite.ts'
import { quoted } from '../../protocols/format/names.ts'
import { atMost } from '../base/waiting.ts'
import { runningPeer } from '../peer/connect.ts'
import type { Weft } from '../contract/weft.ts'
import { createRepo, foundingInvite } from '../repo/create.ts'
import { writeDurably } from '../repo/durable.ts'
import { repoPaths, type RepoPaths } from '../repo/paths.ts'
import { readRunning } from '../repo/running.ts'
import { DEVNET_FILE, peerRepo, type DevnetPeer } from './layout.ts'

const START_MS = 120_000
const STOP_MS = 10_000
const STARTING_AT_ONCE = 6

export interface Devnet {
  dir: string
  peers: DevnetPeer[]
  clients: Weft[]
  /** Kills one peer's process outright. */
  kill: (index: number) => Promise<void>
  /** Starts a peer that was killed. Its entries in `peers` and `clients` are replaced. */
  restart: (index: number) => Promise<void>
  stop: () => Promise<void>
}

function isAlive(child: ChildProcess): boolean {
  return child.exitCode === null && child.signalCode === null
}

async function end(child: ChildProcess, signal: NodeJS.Signals): Promise<void> {
  if (!isAlive(child)) return
  const exited = once(child, 'exit')
  child.kill(signal)
  await atMost(STOP_MS, exited)
  child.kill('SIGKILL')
  await exited
}

async function poll<T>(what: string, signal: AbortSignal, attempt: () => Promise<T | undefined>): Promise<T> {
  for (
    const deadline = performance.now() + START_MS;
    performance.now() < deadline;
    await sleep(100, undefined, { signal })
  ) {
    const result = await attempt()
    if (result !== undefined) return result
  }
  throw new WeftError('peer-gone', `${what} within ${START_MS / 1000} s. Each peer's repo has its peer.log.`)
}

async function createLocalRepo(paths: RepoPaths, invite: (recoveryKey: Uint8Array) => Promise<Invite>): Promise<void> {
  const recoveryKey = systemRandom(32)
  await createRepo(paths, await invite(recoveryKey), recoveryKey, { listen: ['/ip4/127.0.0.1/tcp/0'] }, systemRandom)
}

async function requireNoneRunning(dir: string, count: number): Promise<void> {
  for (const index of range(count)) {
    if ((await runningPeer(repoPaths(peerRepo(dir, index)))) !== undefined)
      throw new WeftError(
        'repo-locked',
        `Peers are already running in ${quoted(dir)}. Stop them, or pick another --dir.`
      )
  }
}

/** Starts real peer processes on 127.0.0.1, each its own member. Repos already in `folder` are used again. */
export async function startDevnet(folder: string, count: number, signal: AbortSignal): Promise<Devnet> {
  const dir = resolve(folder)
  const children: ChildProcess[] = []
  const stopChildren = async (): Promise<void> => {
    await Promise.all(
      children.map(async child => {
        await end(child, 'SIGTERM')
      })
    )
  }

  async function launch(index: number, invite: (recoveryKey: Uint8Array) => Promise<Invite>): Promise<Weft> {
    const paths = repoPaths(peerRepo(dir, index))
    if (!existsSync(paths.identity)) await createLocalRepo(paths, invite)
    signal.throwIfAborted()
    const logPath = join(paths.root, 'peer.log')
    const log = openSync(logPath, 'a', 0o600)
    const child = (children[index] = fork(new URL('peer-process.js', import.meta.url), [dir, String(index)], {
      stdio: ['ignore', log, log, 'ipc']
    }))
    closeSync(log)
    return await poll(`Peer ${index} did not start`, signal, async () => {
      if (!isAlive(child))
        throw new WeftError(
          'peer-gone',
          `Peer ${index} failed to start: ${(await readFile(logPath, 'utf8')).trim().split('\n').slice(-2).join(' ')}`
        )
      return readRunning(paths)?.pid === child.pid ? await runningPeer(paths, signal) : undefined
    })
  }

  await requireNoneRunning(dir, count)
  await mkdir(dir, { recursive: true, mode: 0o700 })
  await rm(join(dir, DEVNET_FILE), { force: true })
  try {
    const steward = await launch(0, async recoveryKey => foundingInvite('devnet', recoveryKey, systemRandom))
    const invite = async (): Promise<Invite> => parseInvite(await steward.invite())
    const joiners = await pMap(range(count).slice(1), async index => await launch(index, invite), {
      concurrency: STARTING_AT_ONCE,
      stopOnError: false
    }).catch((error: AggregateError) => {
      throw error.errors[0]
    })
    const clients = [steward, ...joiners]
    const statuses = await poll('The peers did not find each other', signal, async () => {
      const all = await Promise.all(clients.map(async client => await client.status()))
      return all.every(status => status.peersOnline >= count - 1) ? all : undefined
    })
    const peers = statuses.map(({ peer, gateway }, index) => ({
      repo: peerRepo(dir, index),
      peer,
      pid: children[index].pid ?? 0,
      gateway
    }))
    await writeDurably(join(dir, DEVNET_FILE), `${JSON.stringify({ peers }, undefined, 2)}\n`)
    return {
      dir,
      peers,
      clients,
      kill: async index => {
        await end(children[index], 'SIGKILL')
      },
      async restart(index) {
        clients[index] = await launch(index, invite)
        peers[index].pid = children[index].pid ?? 0
      },
      async stop() {
        await rm(join(dir, DEVNET_FILE), { force: true })
        await stopChildren()
      }
    }
  } catch (error) {
    await stopChildren()
    throw error
  }
}
