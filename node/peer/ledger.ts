// Who gives and takes how much. What a member stores is added up from its holders' words, so it cannot understate that.
import pMap from 'p-map'
import type { z } from 'zod'
import { WeftError } from '../../protocols/errors.ts'
import { OFFER, offerAnswer, offerRequest } from '../../protocols/wire/offer.ts'
import { Chore } from '../base/chore.ts'
import { ignore } from '../base/environment.ts'
import { HOUR_MS, MINUTE_MS } from '../base/units.ts'
import { within } from '../base/waiting.ts'
import type { MemberUsage } from '../contract/community-results.ts'
import { count } from '../contract/results.ts'
import type { ShareStore } from '../holder/disk/share-store.ts'
import type { CatalogueContext } from '../objects/catalogue/context.ts'
import type { Database, Table } from '../repo/database.ts'
import { ask, converse } from '../swarm/streams/transport.ts'

const ANSWER_MS = 8000
const EVERY_MS = 6 * HOUR_MS
const AFTER_ARRIVAL_MS = 5 * MINUTE_MS

type LedgerContext = Omit<CatalogueContext, 'signal'>
const statementSchema = offerAnswer.pick({ capacityBytes: true, held: true }).extend({ at: count })
type Statement = z.infer<typeof statementSchema>

function sum(numbers: readonly number[]): number {
  return Math.min(
    Number.MAX_SAFE_INTEGER,
    numbers.reduce((total, each) => total + each, 0)
  )
}

/** Keeps what each peer last said, so that laptops which are off count too. */
export class Ledger {
  readonly chore: Chore
  readonly #context: LedgerContext
  readonly #statements: Table<Statement>
  readonly #store: ShareStore

  constructor(context: LedgerContext, database: Database, store: ShareStore) {
    this.#context = context
    this.#store = store
    this.#statements = database.table('usage', statementSchema)
    this.chore = new Chore(
      'usage',
      () => EVERY_MS,
      context.log,
      signal => this.#ask(signal, HOUR_MS)
    )
    context.network.mesh.on('connected', () => this.chore.soon(AFTER_ARRIVAL_MS))
  }

  async members(signal: AbortSignal): Promise<MemberUsage[]> {
    const {
      network: { roster },
      catalogue,
      me
    } = this.#context
    if (me.role === 'reader')
      throw new WeftError('not-allowed', 'Only members see who stores how much, and this peer is a reader.')
    await this.#ask(signal, 0)
    const peers = roster.peers().filter(peer => !roster.isRevoked(peer))
    const said = new Map<string, Statement>()
    for await (const [peer, statement] of this.#statements.entries())
      if (peers.some(each => each.peer === peer)) said.set(peer, statement)
    const [stored, binned] = [new Map<string, number>(), new Map<string, number>()]
    for (const { owner, bytes, binnedBytes = 0 } of [...said.values()].flatMap(({ held }) => held)) {
      stored.set(owner, sum([stored.get(owner) ?? 0, bytes]))
      binned.set(owner, sum([binned.get(owner) ?? 0, Math.min(bytes, binnedBytes)]))
    }
    const listed = roster.peers().filter(peer => !roster.isRevoked(peer) || stored.has(peer.member))
    const forMe = new Map<string, number>()
    for (const { owner, slots, storedBytes } of await catalogue.summaries())
      if (owner === me.member)
        for (const { member } of slots) forMe.set(member, (forMe.get(member) ?? 0) + storedBytes / slots.length)

    return [...new Set(listed.map(({ member }) => member))].map(member => {
      const theirs = listed.filter(peer => peer.member === member)
      const statements = theirs.flatMap(({ peer }) => said.get(peer) ?? [])
      const uptimes = theirs.flatMap(({ card }) => card.value.uptime ?? [])
      const isSilent = statements.length === 0
      return {
        member,
        name: roster.nameOf(member) ?? null,
        mine: member === me.member,
        left: theirs.every(({ card }) => card.value.left),
        revoked: theirs.every(peer => roster.isRevoked(peer)),
        capacityBytes: isSilent ? null : sum(statements.map(each => each.capacityBytes)),
        heldBytes: isSilent ? null : sum(statements.flatMap(each => each.held.map(({ bytes }) => bytes))),
        storedBytes: stored.get(member) ?? 0,
        binnedBytes: binned.get(member) ?? 0,
        uptime: uptimes.length === 0 ? null : Math.max(...uptimes) / 100,
        claimed: member === me.member ? [] : ['capacityBytes', 'heldBytes', 'uptime'],
        holdsForMeBytes: forMe.get(member) ?? 0,
        heldHereBytes: this.#store.usedBytes(member),
        asOf: isSilent ? null : Math.min(...statements.map(each => each.at))
      }
    })
  }

  /** Asks the peers online that have not answered within `freshMs`. */
  async #ask(signal: AbortSignal, freshMs: number): Promise<void> {
    const { network, transport, me, now } = this.#context
    if (me.role === 'reader') return
    const askOne = async (peer: string): Promise<void> => {
      if (Math.abs(now() - ((await this.#statements.get(peer))?.at ?? 0)) < freshMs) return
      const { capacityBytes, held } = await within(ANSWER_MS, signal, deadline =>
        converse(transport, peer, OFFER, deadline, channel => ask(channel, offerRequest, {}, offerAnswer))
      )
      await this.#statements.put(peer, { capacityBytes, held, at: Math.floor(now()) })
    }
    await pMap([me.peer, ...network.mesh.online()], peer => askOne(peer).catch(ignore), { concurrency: 16 })
  }
}
