import { randomBelow } from '../../protocols/coding/random.ts'
import { messageOf, WeftError } from '../../protocols/errors.ts'
import { identityOf, type Card, type Identity } from '../../protocols/format/credential.ts'
import { swarmOf } from '../../protocols/format/genesis.ts'
import { boxKeyOf } from '../../protocols/format/box.ts'
import { keyPairFromSeed } from '../../protocols/format/keys.ts'
import { COPIES } from '../../protocols/wire/copies.ts'
import { SYNC } from '../../protocols/wire/sync.ts'
import { Chore } from '../base/chore.ts'
import { RateLimit } from '../base/rate-limit.ts'
import { atMost, childController, within } from '../base/waiting.ts'
import type { Directory, Gate, Mesh } from './connections/connections.ts'
import { explainDenial } from './connections/denials.ts'
import type { Connections, Connector, NetworkOptions } from './connector.ts'
import type { FactSource } from './membership/facts.ts'
import { Invitations } from './membership/invitations.ts'
import { MachineKeys, type KeyAtHand } from './membership/machine-keys.ts'
import { isOutdated, namedAt, signCard } from './membership/own-card.ts'
import { Roster } from './membership/roster.ts'
import { describeStragglers, whyNotPrune } from './membership/stragglers.ts'
import { SwarmKeepers } from './membership/swarm-keepers.ts'
import { Uptime } from './membership/uptime.ts'
import { OwnCopy } from './services/own-copy.ts'
import { serveSync, sourcesFor, syncWith } from './services/sync.ts'
import { StreamTransport } from './streams/transport.ts'

const UPKEEP_MS = 15_000
const RESYNC_MS = 60_000
const SYNC_MS = 60_000
/** How long a start, or a search for more peers, waits for those that do not answer. */
const GATHER_MS = 5000

/** What has to be read or awaited before a `Network` can be made. */
interface Prepared {
  connections: Connections
  roster: Roster
  keys: MachineKeys
  own: { card: Card }
  upload: RateLimit
  stopping: AbortController
  keepers: SwarmKeepers
  invitations: Invitations
  uptime: Uptime
}

/** This peer's place in the swarm: who is in it, connections to them, and the facts that they share. */
export class Network {
  readonly me: Identity
  readonly connections: Connections
  readonly roster: Roster
  readonly keys: MachineKeys
  readonly keepers: SwarmKeepers
  readonly invitations: Invitations
  readonly uptime: Uptime
  readonly gate: Gate
  readonly mesh: Mesh
  readonly transport: StreamTransport
  readonly directory: Directory
  readonly ownCopy: OwnCopy
  /** Keeps this peer's card current, and redials. */
  readonly upkeep: Chore
  /** What is brought level with every peer that connects. */
  readonly facts: FactSource[]
  readonly #options: NetworkOptions
  readonly #own: { card: Card }
  readonly #stopping: AbortController
  readonly #syncing = new Set<Promise<void>>()
  readonly #spreading: Chore
  readonly #chores: Chore[]
  #justJoined?: true
  #signedAt = -Infinity

  /** Handlers may be added between this and `start`. */
  static async create(options: NetworkOptions, connect: Connector, atHand?: KeyAtHand): Promise<Network> {
    const { identity, config, database, state, environment } = options
    const me = identityOf(identity.credential)
    const roster: Roster = await Roster.open(swarmOf(identity.genesis), database, state, environment.log, {
      me,
      now: environment.now,
      isHere: (peer): boolean => peer === me.peer || connections.gate.identityOf(peer) !== undefined
    })
    const keys = await MachineKeys.open(identity, atHand, { roster, state, log: environment.log })
    const own = { card: roster.peer(me.peer)?.card ?? signCard(identity, { addresses: [], sequence: 0 }) }
    const invitations = await Invitations.open(roster, database, environment.now)
    const upload = new RateLimit(() => config().uploadLimit)
    const stopping = childController()
    const terms = { ...options, roster, invitations, ownCard: () => own.card, upload, stopping: stopping.signal }
    const connections: Connections = await connect(terms)
    const keepers = await SwarmKeepers.open(roster.swarm, state)
    const uptime = await Uptime.open(database, environment.now)
    return new Network(options, { connections, roster, keys, own, upload, stopping, keepers, invitations, uptime })
  }

