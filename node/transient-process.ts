// The peer that a command starts when none is running. It has a process of its own so that the command can end while
// others still use it: in `weft get … | weft put -`, the second cannot finish until the first has exited.
import './base/polyfill.ts'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { prepareProcess } from './daemon.ts'
import { failureOf } from './http/replies.ts'
import { LocalPeer } from './peer.ts'

const [repo, logLevel] = process.argv.slice(2)
const log = prepareProcess(logLevel)
const stopping = new AbortController()
process.on('SIGTERM', () => { stopping.abort() })
const released = Promise.race([once(process, 'message'), once(process, 'disconnect'), once(stopping.signal, 'abort')])
const tell = async (message: object): Promise<unknown> => await new Promise(resolve => process.send?.(message, resolve))

try {
  const peer = await LocalPeer.start({ repo, log, transient: true, api: true })
  await tell({})
  if (process.connected) await released
  if (peer.hasGuests && process.connected) process.disconnect()
  while (peer.hasGuests && !stopping.signal.aborted) await sleep(50)
  await peer.stop()
} catch (error) {
  await tell(failureOf(error))
}
process.exit(0)
