import { EventEmitter } from 'node:events'
import type { Connection, PeerInfo } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { shuffled } from '../../../protocols/coding/random.ts'
import { ignore, type Environment } from '../../base/environment.ts'
import { within } from '../../base/waiting.ts'
import { isRelayed, relayIn } from '../membership/addresses.ts'
import type { Mesh, MeshEvents } from './connections.ts'
import { dialFirstToAnswer } from './dial-race.ts'
import type { GoodAddresses } from './good-addresses.ts'
import type { SwarmNode } from './libp2p-node.ts'
import type { Roster } from '../membership/roster.ts'

/** Connections kept open. In a larger swarm, other peers are dialled when they are needed. */
export const UNPROMPTED_CONNECTIONS = 64
const DIAL_MS = 15_000
const MAX_FOUND_ADDRESSES = 25
const NEARBY_MS = 1000
const FIRST_RETRY_MS = 5000
const LAST_RETRY_MS = 5 * 60_000

/** A connection that is only a probe of reachability is gone within this time. */
const PROBATION_MS = 2000

/** Direct before relayed, and newer before older, which may be the ghost of a peer that has restarted. */
function preferred(open: readonly Connection[]): Connection {
  const best = open.some(connection => connection.direct) ? open.filter(connection => connection.direct) : open
  return best.findLast(connection => Date.now() - connection.timeline.open > PROBATION_MS) ?? best[0]
}

/** Keeps this peer connected to the others, from remembered addresses and, when those fail, the DHT. */
export class Libp2pMesh extends EventEmitter<MeshEvents> implements Mesh {
  readonly #libp2p: SwarmNode
  readonly #roster: Roster
  readonly #good: GoodAddresses
  #bootstrap: readonly string[]
  readonly #environment: Environment
  readonly #stopping: AbortSignal
  readonly #dialling = new Map<string, Promise<Connection>>()
  /** Peers that `dialFound` is dialling. */
  readonly #found = new Set<string>()
  readonly #retries = new Map<string, { at: number; delayMs: number }>()

