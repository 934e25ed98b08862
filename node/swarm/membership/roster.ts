import { EventEmitter } from 'node:events'
import { z } from 'zod'
import { messageOf } from '../../../protocols/errors.ts'
import { hex32, malformed } from '../../../protocols/format/cbor.ts'
import {
  cardFormat,
  identityOf,
  isValidCard,
  otherRelease,
  type Card,
  type Identity,
  type KnownPeer
} from '../../../protocols/format/credential.ts'
import { decreeFormat, isValidDecree, type Decree } from '../../../protocols/format/decree.ts'
import type { Lineage, Swarm } from '../../../protocols/format/genesis.ts'
import { MAX_MACHINES, retirementFormat, type Retirement } from '../../../protocols/format/retirement.ts'
import { machineOf, type ByMachine } from '../../../protocols/format/warrant.ts'
import type { Denial } from '../../../protocols/wire/admit.ts'
import type { Log } from '../../base/environment.ts'
import type { Database, Table } from '../../repo/database.ts'
import type { StateFiles } from '../../repo/state-files.ts'
import { Contacts } from './contacts.ts'
import { factId, type FactSource } from './facts.ts'
import { placeFor, type Presence } from './machine-limit.ts'
import { machineName } from './machines.ts'
import { namesIn } from './member-names.ts'
import { Retirements } from './retirements.ts'
import { SignsOfLife } from './signs-of-life.ts'
import { Sightings, type Straggler } from './stragglers.ts'

const MAX_INVITES = 1000
export const MAX_DECREES = 4096

interface Stored {
  database: Database
  decrees: Table<Decree>
  contacts: Contacts
  retirements: Retirements
}

/**
 * Who belongs to the swarm: members' peers, the member behind each invite, and the stewards' decrees. Readers are not
 * listed, and nor are retired machines.
 */
export class Roster extends EventEmitter<{ peer: [KnownPeer]; decree: []; retirement: [Retirement] }> {
  readonly swarm: Swarm
  readonly #log: Log
  readonly #presence: Presence
  readonly #tables: { cards: Table<Card>; invites: Table<string>; decrees: Table<Decree> }
  /** Retired ones too. */
  readonly #peers = new Map<string, KnownPeer>()
  /** The first member key seen with each invite, so that one found later is useless. Only that member can give it up. */
  readonly #invites = new Map<string, string>()
  readonly #decrees = new Map<string, Decree>()
  readonly #revoked = new Set<string>()
  readonly #retirements: Retirements
  readonly #contacts: Contacts
  readonly #sightings: Sightings
  readonly #signs: SignsOfLife
  #names?: Map<string, string>

  static async open(
    swarm: Swarm,
    database: Database,
    state: StateFiles,
    log: Log,
    presence: Presence
  ): Promise<Roster> {
    // A revocation must hold from the first connection on, before any member can tell of it again.
    const decrees = await state.table('decrees', decreeFormat.schema, "a steward's decree, which is learnt again")
    const [contacts, retirements] = [await Contacts.open(state), await Retirements.open(state)]
    const roster = new Roster(swarm, { database, decrees, contacts, retirements }, log, presence)
    await roster.#load()
    return roster
  }

