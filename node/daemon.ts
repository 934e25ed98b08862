import { once } from 'node:events'
import { pino } from 'pino'
import { messageOf } from '../protocols/errors.ts'
import { ignore } from './base/environment.ts'
import { LocalPeer, type LocalPeerOptions } from './peer.ts'

/** Runs a peer as the whole job of this process, with one JSON log line per event on stderr. */
export async function runUntil (signal: AbortSignal, options: LocalPeerOptions & { debug?: boolean }, onStarted?: (peer: LocalPeer) => Promise<void>): Promise<void> {
  // A log that cannot be written, as on a full disk, must not stop the peer.
  process.stderr.on('error', ignore)
  const log = pino({
    level: options.debug === true ? 'debug' : 'info',
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: level => ({ level }) }
  }, process.stderr)
  // Other people's shares depend on this process, and a promise that a library dropped is no reason to end it.
  process.on('unhandledRejection', error => { log.error({ error: messageOf(error) }, 'unhandled rejection') })

  const peer = await LocalPeer.start({ ...options, log, api: true })
  try {
    const { addresses, peersOnline, shares, problems } = await peer.status()
    log.info({ peer: peer.id, addresses, peersOnline, shares }, 'running')
    for (const problem of problems) log.warn({}, problem)
    await onStarted?.(peer)
    if (!signal.aborted) await once(signal, 'abort')
  } finally {
    await peer.stop()
    log.info({}, 'stopped')
  }
}