  constructor(
    libp2p: SwarmNode,
    roster: Roster,
    good: GoodAddresses,
    bootstrap: readonly string[],
    environment: Environment,
    stopping: AbortSignal
  ) {
    super()
    this.#libp2p = libp2p
    this.#roster = roster
    this.#good = good
    this.#bootstrap = bootstrap
    this.#environment = environment
    this.#stopping = stopping
    roster.on('peer', ({ peer }) => this.#retries.delete(peer))
    libp2p.addEventListener('connection:open', ({ detail }) => {
      if (detail.direction === 'outbound') this.emit('dialled', detail.remotePeer.toString())
    })
    libp2p.addEventListener('peer:connect', ({ detail }) => this.emit('connected', detail.toString()))
    libp2p.addEventListener('peer:disconnect', ({ detail }) => this.emit('disconnected', detail.toString()))
  }

  online(): string[] {
    const open = this.#libp2p.getConnections().filter(connection => connection.status === 'open')
    return [...new Set(open.map(connection => connection.remotePeer.toString()))].filter(
      peer => this.#roster.peer(peer) !== undefined
    )
  }

  absent(): Set<string> {
    const online = this.online()
    return new Set([...this.#retries.keys()].filter(peer => !online.includes(peer)))
  }

  async connect(peer: string): Promise<Connection> {
    const open = this.#libp2p.getConnections(peerIdFromString(peer)).filter(connection => connection.status === 'open')
    if (open.length > 0) return preferred(open)
    const dialling = this.#dialling.get(peer) ?? this.#dial(peer).finally(() => this.#dialling.delete(peer))
    this.#dialling.set(peer, dialling)
    return await dialling
  }

  async reconnect(now: boolean): Promise<void> {
    const online = new Set(this.online())
    const due = this.#wanted().filter(
      peer => !online.has(peer) && (now || (this.#retries.get(peer)?.at ?? 0) <= performance.now())
    )
    await Promise.all(
      shuffled(this.#environment.random, due)
        .slice(0, Math.max(0, UNPROMPTED_CONNECTIONS - online.size))
        .map(async peer => {
          await this.connect(peer).catch(ignore)
        })
    )
    await Promise.all(
      this.online().map(async peer => {
        await this.#bypassRelay(peer)
      })
    )
  }

  setBootstrap(addresses: readonly string[]): void {
    this.#bootstrap = addresses
    // A dial of silent addresses may be under way, and the next must not wait for it.
    this.#dialling.clear()
  }

  /** Asks the DHT where one missing peer has moved to. */
  async searchForOne(): Promise<void> {
    const online = this.online()
    const peer = shuffled(this.#environment.random, [...this.#retries.keys()]).find(each => !online.includes(each))
    if (peer === undefined || online.length === 0) return
    await within(DIAL_MS, this.#stopping, async signal => {
      await this.dialFound(await this.#libp2p.peerRouting.findPeer(peerIdFromString(peer), { signal, useCache: false }))
    }).catch(ignore)
  }

  /** Dials a peer at addresses that come from elsewhere than its card, unless it is connected. Never rejects. */
  async dialFound({ id, multiaddrs }: PeerInfo): Promise<void> {
    const peer = id.toString()
    if (id.equals(this.#libp2p.peerId) || this.#libp2p.getConnections(id).length > 0 || this.#found.has(peer)) return
    const bare = multiaddrs.slice(0, MAX_FOUND_ADDRESSES).map(address => address.toString().replace(/\/p2p\/\w+$/, ''))
    const directFirst = bare.toSorted((a, b) => Number(isRelayed(a)) - Number(isRelayed(b)))
    this.#found.add(peer)
    await this.#dialAny(
      peer,
      directFirst.map(address => `${address}/p2p/${peer}`),
      DIAL_MS
    ).catch(ignore)
    this.#found.delete(peer)
  }

  /** A peer that was reached through a relay may since have said that it needs none. */
  async #bypassRelay(peer: string): Promise<void> {
    const addresses = this.#roster.peer(peer)?.card.value.addresses ?? []
    if (
      addresses.length === 0 ||
      addresses.some(isRelayed) ||
      this.#libp2p.getConnections(peerIdFromString(peer)).some(connection => connection.direct)
    )
      return
    await this.#dialAny(
      peer,
      addresses.map(address => `${address}/p2p/${peer}`),
      NEARBY_MS
    ).catch(ignore)
  }

  #wanted(): string[] {
    const invited = this.#bootstrap
      .map(address => address.slice(address.lastIndexOf('/') + 1))
      .filter(peer => this.#roster.peer(peer) === undefined)
    const members = this.#roster
      .peers()
      .filter(peer => !this.#roster.isRevoked(peer))
      .map(({ peer }) => peer)
    return [...new Set([...invited, ...members])].filter(peer => peer !== this.#libp2p.peerId.toString())
  }

  async #dialAny(peer: string, addresses: readonly string[], ms: number): Promise<Connection> {
    if (addresses.length === 0) throw new Error('the peer has no known address')
    const { transportManager } = this.#libp2p.services.internals
    const connection = await dialFirstToAnswer(
      transportManager,
      this.#good.inOrder(peer, addresses),
      ms,
      this.#stopping
    )
    if (connection.direct && this.#roster.peer(peer) !== undefined)
      await this.#good.note(peer, connection.remoteAddr.toString())
    return connection
  }

  async #dialThroughRelay(peer: string, addresses: readonly string[]): Promise<Connection> {
    for (const address of addresses) {
      const relay = this.#roster.peer(relayIn(address) ?? '')
      // A relay that needs a relay itself could lead round in a circle.
      if (relay === undefined || relay.card.value.addresses.some(isRelayed)) continue
      const connection = await this.connect(relay.peer)
        .then(async () => await this.#dialAny(peer, [address], DIAL_MS))
        .catch(ignore)
      if (connection !== undefined) return connection
    }
    throw new Error('the peer cannot be reached')
  }

  async #dial(peer: string): Promise<Connection> {
    const known = this.#roster.peer(peer)
    if (this.#roster.refuses(peer)) throw new Error('the peer is revoked or retired')
    const onCard = known?.card.value.addresses.map(address => `${address}/p2p/${peer}`) ?? []
    const addresses = [...new Set([...onCard, ...this.#bootstrap.filter(address => address.endsWith(`/p2p/${peer}`))])]
    const relayed = addresses.filter(isRelayed)
    try {
      // A peer behind NAT can be reached directly only from its own network, and that answers at once or never.
      const connection = await this.#dialAny(
        peer,
        addresses.filter(address => !isRelayed(address)),
        relayed.length > 0 ? NEARBY_MS : DIAL_MS
      ).catch(async () => await this.#dialThroughRelay(peer, relayed))
      this.#retries.delete(peer)
      return connection
    } catch (error) {
      const delayMs = Math.min(LAST_RETRY_MS, 2 * (this.#retries.get(peer)?.delayMs ?? FIRST_RETRY_MS / 2))
      if (this.#wanted().includes(peer)) this.#retries.set(peer, { at: performance.now() + delayMs, delayMs })
      throw error
    }
  }
}
