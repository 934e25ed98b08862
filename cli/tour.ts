import { createHash, randomBytes } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { writeFile } from 'node:fs/promises'
import { join, relative } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { formatSize } from '../node/base/units.ts'
import type { Download, GetOptions, PutResult } from '../node/contract/content.ts'
import type { Devnet } from '../node/devnet/devnet.ts'
import { orderFault } from '../node/devnet/fault-orders.ts'
import { fromPath } from '../node/files/from-path.ts'
import { WeftError } from '../protocols/errors.ts'
import type { Session } from './session.ts'
import { tourVault } from './tour-vault.ts'

const GOSSIP_MS = 15_000
const FILE_BYTES = 64_000_000

async function sha256Of(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash('sha256')
  for await (const chunk of chunks) hash.update(chunk)
  return hash.digest('hex')
}

/** Walks a new user through a devnet. Everything that it says, it has just seen. */
export class Tour {
  readonly #session: Session
  readonly #devnet: Devnet
  readonly #file: string

  constructor(session: Session, devnet: Devnet) {
    this.#session = session
    this.#devnet = devnet
    this.#file = join(devnet.dir, 'random.bin')
  }

  async show(staysUp: boolean): Promise<void> {
    const { peers, clients, dir } = this.#devnet
    this.#say(`${peers.length} peers are up, each a process and a member of its own.`)
    await writeFile(this.#file, randomBytes(FILE_BYTES))
    const stored = await clients[0].put(await fromPath(this.#file), { signal: this.#session.signal })
    this.#say(
      `Peer 0 stored ${this.#file} (${formatSize(stored.size)}), encrypted and coded over ${stored.holders.length} holders.`,
      `  Any ${stored.code.k} of them can give it back. Its content ID is`,
      `  ${stored.id}`
    )

    const reader = Math.max(
      peers.findLastIndex(({ peer }) => !stored.holders.includes(peer)),
      Math.min(1, peers.length - 1)
    )
    const { fetchedBytes } = await this.#readBack(reader, stored.id)
    this.#say(
      `Peer ${reader} read it back by that ID alone, fetching ${formatSize(fetchedBytes)}. The bytes are identical.`
    )
    const vault = await tourVault(clients[0], clients[reader], dir, this.#session.signal)
    this.#say(...vault.lines)
    const holders = stored.holders
      .map(holder => peers.findIndex(({ peer }) => peer === holder))
      .filter(index => index !== 0 && index !== reader)
    if (stored.survives >= 2 && holders.length >= 2) {
      await this.#showLoss(stored, holders[0])
      await this.#showLiar(stored, reader, holders[1])
    }

    const weft = `node ${shellWord(relative(process.cwd(), process.argv[1]))}`
    this.#say(
      staysUp
        ? 'The swarm stays up until Ctrl-C. In another terminal, try:'
        : 'Run this on a terminal and the swarm stays up, so that you can try:',
      `  export WEFT_REPO=${shellWord(peers[0].repo)}`,
      ...[
        'ui',
        `backup ${shellWord(vault.folder)}`,
        'vault versions project',
        'ls',
        'peers',
        'audit',
        `status ${stored.id}`,
        `devnet fault ${peers.length - 1} slow --dir ${shellWord(dir)}`,
        '--help'
      ].map(words => `  ${weft} ${words}`)
    )
    if (this.#session.json) this.#session.print({ id: stored.id, peers })
  }

  async #showLoss({ id, size }: PutResult, victim: number): Promise<void> {
    const { peers, clients } = this.#devnet
    const { signal } = this.#session
    await this.#devnet.kill(victim)
    const audit = await clients[0].audit(id, { signal })
    const { repaired, networkBytes, keeperBytes } = await clients[0].repair(id, { now: true, signal })
    const newcomers = repaired.map(({ peer }) => peers.findIndex(each => each.peer === peer))
    this.#say(
      `Then peer ${victim} was killed. An audit of all the holders moved ${formatSize(audit.networkBytes)}, and found the object ${audit.objects[0].health}.`,
      `  Peer ${newcomers.join(' and ')} rebuilt the lost slot from the others. That moved ${(networkBytes / size).toFixed(2)} times the file's size,`,
      `  of which ${formatSize(keeperBytes)} passed through the owner. The object is ${(await clients[0].objectStatus(id, { signal })).health} again.`
    )
  }

  async #showLiar(stored: PutResult, reader: number, liar: number): Promise<void> {
    const { peers, clients, dir } = this.#devnet
    await orderFault(dir, liar, 'pollute')
    const { liars, method } = await this.#readBack(reader, stored.id, { checkAll: true })
    const named = liars.map(id => peers.findIndex(({ peer }) => peer === id))

    const views = async (): Promise<Array<string | undefined>> =>
      await Promise.all(
        clients.map(
          async client => (await client.peers().catch(() => [])).find(({ peer }) => peer === peers[liar].peer)?.standing
        )
      )
    let standings = await views()
    for (
      const deadline = performance.now() + GOSSIP_MS;
      (standings[0] !== 'banned' || standings.includes('good')) && performance.now() < deadline;
      standings = await views()
    )
      await sleep(100)
    this.#say(
      `Then peer ${liar} began to lie. Peer ${reader} read again, checking every slot, and still got identical bytes.`,
      `  It named peer ${named.join(' and ')} (found by ${method}) and told the swarm. To ${standings.filter(standing => standing === 'suspect').length} peers the liar is now suspect;`,
      `  to the owner, who checked for itself, it is ${standings[0]}.`
    )
  }

  async #readBack(reader: number, id: string, options: GetOptions = {}): Promise<Download> {
    const download = await this.#devnet.clients[reader].get(id, { ...options, signal: this.#session.signal })
    if ((await sha256Of(download)) !== (await sha256Of(createReadStream(this.#file))))
      throw new WeftError('internal', 'The file read back differs from the one stored.')
    return download
  }

  #say(...lines: string[]): void {
    if (!this.#session.json) this.#session.print({}, [...lines, ''])
  }
}

function shellWord(text: string): string {
  return /^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`
}
