import { WeftError } from '../../../protocols/errors.ts'
import { compareLinkRecords, linkFormat, type LinkAddress, type LinkRecord } from '../../../protocols/vault/link.ts'
import { LINK, linkAnswer, linkRequest } from '../../../protocols/wire/link.ts'
import { ignore } from '../../base/environment.ts'
import { KeyedLock } from '../../base/keyed-lock.ts'
import { within } from '../../base/waiting.ts'
import type { Database, Table } from '../../repo/database.ts'
import type { FactSource } from '../membership/facts.ts'
import type { Roster } from '../membership/roster.ts'
import { ask, converse, type Caller, type Handler } from '../streams/transport.ts'

export const LINKS_PER_MEMBER = 256
const ASK_MS = 5000

/** The highest record of every link in the swarm. Members keep them and pass them on, and can read none. */
export class LinkBook implements FactSource {
  readonly kind = 'link'
  readonly #table: Table<LinkRecord>
  readonly #roster: Roster
  /** By owner, then by slot. */
  readonly #records = new Map<string, Map<string, LinkRecord>>()
  readonly #lock = new KeyedLock()

  static async open(database: Database, roster: Roster): Promise<LinkBook> {
    const book = new LinkBook(database.table('links', linkFormat.schema), roster)
    for await (const [, record] of book.#table.entries()) book.#remember(record)
    return book
  }

  private constructor(table: Table<LinkRecord>, roster: Roster) {
    this.#table = table
    this.#roster = roster
  }

  get({ owner, slot }: LinkAddress): LinkRecord | undefined {
    return this.#records.get(owner)?.get(slot)
  }

  hasRoomFor(address: LinkAddress): boolean {
    return !this.#isFullFor(address) || this.#byRetired(address.owner) !== undefined
  }

  *all(): Generator<Uint8Array> {
    for (const slots of this.#records.values())
      for (const record of slots.values()) if (!this.#roster.isByRetired(record, record.value.owner)) yield record.bytes
  }

  async offer(bytes: Uint8Array): Promise<void> {
    const parsed = linkFormat.schema.safeParse(bytes)
    if (!parsed.success) throw new WeftError('bad-format', 'The link record is malformed.')
    await this.add(parsed.data)
  }

  /** Keeps a record if its owner signed it, and it outranks the one that is here. A retired machine's make way. */
  async add(record: LinkRecord): Promise<void> {
    const { owner, slot } = record.value
    if (!this.#roster.isMember(owner) || this.#roster.isByRetired(record, owner)) return
    await this.#lock.run(owner, async () => {
      const known = this.get(record.value)
      if (known !== undefined && compareLinkRecords(record, known) <= 0) return
      if (!this.hasRoomFor(record.value) || !linkFormat.isSignedBy(record, owner)) return
      const voided = this.#isFullFor(record.value) ? this.#byRetired(owner) : undefined
      if (voided !== undefined) {
        await this.#table.delete(`${owner}-${voided}`)
        this.#records.get(owner)?.delete(voided)
      }
      await this.#table.put(`${owner}-${slot}`, record, true)
      this.#remember(record)
    })
  }

  /** Swaps records of one slot with all of `peers`, so that no one of them can hold a link back. Returns those that have the highest. */
  async swap({ transport, signal }: Caller, { owner, slot }: LinkAddress, peers: readonly string[]): Promise<string[]> {
    const address = { owner, slot }
    const theirs = new Map<string, LinkRecord>()
    const swapWith = async (peer: string, deadline: AbortSignal): Promise<void> => {
      const request = { ...address, record: this.get(address) }
      const { record } = await converse(transport, peer, LINK, deadline, channel =>
        ask(channel, linkRequest, request, linkAnswer)
      )
      if (record?.value.owner !== owner || record.value.slot !== slot) return
      theirs.set(peer, record)
      await this.add(record)
    }
    await within(ASK_MS, signal, deadline => Promise.all(peers.map(peer => swapWith(peer, deadline).catch(ignore))))
    signal.throwIfAborted()
    const highest = this.get(address)
    return [...theirs]
      .filter(([, record]) => highest !== undefined && compareLinkRecords(record, highest) === 0)
      .map(([peer]) => peer)
  }

  readonly serve: Handler = async channel => {
    const { record, ...address } = await channel.receive(linkRequest)
    if (record !== undefined) await this.add(record)
    await channel.send(linkAnswer, { record: this.get(address) })
  }

  #isFullFor(address: LinkAddress): boolean {
    return this.get(address) === undefined && (this.#records.get(address.owner)?.size ?? 0) >= LINKS_PER_MEMBER
  }

  /** The slot of one such record. */
  #byRetired(owner: string): string | undefined {
    return [...(this.#records.get(owner) ?? [])].findLast(([, record]) => this.#roster.isByRetired(record, owner))?.[0]
  }

  #remember(record: LinkRecord): void {
    const { owner, slot } = record.value
    this.#records.set(owner, (this.#records.get(owner) ?? new Map<string, LinkRecord>()).set(slot, record))
  }
}