  private constructor(
    swarm: Swarm,
    { database, decrees, contacts, retirements }: Stored,
    log: Log,
    presence: Presence
  ) {
    super()
    this.swarm = swarm
    this.#log = log
    this.#contacts = contacts
    this.#retirements = retirements
    this.#presence = presence
    this.#sightings = new Sightings(database, presence.now)
    this.#signs = new SignsOfLife(database, presence.now)
    this.#tables = {
      cards: database.table('cards', cardFormat.schema),
      invites: database.table('invites', hex32),
      decrees
    }
  }

  async #load(): Promise<void> {
    for await (const [invite, member] of this.#tables.invites.entries()) this.#invites.set(invite, member)
    const list = (card: Card): void => {
      const identity = identityOf(card.value.credential)
      if (!this.#peers.has(identity.peer)) this.#peers.set(identity.peer, { ...identity, card })
    }
    for await (const [, card] of this.#tables.cards.entries()) list(card)
    for await (const card of this.#contacts.all()) list(card)
    // A card that is known is not admitted again, so nothing else would bring back its invite's row.
    for (const { invite, member } of this.#peers.values())
      if (!this.#invites.has(invite)) this.#invites.set(invite, member)
    for await (const [, decree] of this.#tables.decrees.entries()) this.#remember(decree)
    await this.#sightings.load(this.peers())
    await this.#signs.load([...this.#peers.keys()])
  }

  /** Revoked members' peers too. */
  peers(): KnownPeer[] {
    return [...this.#peers.values()].filter(known => !this.isRetired(known))
  }

  peer(peer: string): KnownPeer | undefined {
    const known = this.#peers.get(peer)
    return known === undefined || this.isRetired(known) ? undefined : known
  }

  /** The member's machine with the newest card, leaving out the peer `but`. A retired one serves if there is no other. */
  newestOf(member: string, but?: string): KnownPeer | undefined {
    return [...this.#peers.values()]
      .filter(known => known.member === member && known.peer !== but)
      .sort((a, b) => +this.isRetired(a) - +this.isRetired(b) || b.card.value.sequence - a.card.value.sequence)[0]
  }

  machineName(member: string, peer: string): string {
    return machineName(this, member, peer)
  }

  /** No two members have names that look alike. */
  nameOf(member: string): string | undefined {
    return (this.#names ??= namesIn(this.peers())).get(member)
  }

  /** Whether it is this peer, or is connected to it. */
  isHere(peer: string): boolean {
    return this.#presence.isHere(peer)
  }

  /** By this peer's clock, when it last learnt that the other runs, even through others. Undefined for a stranger. */
  lastAliveAt(peer: string): number | undefined {
    return this.isHere(peer) ? this.#presence.now() : this.#signs.lastAt(peer)
  }

  /** Whether the last sign of its life was a connection with this peer, in this run. */
  wasLastSeenHere(peer: string): boolean {
    return this.#signs.wasFirstHand(peer)
  }

  /** Call it often for each peer that is connected. */
  async noteMet(peer: string): Promise<void> {
    if (this.#peers.has(peer)) await this.#signs.note(peer, true)
  }

  /** The peers of another release that are still waited for. */
  stragglers(): Straggler[] {
    return this.#sightings.recent().flatMap(([peer, until]) => {
      const known = this.peer(peer)
      const release = known && otherRelease(known.card)
      if (known === undefined || release === undefined || this.isRevoked(known)) return []
      return [{ peer, name: this.nameOf(known.member), release, until }]
    })
  }

  invitesOf(member: string): string[] {
    return [...this.#invites].filter(([, bound]) => bound === member).map(([invite]) => invite)
  }

  memberBehind(invite: string): string | undefined {
    return this.#invites.get(invite)
  }

  isMember(member: string): boolean {
    return this.invitesOf(member).length > 0 && !this.isRevoked({ member })
  }

  isRevoked({ member, invite }: { member: string; invite?: string }): boolean {
    if (this.#revoked.size === 0) return false
    return (
      this.#revoked.has(member) ||
      (invite === undefined ? this.invitesOf(member) : [invite]).some(each => this.#revoked.has(each))
    )
  }

  /** Oldest first. */
  retirementsOf(member: string): readonly Retirement[] {
    return this.#retirements.of(member)
  }

  isRetired({ member, peer }: { member: string; peer: string }): boolean {
    return this.retirementsOf(member).some(({ value }) => value.peer === peer)
  }

  isShutOut(identity: Identity): boolean {
    return this.isRevoked(identity) || this.isRetired(identity)
  }

  /** Whether a peer is known, and is not to be dialled. */
  refuses(peer: string): boolean {
    const known = this.#peers.get(peer)
    return known !== undefined && this.isShutOut(known)
  }

  /** Whether a statement for `member` is by a machine that has been retired. Nothing shows when it was signed. */
  isByRetired(statement: ByMachine<unknown>, member: string): boolean {
    const peer = machineOf(statement)
    return peer !== undefined && this.isRetired({ member, peer })
  }

  /** Throws if it is forged. */
  async addRetirement(retirement: Retirement): Promise<void> {
    if (this.invitesOf(retirement.value.member).length === 0 || !this.#retirements.remember(retirement)) return
    // The keys must change in the same turn, or something could be sealed in between.
    const saved = this.#persist([this.#retirements.save(retirement)])
    this.#names = undefined
    this.emit('retirement', retirement)
    await saved
  }

  /** A share there counts for nothing: its machine is shut out, or its record gives the peer another's name. */
  isVoid(place: { peer: string; member: string }): boolean {
    const { peer, member } = place
    return this.isRevoked(place) || this.isRetired(place) || (this.#peers.get(peer)?.member ?? member) !== member
  }

  /** What proves that `member` is a steward, if it is one. */
  lineageOf(member: string): Lineage | undefined {
    if (member === this.swarm.genesis.steward) return []
    return [...this.#decrees.values()]
      .map(decree => decree.value.appointed)
      .find(lineage => lineage?.at(-1)?.value.steward === member)
  }

  /**
   * Checks a card and remembers it. Returns why its peer may not take part, if it may not. `isFirstHand` if that peer
   * itself shows it. A peer of another release is refused, but listed: its member belongs to the swarm all the same.
   */
  async admit(card: Card, isFirstHand: boolean = false): Promise<Denial | undefined> {
    const denied = await this.#list(card, isFirstHand)
    if (denied !== undefined) return denied
    const known = this.#peers.get(identityOf(card.value.credential).peer)
    if (known !== undefined && isFirstHand) await this.noteMet(known.peer)
    if (known !== undefined) await this.#sightings.note(known, isFirstHand)
    return otherRelease(card) === undefined ? undefined : 'other-release'
  }

  async #list(card: Card, isFirstHand: boolean): Promise<Denial | undefined> {
    const identity = identityOf(card.value.credential)
    const { peer, member, invite, role } = identity
    if (!isValidCard(card, this.swarm)) return 'not-invited'
    const { me } = this.#presence
    const listed = this.#peers.get(peer)
    // Another member can certify a stolen machine as its own, and must not hide it from its owner that way.
    const known = role === 'member' && member === me.member && listed?.member !== member ? undefined : listed
    if (this.isRevoked(identity) || (known !== undefined && this.isRevoked(known))) return 'revoked'
    if (this.isRetired(identity)) return 'retired'
    if (known !== undefined && (known.member !== member || role === 'reader')) return 'not-invited'
    if (role === 'reader') return undefined
    if ((this.#invites.get(invite) ?? member) !== member) return 'invite-used'
    if (known !== undefined && known.card.value.sequence >= card.value.sequence) return undefined

    const siblings = this.peers().filter(each => each.member === member && each !== known)
    const isHere = (each: string): boolean => (isFirstHand && each === peer) || this.#presence.isHere(each)
    // A machine that is being recovered gets in without a place, so that it can see the others and retire one.
    const isGuest = (each: KnownPeer): boolean => each.peer === me.peer && each.card.value.justJoined === true
    const needsPlace = known === undefined && siblings.filter(each => !isGuest(each)).length >= MAX_MACHINES
    const displaced = needsPlace ? placeFor({ ...identity, card }, siblings, { ...this.#presence, isHere }) : undefined
    if (needsPlace && displaced === undefined)
      return isFirstHand && card.value.justJoined ? undefined : 'too-many-machines'
    const isNewInvite = !this.#invites.has(invite)
    if (isNewInvite && this.#invites.size >= MAX_INVITES) return 'too-many-peers'

    // A member whose invite turned out to be shared comes back with one of its own, and leaves that one to the other.
    const givenUp = [known?.invite].find(old => old !== invite && siblings.every(each => each.invite !== old))
    if (givenUp !== undefined) this.#invites.delete(givenUp)
    this.#invites.set(invite, member)
    this.#peers.set(peer, { ...identity, card })
    if (displaced !== undefined) {
      this.#peers.delete(displaced.peer)
      this.#log.info({ peer: displaced.peer, successor: peer }, 'a machine that is out of use gave up its place')
    }
    this.#names = undefined
    await this.#persist([
      givenUp !== undefined && this.#tables.invites.delete(givenUp),
      isNewInvite && this.#tables.invites.put(invite, member, true),
      this.#tables.cards.put(peer, card),
      this.#contacts.note({ peer, card }),
      displaced !== undefined && this.#contacts.forget(displaced.peer),
      this.#signs.note(peer, isHere(peer)),
      displaced !== undefined && this.#signs.forget(displaced.peer),
      displaced !== undefined && this.#tables.cards.delete(displaced.peer),
      displaced !== undefined && this.#sightings.forget(displaced.peer)
    ])
    this.emit('peer', { ...identity, card })
    return undefined
  }

  /** Says whether the decree is now in force, which it is unless there are too many. */
  async addDecree(decree: Decree): Promise<boolean> {
    const id = factId(decree.bytes)
    if (this.#decrees.has(id) || this.#decrees.size >= MAX_DECREES) return this.#decrees.has(id)
    if (!isValidDecree(decree, this.swarm)) throw malformed('decree')
    this.#remember(decree)
    await this.#persist([this.#tables.decrees.put(id, decree)])
    this.emit('decree')
    return true
  }

  /** Decrees come first, so that a revoked member's cards are refused. */
  factSources(): FactSource[] {
    return [
      {
        kind: 'decree',
        all: () => [...this.#decrees.values()].map(decree => decree.bytes),
        offer: async bytes => {
          await this.addDecree(z.decode(decreeFormat.schema, bytes))
        }
      },
      {
        kind: 'card',
        all: () => this.peers().map(peer => peer.card.bytes),
        offer: async bytes => await this.admit(z.decode(cardFormat.schema, bytes))
      },
      {
        kind: 'retirement',
        all: () => this.#retirements.all().map(retirement => retirement.bytes),
        offer: async bytes => await this.addRetirement(z.decode(retirementFormat.schema, bytes))
      }
    ]
  }

  #remember(decree: Decree): void {
    this.#decrees.set(factId(decree.bytes), decree)
    for (const key of decree.value.revoked) this.#revoked.add(key)
  }

  /** A full disk must not keep peers out: what is not saved now is learnt again from the swarm. */
  async #persist(writes: Array<Promise<void> | false>): Promise<void> {
    await Promise.all(writes.filter(write => write !== false)).catch((error: unknown) => {
      this.#log.warn({ error: messageOf(error) }, 'could not save the roster')
    })
  }
}
