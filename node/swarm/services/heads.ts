import { z } from 'zod'
import { WeftError } from '../../../protocols/errors.ts'
import { machineOf } from '../../../protocols/format/warrant.ts'
import { headFormat, headsToKeep, headTag, type Head, type HeadStatement } from '../../../protocols/vault/head.ts'
import { HEADS, HEADS_PER_MEMBER, HEADS_PER_MESSAGE, headsAnswer, headsRequest } from '../../../protocols/wire/heads.ts'
import { ignore } from '../../base/environment.ts'
import { KeyedLock } from '../../base/keyed-lock.ts'
import { within } from '../../base/waiting.ts'
import type { Database, Table } from '../../repo/database.ts'
import type { StateFiles } from '../../repo/state-files.ts'
import type { FactSource } from '../membership/facts.ts'
import type { Roster } from '../membership/roster.ts'
import { ask, converse, type Caller, type Handler } from '../streams/transport.ts'

const ASK_MS = 5000
const MAX_ROUNDS = HEADS_PER_MEMBER / HEADS_PER_MESSAGE + 1

/** What one peer said in a swap. */
export interface Heard {
  peer: string
  /** How far its clock is ahead of this one. */
  aheadMs: number
  /** Whether it has every head that this peer offered. */
  isLevel: boolean
}

interface Surroundings {
  roster: Roster
  member: string
  now: () => number
}

/** The heads of every vault in the swarm. Members keep them and pass them on, and can open only their own. */
export class HeadBook implements FactSource {
  readonly kind = 'head'
  readonly membersOnly = true
  readonly #around: Surroundings
  /** A row has one vault's. My own are in files, since in a swarm of one nobody could give them back. */
  readonly #tables: Record<'own' | 'others', Table<Head[]>>
  /** By owner, then by vault, highest first. */
  readonly #heads = new Map<string, Map<string, Head[]>>()
  /** By row: one of the heads that could not be written. */
  readonly #unsaved = new Map<string, HeadStatement>()
  readonly #lock = new KeyedLock()

