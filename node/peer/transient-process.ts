// The peer that a command starts when none is running. It has a process of its own so that the command can end while
// others still use it: in `weft get … | weft put -`, the second cannot finish until the first has exited.
import '../base/polyfill.ts'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { loadModulesInTurn } from '../base/module-loading.ts'
import { explainFailure } from '../repo/surroundings.ts'
import type { StartReport } from './transient.ts'

const [repo, logLevel] = process.argv.slice(2)
const stopping = new AbortController()
process.on('SIGTERM', () => {
  stopping.abort()
})
const released = Promise.race([once(process, 'message'), once(process, 'disconnect'), once(stopping.signal, 'abort')])
const tell = async (message: StartReport): Promise<unknown> =>
  await new Promise(resolve => process.send?.(message, resolve))

try {
  loadModulesInTurn()
  const [{ prepareProcess }, { LocalPeer }] = await Promise.all([import('./daemon.ts'), import('./peer.ts')])
  const peer = await LocalPeer.start({ repo, log: prepareProcess(logLevel), transient: true, api: true })
  await tell({ warnings: peer.warnings })
  if (process.connected) await released
  if (peer.hasGuests && process.connected) process.disconnect()
  while (peer.hasGuests && !stopping.signal.aborted) await sleep(50)
  await peer.stop()
} catch (error) {
  const { code, message } = explainFailure(error)
  await tell({ error: { code, message } })
}
process.exit(0)
