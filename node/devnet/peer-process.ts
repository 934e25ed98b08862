// One peer of a devnet. It stops when the devnet does, even if that is killed: the channel to it closes.
import '../base/polyfill.ts'
import { range } from '../../protocols/coding/subsets.ts'
import { messageOf } from '../../protocols/errors.ts'
import { loadModulesInTurn } from '../base/module-loading.ts'
import { repoPaths } from '../repo/paths.ts'
import { MAX_DEVNET_PEERS, peerRepo } from './layout.ts'

const [dir, index] = process.argv.slice(2)
// Its faults are made on purpose, and must alarm nobody.
process.env.WEFT_NOTIFY = 'off'
const stopping = new AbortController()
for (const event of ['SIGINT', 'SIGTERM', 'disconnect'])
  process.on(event, () => {
    stopping.abort()
  })
// Whether a closed terminal ends the devnet is for the devnet to decide.
process.on('SIGHUP', () => {})
if (!process.connected) stopping.abort()

loadModulesInTurn()
const { runUntil } = await import('../peer/daemon.ts')
const { obeyFaults } = await import('./fault-orders.ts')
const { Faults } = await import('./faults.ts')

const repo = peerRepo(dir, Number(index))
const faults = new Faults(() => range(MAX_DEVNET_PEERS).map(each => repoPaths(peerRepo(dir, each)).shares))

try {
  await runUntil(stopping.signal, { repo, store: faults.store, transport: faults.transport }, async peer => {
    await obeyFaults(repo, stopping.signal, async kind => {
      await faults.set(kind, peer.parts)
    })
  })
  process.exit(0)
} catch (error) {
  console.error(messageOf(error))
  process.exit(1)
}
