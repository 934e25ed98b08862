import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { pino } from 'pino'
import { messageOf, WeftError } from '../../protocols/errors.ts'
import { withIdsCutShort } from '../../protocols/format/content-id.ts'
import { ignore, type Log } from '../base/environment.ts'
import { tuneGarbageCollector } from '../base/garbage.ts'
import { MINUTE_MS } from '../base/units.ts'
import { LocalPeer, type LocalPeerOptions } from './peer.ts'
import { repoPaths } from '../repo/paths.ts'
import { readRunning } from '../repo/running.ts'

/** How long to wait for a command that has started a peer of its own on the repo. */
const COMMAND_MS = 10 * MINUTE_MS

/** How long to wait for whoever has the repo's lock. `seen` is whether it has said who it is before. */
function patienceMs(other: { transient?: boolean } | undefined, seen: boolean): number {
  if (other?.transient === false) return 0
  // A process takes the lock a moment before it says who it is.
  return other === undefined && !seen ? 2000 : COMMAND_MS
}

async function startAfterCommands(options: LocalPeerOptions, signal: AbortSignal): Promise<LocalPeer> {
  const startedAt = performance.now()
  for (let told = false; ; await sleep(100, undefined, { signal })) {
    try {
      return await LocalPeer.start(options)
    } catch (error) {
      const other = readRunning(repoPaths(options.repo))
      const isLocked = error instanceof WeftError && error.code === 'repo-locked'
      if (!isLocked || performance.now() - startedAt >= patienceMs(other, told)) throw error
      if (other !== undefined && !told)
        options.log?.info({ pid: other.pid }, 'waiting for a command that is using the repo')
      told ||= other !== undefined
    }
  }
}

/** Readies a process whose whole job is one peer. Its log has one JSON line per event, on stderr. */
export function prepareProcess(level: string): Log {
  tuneGarbageCollector()
  // A log that cannot be written, as on a full disk, must not stop the peer.
  process.stderr.on('error', ignore)
  const log = pino(
    {
      level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: level => ({ level }) }
    },
    process.stderr
  )
  // Other people's shares depend on this process, and a promise that a library dropped is no reason to end it.
  process.on('unhandledRejection', error => {
    log.error({ error: messageOf(error) }, 'unhandled rejection')
  })
  return log
}

export async function runUntil(
  signal: AbortSignal,
  options: LocalPeerOptions & { debug?: boolean },
  onStarted?: (peer: LocalPeer) => Promise<void>
): Promise<void> {
  const log = prepareProcess(options.debug === true ? 'debug' : 'info')
  const peer = await startAfterCommands({ ...options, log, api: true }, signal)
  try {
    const { addresses, peersOnline, shares, problems } = await peer.status()
    log.info({ peer: peer.id, addresses, peersOnline, shares }, 'running')
    for (const problem of problems) log.warn({}, withIdsCutShort(problem))
    await onStarted?.(peer)
    if (!signal.aborted) await once(signal, 'abort')
  } finally {
    await peer.stop()
    log.info({}, 'stopped')
  }
}