  private constructor(
    options: NetworkOptions,
    { connections, roster, keys, own, upload, stopping, keepers, invitations, uptime }: Prepared
  ) {
    const { identity, environment } = options
    this.#options = options
    this.#own = own
    this.#stopping = stopping
    this.me = identityOf(identity.credential)
    this.connections = connections
    this.roster = roster
    this.keys = keys
    this.keepers = keepers
    this.invitations = invitations
    this.uptime = uptime
    this.gate = connections.gate
    this.mesh = connections.mesh
    this.directory = connections.directory
    this.transport = new StreamTransport(connections.streams, this.me, upload, environment.log)
    this.ownCopy = new OwnCopy(keyPairFromSeed(identity.peerSeed), () => this.addresses, environment)
    this.facts = [...roster.factSources(), keepers, invitations]
    this.upkeep = new Chore(
      'connections',
      () => UPKEEP_MS,
      environment.log,
      async () => {
        await uptime.note(this.isolation() === undefined)
        for (const peer of this.mesh.online()) await roster.noteMet(peer)
        await this.#refreshCard()
        await this.mesh.reconnect(false)
      }
    )
    this.#spreading = new Chore(
      'spread',
      () => Infinity,
      environment.log,
      async () => {
        await this.spread()
      }
    )
    this.#chores = [
      this.upkeep,
      this.#spreading,
      new Chore(
        'sync',
        () => RESYNC_MS,
        environment.log,
        async () => {
          const online = this.mesh.online()
          if (online.length > 0) await this.#sync(online[randomBelow(environment.random, online.length)])
          await this.mesh.searchForOne()
        }
      )
    ]
  }

  /** Where others can reach this peer, without its ID. */
  get addresses(): string[] {
    return this.#own.card.value.addresses
  }

  /** Resolves once this peer has met all the others that answer promptly. */
  async start(transient: boolean): Promise<void> {
    await this.transport.handle(SYNC, serveSync(this.facts))
    await this.transport.handle(COPIES, async channel => {
      await this.ownCopy.serve(channel)
    })
    this.mesh.on('dialled', peer => void this.#sync(peer))
    this.mesh.on('disconnected', peer => void this.roster.noteMet(peer))
    this.roster.on('peer', () => {
      this.upkeep.soon(1000)
    })
    this.roster.on('decree', () => {
      this.#spreading.soon(100)
    })
    this.roster.on('retirement', () => {
      this.upkeep.soon()
      this.#spreading.soon(100)
    })
    this.keepers.on('change', () => {
      this.#spreading.soon(100)
    })
    if (transient && this.roster.peer(this.me.peer) === undefined) this.#justJoined = true
    await this.connections.start(this.transport, () => this.#refreshCard())
    await this.#refreshCard({ starting: true })
    const { eraSecrets } = this.keys.working
    await this.gather()
    for (const chore of this.#chores) chore.start()
    // A retirement that it has just heard of gives it a new keeping key.
    if (this.keys.working.eraSecrets !== eraSecrets) this.upkeep.soon()
    await this.connections.startChores(transient)
  }

  /** Dials every known peer, and then those that they know. */
  async gather(): Promise<void> {
    await atMost(
      GATHER_MS,
      (async () => {
        for (let known = -1; known !== this.roster.peers().length && !this.#stopping.signal.aborted;) {
          known = this.roster.peers().length
          // One unreachable address must not keep this peer from those that it has just heard of.
          const dialled = this.mesh.reconnect(true)
          await atMost(GATHER_MS / 3, dialled)
          if (this.mesh.online().length === 0) await dialled
          await Promise.all(this.#syncing)
        }
      })()
    )
  }

  /** Brings every connected peer level with this one. */
  async spread(): Promise<void> {
    await atMost(
      GATHER_MS,
      Promise.all(
        this.mesh.online().map(async peer => {
          await this.#sync(peer)
        })
      )
    )
  }

  /** Tells the swarm at once of a changed name, or that this peer is `leaving`. */
  async spreadCard(leaving?: true): Promise<void> {
    const before = this.#own.card
    await this.#refreshCard({ leaving })
    if (this.#own.card !== before) await this.spread()
  }

  /** The error for an operation that failed while no other peer could be reached, if that is so. */
  isolation(): WeftError | undefined {
    if (this.mesh.online().length > 0) return undefined
    if (this.roster.isRetired(this.me)) return new WeftError('refused', explainDenial('retired'))
    if (this.gate.denial !== undefined) return new WeftError('refused', explainDenial(this.gate.denial))
    const others = this.roster.peers().filter(peer => peer.peer !== this.me.peer && !this.roster.isRevoked(peer))
    const isOfRetired = (address: string): boolean =>
      this.roster.isRetired({ member: this.me.member, peer: address.slice(address.lastIndexOf('/') + 1) })
    if (others.length === 0 && this.#options.identity.bootstrap.every(isOfRetired)) return undefined
    const stragglers = this.roster.stragglers()
    const advice =
      stragglers.length > 0
        ? describeStragglers(stragglers)
        : 'Check your connection and try again. If they have moved, get a contact from a member, and run `weft join` with it.'
    return new WeftError('no-peers', `No other peer of the swarm is online or reachable.\n${advice}`)
  }

  /** What needs the operator's attention. */
  problems(): string[] {
    const isolation = this.isolation()
    return [
      ...(isolation === undefined ? whyNotPrune(this.roster.stragglers()) : [isolation.message.replace('\n', ' ')]),
      ...(isolation === undefined && this.gate.inviteDisputedBy.size > 0 ? [explainDenial('invite-used')] : []),
      ...this.connections.problems(),
      ...this.ownCopy.problems()
    ]
  }

  async stop(): Promise<void> {
    this.#stopping.abort()
    await Promise.all([
      ...this.#chores.map(async chore => {
        await chore.stop()
      }),
      this.connections.stopChores(),
      this.transport.stop(),
      ...this.#syncing
    ])
    await this.connections.stop()
  }

  async #sync(peer: string): Promise<void> {
    const syncing = within(SYNC_MS, this.#stopping.signal, async signal => {
      await syncWith(this.transport, peer, sourcesFor(this.roster.peer(peer), this.facts), signal)
    }).catch((error: unknown) => {
      this.#options.environment.log.debug({ peer, error: messageOf(error) }, 'could not sync')
    })
    this.#syncing.add(syncing)
    await syncing
    this.#syncing.delete(syncing)
  }

  async #refreshCard({ starting, leaving }: { starting?: true; leaving?: true } = {}): Promise<void> {
    const { identity, config, environment } = this.#options
    const addresses = this.connections.addresses()
    const { sequence } = this.#own.card.value
    const newest = Math.max(sequence, this.roster.peer(this.me.peer)?.card.value.sequence ?? 0)
    // A copy of this repo has left the swarm a newer card. While it runs, the two would only outbid each other.
    const mustOutbid = newest > sequence && !this.ownCopy.isRunning
    const now = Math.floor(environment.now())
    const before = this.#own.card
    const left = config().holding ? undefined : (leaving ?? before.value.left)
    const keeps = config().keepForOthers && this.me.role === 'member'
    const keepingKey = keeps ? boxKeyOf(this.keys.working.keepingSecret) : undefined
    const keyless = !this.keys.hasKey || undefined
    const wantsKeepers = config().swarmKeepers || undefined
    const terms = { addresses, name: config().name || undefined, keepingKey, keyless, wantsKeepers, left }
    if (!starting && !mustOutbid && !isOutdated(before, terms, now - this.#signedAt)) return
    this.#signedAt = now
    this.#own.card = signCard(identity, {
      ...terms,
      namedAt: namedAt(before, terms.name, now),
      sequence: Math.max(newest + 1, now),
      uptime: this.uptime.percent,
      justJoined: this.#justJoined
    })
    await this.roster.admit(this.#own.card)
    if (!starting) this.#spreading.soon()
  }
}
