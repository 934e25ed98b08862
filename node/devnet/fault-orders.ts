// `weft devnet fault` leaves an order in the peer's repo, and the peer's process takes it away once it is in force.
import { existsSync } from 'node:fs'
import { readFile, rename, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { repoPaths } from '../repo/paths.ts'
import { readRunning } from '../repo/running.ts'
import { isFaultKind, type FaultKind } from './fault-kinds.ts'
import { peerRepo } from './layout.ts'

const POLL_MS = 100
const OBEY_MS = 15_000

export async function orderFault(dir: string, index: number, kind: FaultKind): Promise<void> {
  const repo = peerRepo(dir, index)
  const order = join(repo, 'fault')
  if (!existsSync(repo))
    throw new WeftError('usage', `There is no peer ${index} in ${quoted(dir)}. Check the index and --dir.`)
  if (readRunning(repoPaths(repo)) === undefined) throw new WeftError('peer-gone', `Peer ${index} is not running.`)
  await writeFile(`${order}.new`, kind)
  await rename(`${order}.new`, order)
  for (const deadline = performance.now() + OBEY_MS; existsSync(order); await sleep(POLL_MS / 4)) {
    if (performance.now() < deadline) continue
    await rm(order, { force: true })
    throw new WeftError(
      'peer-gone',
      `Peer ${index} did not take the fault. Only a peer that \`weft devnet\` started can.`
    )
  }
}

export async function obeyFaults(
  repo: string,
  signal: AbortSignal,
  apply: (kind: FaultKind) => Promise<void>
): Promise<void> {
  const order = join(repo, 'fault')
  for (; !signal.aborted; await sleep(POLL_MS)) {
    if (!existsSync(order)) continue
    const kind = await readFile(order, 'utf8').catch(() => '')
    if (isFaultKind(kind)) await apply(kind)
    await rm(order, { force: true })
  }
}