  static async open(database: Database, state: StateFiles, around: Surroundings): Promise<HeadBook> {
    const row = z.array(headFormat.schema)
    const own = await state.table(
      'own-heads',
      row,
      "the latest part of a vault's history, which other members have too"
    )
    const book = new HeadBook({ own, others: database.table('heads', row) }, around)
    for (const table of Object.values(book.#tables))
      for await (const [, heads] of table.entries())
        book.#vaultsOf(heads[0].value.owner).set(heads[0].value.vault, heads)
    return book
  }

  private constructor(tables: Record<'own' | 'others', Table<Head[]>>, around: Surroundings) {
    this.#tables = tables
    this.#around = around
  }

  /** By vault, highest first. An array is replaced whenever it changes. */
  of(owner: string): ReadonlyMap<string, readonly Head[]> {
    return this.#heads.get(owner) ?? new Map<string, Head[]>()
  }

  isByRetired(head: Head): boolean {
    return this.#around.roster.isByRetired(head, head.value.owner)
  }

  *all(): Generator<Uint8Array> {
    for (const [owner, vaults] of this.#heads)
      if (this.#around.roster.isMember(owner))
        for (const heads of vaults.values()) for (const head of heads) if (!this.isByRetired(head)) yield head.bytes
  }

  async offer(bytes: Uint8Array): Promise<void> {
    const parsed = headFormat.schema.safeParse(bytes)
    if (!parsed.success) throw new WeftError('bad-format', 'The head is malformed.')
    await this.#learn(parsed.data)
  }

  /** Says whether it is kept. It holds in memory even if it cannot be written, and the failure is then thrown. */
  async add(head: Head): Promise<boolean> {
    const { owner, vault } = head.value
    return await this.#lock.run(owner, async () => {
      const known = this.#vaultsOf(owner).get(vault) ?? []
      if (known.some(each => headTag(each) === headTag(head))) return true
      const kept = headsToKeep([head, ...known])
      if (!kept.includes(head) || (kept.length > known.length && !(await this.#makeRoomFor(head)))) return false
      this.#vaultsOf(owner).set(vault, kept)
      await this.#save(head.value)
      return true
    })
  }

  /** Tries again to write the heads that are only in memory, as after a full disk. */
  async saveRest(): Promise<void> {
    for (const head of [...this.#unsaved.values()])
      await this.#lock.run(head.owner, () => this.#save(head)).catch(ignore)
  }

  /** Swaps my member's heads, or those of one vault, with all of `peers`. `news` are sent without being asked for. */
  async swap(
    { transport, signal }: Caller,
    peers: readonly string[],
    vault?: string,
    news: Head[] = []
  ): Promise<Heard[]> {
    const { member, now } = this.#around
    const heard = new Map<string, Heard>()
    const swapWith = async (peer: string, deadline: AbortSignal): Promise<void> => {
      // The tags of what has been sent either way, so that a head which one side does not keep goes only once.
      const passed = new Set<string>()
      for (let [round, heads] = [0, news]; round < MAX_ROUNDS; round++) {
        const mine = this.#some(member, vault)
        const known = [...new Set([...mine.map(headTag), ...passed])].slice(0, HEADS_PER_MEMBER)
        const answer = await converse(transport, peer, HEADS, deadline, channel =>
          ask(channel, headsRequest, { vault, known, heads }, headsAnswer)
        )
        const aheadMs = answer.now - now()
        for (const head of [...heads, ...answer.heads]) passed.add(headTag(head))
        for (const head of answer.heads)
          if (head.value.owner === member) await this.#learn(head, head.value.vault === vault)
        heard.set(peer, { peer, aheadMs, isLevel: news.every(head => !answer.lacking.includes(headTag(head))) })
        const lacking = new Set(answer.lacking.filter(tag => !passed.has(tag)))
        heads = this.#some(member, vault)
          .filter(head => lacking.has(headTag(head)) && !this.isByRetired(head))
          .slice(0, HEADS_PER_MESSAGE)
        if (heads.length === 0 && answer.heads.length < HEADS_PER_MESSAGE) return
      }
    }
    await within(ASK_MS, signal, deadline => Promise.all(peers.map(peer => swapWith(peer, deadline).catch(ignore))))
    signal.throwIfAborted()
    return [...heard.values()]
  }

  readonly serve: Handler = async (channel, caller) => {
    const { vault, known, heads } = await channel.receive(headsRequest)
    for (const head of heads) if (head.value.owner === caller.member) await this.#learn(head)
    const here = this.#some(caller.member, vault)
    const [theirs, mine] = [new Set(known), new Set(here.map(headTag))]
    await channel.send(headsAnswer, {
      now: Math.max(0, Math.floor(this.#around.now())),
      heads: here
        .filter(head => !theirs.has(headTag(head)) && (vault !== undefined || !this.isByRetired(head)))
        .slice(0, HEADS_PER_MESSAGE),
      lacking: known.filter(tag => !mine.has(tag))
    })
  }

  /**
   * A full disk must not keep this peer from knowing a head, or from passing it on. Only the owner takes one by a retired
   * machine, when it asks for that vault: it may be all that has a lost machine's schedule.
   */
  async #learn(head: Head, wasAskedFor: boolean = false): Promise<void> {
    const { owner, machine } = head.value
    if ((machineOf(head) ?? machine) !== machine || (this.isByRetired(head) && !wasAskedFor)) return
    if (this.#around.roster.isMember(owner) && headFormat.isSignedBy(head, owner)) await this.add(head).catch(ignore)
  }

  async #save(head: HeadStatement): Promise<void> {
    const { owner, vault } = head
    const [row, heads] = [`${owner}-${vault}`, this.#vaultsOf(owner).get(vault)]
    this.#unsaved.set(row, head)
    if (heads !== undefined) await this.#tableOf(owner).put(row, heads, true)
    this.#unsaved.delete(row)
  }

  #some(owner: string, vault: string | undefined): readonly Head[] {
    return vault === undefined ? [...this.of(owner).values()].flat() : (this.of(owner).get(vault) ?? [])
  }

  #vaultsOf(owner: string): Map<string, Head[]> {
    const vaults = this.#heads.get(owner) ?? new Map<string, Head[]>()
    this.#heads.set(owner, vaults)
    return vaults
  }

  #tableOf(owner: string): Table<Head[]> {
    return owner === this.#around.member ? this.#tables.own : this.#tables.others
  }

  /** A retired machine's heads give way first. Then the vault that was removed longest ago does, to anything later. */
  async #makeRoomFor(head: Head): Promise<boolean> {
    const { owner, vault, at, ended } = head.value
    if (this.#some(owner, undefined).length < HEADS_PER_MEMBER) return true
    if (this.isByRetired(head)) return false
    const voided = this.#some(owner, undefined).findLast(each => each.value.vault !== vault && this.isByRetired(each))
    if (voided !== undefined) {
      const others = this.#some(owner, voided.value.vault).filter(each => each !== voided)
      return await this.#shrink(voided.value, others).then(() => true)
    }
    const highest = [...this.of(owner).values()].map(([first]) => first.value)
    const oldest = highest
      .filter(each => each.ended && (!ended || each.at < at))
      .sort((a, b) => a.at - b.at)
      .at(0)
    if (oldest === undefined) return false
    await this.#shrink(oldest, [])
    return true
  }

  async #shrink({ owner, vault }: Head['value'], left: Head[]): Promise<void> {
    const [vaults, table, row] = [this.#vaultsOf(owner), this.#tableOf(owner), `${owner}-${vault}`]
    if (left.length === 0) vaults.delete(vault)
    else vaults.set(vault, left)
    await (left.length === 0 ? table.delete(row) : table.put(row, left))
  }
}
