// One peer of a devnet. It stops when the devnet does, even if that is killed: the channel to it closes.
import '../base/polyfill.ts'
import { messageOf } from '../../protocols/errors.ts'
import { runUntil } from '../daemon.ts'
import { peerRepo } from './layout.ts'

const [dir, index] = process.argv.slice(2)
const stopping = new AbortController()
for (const event of ['SIGINT', 'SIGTERM', 'SIGHUP', 'disconnect']) process.on(event, () => { stopping.abort() })
if (!process.connected) stopping.abort()

try {
  await runUntil(stopping.signal, { repo: peerRepo(dir, Number(index)) })
  process.exit(0)
} catch (error) {
  console.error(messageOf(error))
  process.exit(1)
}
