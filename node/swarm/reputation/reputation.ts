import { LRUCache } from 'lru-cache'
import { malformed } from '../../../protocols/format/cbor.ts'
import type { Credential } from '../../../protocols/format/credential.ts'
import type { KeyPair } from '../../../protocols/format/keys.ts'
import { reportFormat, type Accusation } from '../../../protocols/format/report.ts'
import type { Environment } from '../../base/environment.ts'
import type { Database, Table } from '../../repo/database.ts'
import type { StateFiles } from '../../repo/state-files.ts'
import type { Network } from '../network.ts'
import { ReportBook, type Reception } from './report-book.ts'
import { rulingsTable, type Ruling, Standings } from './standings.ts'

/** The same lie is reported once in this time, however many segments show it. */
const REPEAT_MS = 5000

/** Reports on their way in and out: by gossip while peers are connected, and by sync for those that were away. */
export class Reputation {
  readonly book: ReportBook
  readonly standings: Standings
  /** Whether this peer has caught anyone since it started. */
  hasAccused = false
  readonly #network: Network
  readonly #signer: { key: KeyPair; credential: Credential }
  readonly #environment: Environment
  readonly #recent = new LRUCache<string, true>({ max: 1024, ttl: REPEAT_MS })

  /** Call before the network starts. */
  static async create(
    network: Network,
    signer: { key: KeyPair; credential: Credential },
    { database, state }: { database: Database; state: StateFiles },
    environment: Environment
  ): Promise<Reputation> {
    const reputation = new Reputation(network, signer, database, await rulingsTable(state), environment)
    await reputation.book.load()
    await reputation.standings.load()
    return reputation
  }

  private constructor(
    network: Network,
    signer: { key: KeyPair; credential: Credential },
    database: Database,
    rulings: Table<Ruling>,
    environment: Environment
  ) {
    this.#network = network
    this.#signer = signer
    this.#environment = environment
    this.book = new ReportBook(network.roster, database, environment)
    this.standings = new Standings(network.roster, this.book, network.me.member, rulings, environment)
    network.connections.gossip.listen(bytes => this.#receive(bytes))
    network.facts.push({
      kind: 'report',
      all: () => this.book.live().map(({ report }) => report.bytes),
      offer: async bytes => {
        if ((await this.#receive(bytes)) === 'forged') throw malformed('report')
      }
    })
  }

  /** Acts on a lie that this peer has seen for itself, and tells the swarm. Never rejects. */
  async accuse(accusation: Accusation): Promise<void> {
    const { member, peer, locator, slot, kind, vote } = accusation
    const { me, connections, mesh } = this.#network
    const subject = `${member} ${locator} ${vote}`
    if (member === me.member) return
    this.hasAccused = true
    if (vote && this.standings.of(member).standing !== 'banned') await this.standings.convict(member, kind)
    if (this.#recent.has(subject)) return
    this.#recent.set(subject, true)
    this.#environment.log.warn({ peer, locator, slot, kind, vote }, 'caught a peer lying')

    const { bytes } = reportFormat.sign(
      { ...accusation, v: 1, reporter: this.#signer.credential, at: this.#environment.now() },
      this.#signer.key
    )
    if ((await this.#receive(bytes)) !== 'new') return
    const told = await connections.gossip.publish(bytes)
    // A peer that has only just connected does not yet know who subscribes.
    if (told < mesh.online().length) await this.#network.spread()
  }

  async #receive(bytes: Uint8Array): Promise<Reception> {
    // A copy, or the report would keep the whole buffer that it arrived in.
    return await this.book.receive(new Uint8Array(bytes), member => this.standings.of(member).standing === 'banned')
  }
}
