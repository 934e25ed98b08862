import { createHash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { relative } from 'node:path'
import { formatSize } from '../node/base/units.ts'
import type { Devnet } from '../node/devnet/devnet.ts'
import { fromPath } from '../node/files/from-path.ts'
import { WeftError } from '../protocols/errors.ts'
import type { Session } from './session.ts'

async function sha256Of (chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash('sha256')
  for await (const chunk of chunks) hash.update(chunk)
  return hash.digest('hex')
}

/** Walks a new user through a devnet, with a file that every machine has: Node itself. */
export async function showTour (session: Session, { peers, clients }: Devnet, staysUp: boolean): Promise<void> {
  const { signal } = session
  const say = (...lines: string[]): void => { if (!session.json) session.print({}, lines) }
  const reader = clients.length - 1
  const expected = await sha256Of(createReadStream(process.execPath))
  say(`${peers.length} peers are up, each a process and a member of its own.`, '')

  const stored = await clients[0].put(await fromPath(process.execPath), { signal })
  say(`Peer 0 stored ${process.execPath} (${formatSize(stored.size)}), encrypted and coded over ${stored.holders.length} holders.`, `  Any ${stored.code.k} of them can give it back. Its content ID is`, `  ${stored.id}`, '')

  const download = await clients[reader].get(stored.id, { signal })
  if (await sha256Of(download) !== expected) throw new WeftError('internal', 'The file read back differs from the one stored.')
  say(`Peer ${reader} read it back by that ID alone, fetching ${formatSize(download.fetchedBytes)}. The bytes are identical.`, '')

  const weft = `node ${relative(process.cwd(), process.argv[1])}`
  say(staysUp ? 'The swarm stays up until Ctrl-C. In another terminal, try:' : 'Run this on a terminal and the swarm stays up, so that you can try:', `  export WEFT_REPO=${peers[0].repo}`, `  ${weft} put docs`, `  ${weft} ls`, `  ${weft} status ${stored.id}`, `  ${weft} --help`)
  if (session.json) session.print({ id: stored.id, peers })
}
