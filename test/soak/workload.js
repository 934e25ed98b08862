// The users of the soak, and their ledger of what the swarm has promised them.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { seededRandom } from '../../dist/protocols/coding/random.js'

/** Each survives four bad slots. */
const CODES = [
  { n: 10, k: 5 },
  { n: 10, k: 5, hashTable: true },
  { n: 8, k: 3 },
  { code: 'mbr', n: 8, k: 3, d: 5 },
  { code: 'mbr', n: 8, k: 4, d: 5, systematic: true },
  { code: 'msr', n: 8, k: 3, d: 4 },
  { code: 'rskr', n: 7, k: 3 }
]
const SIZES = [1, 5000, 300_000, 2_000_000, 6_000_000]
const MAX_OBJECTS = 30
/** An operation that takes this long counts as hung. */
const HUNG_MS = 240_000

const digestOf = bytes => createHash('sha256').update(bytes).digest('hex')

export class Workload {
  /** Acknowledged, and never asked to be removed: `{ owner, digest }` by ID. */
  objects = new Map()
  /** IDs whose removal was acknowledged. */
  removed = new Set()
  counts = { put: 0, get: 0, rm: 0, refused: 0 }
  #devnet
  #dice
  #owners
  #made = 0

  constructor(devnet, dice, owners) {
    this.#devnet = devnet
    this.#dice = dice
    this.#owners = owners
  }

  /** One put, get or removal. `harmed` are the peers whose own operations may fail. */
  async step(harmed) {
    const [dice, ids] = [this.#dice, [...this.objects.keys()]]
    const kind =
      ids.length < 4 ? 'put' : dice.pick(['get', 'get', 'get', ids.length < MAX_OBJECTS ? 'put' : 'rm', 'put', 'rm'])
    const id = dice.pick(ids)
    const who = this.#actor(kind, id)
    const signal = AbortSignal.timeout(HUNG_MS)
    try {
      if (kind === 'put') await this.#put(who, signal)
      else if (kind === 'rm') await this.#remove(who, id, signal)
      else await this.read(who, id, { signal })
      this.counts[kind]++
    } catch (error) {
      const excused =
        harmed.has(who) || (kind === 'put' && error.code !== 'internal') || (kind === 'get' && !this.objects.has(id))
      if (error instanceof assert.AssertionError || signal.aborted || !excused)
        throw new Error(`${kind} on peer ${who} failed: ${error.message}`, { cause: error })
      this.counts.refused++
    }
  }

  #actor(kind, id) {
    if (kind === 'put') return this.#dice.pick(this.#owners)
    return kind === 'rm' ? this.objects.get(id).owner : this.#dice.below(this.#devnet.peers.length)
  }

  async read(who, id, options) {
    const { digest } = this.objects.get(id)
    const download = await this.#devnet.clients[who].get(id, options)
    assert.equal(digestOf(await download.bytes()), digest, 'a read returned wrong bytes')
    return download
  }

  async #put(owner, signal) {
    const name = `object-${this.#made++}`
    const bytes = seededRandom(name)(this.#dice.below(this.#dice.pick(SIZES)))
    const { id } = await this.#devnet.clients[owner].put(bytes, { ...this.#dice.pick(CODES), name, signal })
    this.objects.set(id, { owner, digest: digestOf(bytes) })
  }

  async #remove(owner, id, signal) {
    this.objects.delete(id)
    await this.#devnet.clients[owner].remove(id, { signal })
    this.removed.add(id)
  }
}
