// A network within one process, in place of libp2p. Peers are admitted by their own rosters, as in a real handshake.
import { EventEmitter } from 'node:events'
import { ignore } from '../../node/base/environment.ts'
import { unlessAborted } from '../../node/base/waiting.ts'
import { cardFormat, identityOf } from '../../protocols/format/credential.ts'
import { fromCbor, toCbor } from '../../protocols/format/cbor.ts'
import { CLAIM_DENIALS } from '../../protocols/wire/admit.ts'
import { MemoryStream } from './memory-streams.ts'

/** As the real mesh has them. */
const FIRST_RETRY_MS = 5000
const LAST_RETRY_MS = 5 * 60_000

const peerIn = address => address.slice(address.lastIndexOf('/') + 1)
const afterWire = card => fromCbor(cardFormat.schema, toCbor(cardFormat.schema, card), 'card')

/** One side of a connection. */
class Link {
  isOpen = true
  streams = new Set<MemoryStream>()
  other!: Link
  node
  /** Of the peer at the other side. */
  identity
  /** While it is cut, what is sent vanishes. */
  isCut = false

  constructor(node, identity) {
    this.node = node
    this.identity = identity
  }

  carry = (arrive, bytes) => {
    if (!this.isOpen || this.isCut) return
    this.node.gate.traffic.bytesOut += bytes
    this.node.network.later(this.node.peer, this.identity.peer, () => {
      if (!this.other.isOpen || this.isCut) return
      this.other.node.gate.traffic.bytesIn += bytes
      arrive()
    })
  }

  newStream(protocol) {
    const { sent } = this.node
    const stream = new MemoryStream((arrive, bytes) => {
      sent.set(protocol, (sent.get(protocol) ?? 0) + bytes)
      this.carry(arrive, bytes)
    })
    this.streams.add(stream)
    stream.addEventListener('close', () => this.streams.delete(stream))
    return stream
  }

  /** The other side hears of it, unless the line is cut. As on libp2p, its streams then seem to have ended in order. */
  close(status = 'reset') {
    if (!this.isOpen) return
    this.carry(() => this.other.close('closed'), 0)
    this.isOpen = false
    for (const stream of [...this.streams]) stream.break(status)
    if (this.node.links.get(this.identity.peer) !== this) return
    this.node.links.delete(this.identity.peer)
    this.node.mesh.emit('disconnected', this.identity.peer)
  }
}

class MemoryMesh extends EventEmitter {
  #node
  #bootstrap
  #dialling = new Map()
  #retries = new Map()

  constructor(node) {
    super()
    this.#node = node
    this.#bootstrap = node.terms.identity.bootstrap
    node.terms.roster.on('peer', ({ peer }) => this.#retries.delete(peer))
  }

  online() {
    return [...this.#node.links.keys()].filter(peer => this.#node.terms.roster.peer(peer) !== undefined)
  }

  absent() {
    return new Set([...this.#retries.keys()].filter(peer => !this.#node.links.has(peer)))
  }

  async connect(peer) {
    if (this.#node.links.has(peer)) return this.#node.links.get(peer)
    if (!this.#dialling.has(peer))
      this.#dialling.set(
        peer,
        this.#dial(peer).finally(() => this.#dialling.delete(peer))
      )
    return await this.#dialling.get(peer)
  }

  async reconnect(now) {
    const { roster } = this.#node.terms
    const members = roster.peers().filter(each => !roster.isRevoked(each))
    const invited = this.#bootstrap.map(peerIn).filter(peer => roster.peer(peer) === undefined)
    const due = [...new Set([...invited, ...members.map(({ peer }) => peer)])].filter(
      peer => peer !== this.#node.peer && (now || (this.#retries.get(peer)?.at ?? 0) <= performance.now())
    )
    await Promise.all(due.map(peer => this.connect(peer).catch(ignore)))
  }

  setBootstrap(addresses) {
    this.#bootstrap = addresses
  }

  /** No peer moves. */
  async searchForOne() {}

  async #dial(peer) {
    try {
      const link = await this.#node.dial(peer)
      this.#retries.delete(peer)
      return link
    } catch (error) {
      const delayMs = Math.min(LAST_RETRY_MS, 2 * (this.#retries.get(peer)?.delayMs ?? FIRST_RETRY_MS / 2))
      this.#retries.set(peer, { at: performance.now() + delayMs, delayMs })
      throw error
    }
  }
}

/** One peer's `Connections`. */
class MemoryNode {
  network
  terms
  peer
  mesh
  links = new Map<string, Link>()
  isUp = false
  /** By locator: the peers that have been filed here as its holders. */
  filed = new Map()
  /** By protocol, the bytes. */
  sent = new Map()
  #handlers = new Map()
  #receiveReport

  gate = {
    traffic: { bytesIn: 0, bytesOut: 0 },
    denial: undefined,
    inviteDisputedBy: new Set(),
    identityOf: peer => this.links.get(peer)?.identity
  }

  streams = {
    listen: async (protocol, onStream) => void this.#handlers.set(protocol, onStream),
    count: () => [...this.links.values()].reduce((sum, link) => sum + link.streams.size, 0),
    open: async (peer, protocol, signal) => {
      const link = this.links.get(peer) ?? (await unlessAborted(signal, this.mesh.connect(peer)))
      signal.throwIfAborted()
      if (!link.isOpen) throw new Error('the connection has closed')
      const mine = link.newStream(protocol)
      link.carry(() => {
        const theirs = (mine.other = link.other.newStream(protocol))
        theirs.other = mine
        const serve = link.other.node.#handlers.get(protocol) ?? (() => theirs.abort())
        serve(theirs, link.other.identity)
      }, protocol.length)
      return mine
    }
  }

  gossip = {
    listen: receive => (this.#receiveReport = receive),
    publish: async bytes => this.#flood(bytes)
  }

  directory = {
    file: async (locator, peer) => void this.filed.set(locator, new Set(this.filed.get(locator)).add(peer)),
    holders: locator => this.#holdersOf(locator)
  }

  constructor(network, terms) {
    this.network = network
    this.terms = terms
    this.peer = identityOf(terms.identity.credential).peer
    this.mesh = new MemoryMesh(this)
    const dropShutOut = () => {
      for (const link of [...this.links.values()]) if (terms.roster.isShutOut(link.identity)) link.close()
    }
    terms.roster.on('decree', dropShutOut).on('retirement', dropShutOut)
  }

  reachability = () => 'direct'
  addresses = () => ['/ip4/127.0.0.1/tcp/1']
  problems = () => []
  startChores = async () => {}
  stopChores = async () => {}

  async start() {
    this.isUp = true
    this.network.nodes.set(this.peer, this)
  }

  async stop() {
    this.isUp = false
    for (const link of [...this.links.values()]) link.close()
    if (this.network.nodes.get(this.peer) === this) this.network.nodes.delete(this.peer)
  }

  async dial(peer) {
    const { network, terms } = this
    if (terms.roster.refuses(peer)) throw new Error('the peer is revoked or retired')
    await network.travel(this.peer, peer)
    const target = network.reach(this, peer)
    if (target === undefined) {
      await unlessAborted(terms.stopping, network.giveUp())
      throw new Error('the peer cannot be reached')
    }
    const [myCard, theirCard] = [terms.ownCard(), target.terms.ownCard()].map(afterWire)
    const isOurs = target.terms.roster.swarm.id === terms.roster.swarm.id
    const denied = isOurs ? await target.terms.roster.admit(myCard, true) : 'other-swarm'
    await network.travel(peer, this.peer)
    if (denied === 'invite-used') this.gate.inviteDisputedBy.add(peer)
    if (denied !== undefined && isOurs && denied !== 'other-release') this.gate.denial = denied
    if (denied !== undefined) throw new Error(`turned away: ${denied}`)
    const unwanted = await terms.roster.admit(theirCard, true)
    if (unwanted !== undefined) throw new Error(`not admitted: ${unwanted}`)
    // A real connection is there during admission, and is dropped as soon as either side is shut out.
    const isShutOut = (node, card) => node.terms.roster.isShutOut(identityOf(card.value.credential))
    if (network.reach(this, peer) !== target || isShutOut(target, myCard) || isShutOut(this, theirCard))
      throw new Error('the connection ended during admission')
    this.gate.denial = undefined
    this.gate.inviteDisputedBy.delete(peer)
    // Each may have dialled the other.
    const existing = this.links.get(peer)
    if (existing?.other.node === target && existing.other.isOpen && !existing.isCut) return existing

    const mine = new Link(this, identityOf(theirCard.value.credential))
    const theirs = new Link(target, identityOf(myCard.value.credential))
    ;[mine.other, theirs.other] = [theirs, mine]
    for (const link of [mine, theirs]) link.node.links.get(link.identity.peer)?.close()
    for (const link of [mine, theirs]) link.node.links.set(link.identity.peer, link)
    for (const link of [mine, theirs]) link.node.mesh.emit('connected', link.identity.peer)
    this.mesh.emit('dialled', peer)
    return mine
  }

  #flood(bytes, from?) {
    const links = [...this.links.values()].filter(link => link !== from)
    for (const { carry, other } of links) {
      const passOn = reception => reception === 'new' && other.node.#flood(bytes, other)
      carry(() => other.node.#receiveReport(bytes).then(passOn, ignore), bytes.length)
    }
    return links.length
  }

  async *#holdersOf(locator) {
    await this.network.travel(this.peer, this.peer)
    const asked = [this, ...[...this.links.values()].filter(link => !link.isCut).map(link => link.other.node)]
    yield* new Set(asked.flatMap(node => [...(node.filed.get(locator) ?? [])]))
  }
}

export class MemoryNetwork {
  /** By peer ID: those that are up. */
  nodes = new Map<string, MemoryNode>()
  #latencyMs
  #deadDialMs
  #mayTalk

  /** `latencyMs` is fixed for each pair, so that nothing overtakes. A dial that nobody answers fails after `deadDialMs`. */
  constructor({ latencyMs = (_from, _to) => 0, deadDialMs = 0, mayTalk = (_a, _b) => true } = {}) {
    this.#latencyMs = latencyMs
    this.#deadDialMs = deadDialMs
    this.#mayTalk = mayTalk
  }

  /** For a peer's `Host`. */
  connect = async terms => new MemoryNode(this, terms)

  /** For a peer's `Host`. A refusal counts only if no peer grants the claim. */
  claim = async ({ bootstrap }, { publicKey }) => {
    const answers = bootstrap.flatMap(
      address => this.nodes.get(peerIn(address))?.terms.invitations.answerFor(publicKey) ?? []
    )
    const weight = answer => ('denied' in answer ? CLAIM_DENIALS.indexOf(answer.denied) : CLAIM_DENIALS.length)
    return answers.toSorted((a, b) => weight(a) - weight(b)).at(-1)
  }

  get openStreams() {
    return [...this.nodes.values()].reduce((sum, node) => sum + node.streams.count(), 0)
  }

  later(from, to, work) {
    const ms = this.#latencyMs(from, to)
    if (ms === 0) setImmediate(work)
    else setTimeout(work, ms)
  }

  travel(from, to) {
    return new Promise(resolve => this.later(from, to, resolve))
  }

  giveUp() {
    return new Promise(resolve => setTimeout(resolve, this.#deadDialMs).unref())
  }

  reach(from, peer) {
    return from.isUp && this.#mayTalk(from.peer, peer) ? this.nodes.get(peer) : undefined
  }

  /** Nothing passes any more between the pairs for which `isCut` holds. Each side notices after `silenceMs`. */
  cut(isCut, silenceMs = 0) {
    for (const node of this.nodes.values()) {
      for (const link of node.links.values()) {
        if (link.isCut || !isCut(node.peer, link.identity.peer)) continue
        link.isCut = link.other.isCut = true
        setTimeout(() => [link, link.other].forEach(each => each.close()), silenceMs)
      }
    }
  }

  /** A peer goes without a word, as when its power fails. */
  unplug(peer, silenceMs = 0) {
    const node = this.nodes.get(peer)
    if (node === undefined) return
    this.cut((a, b) => a === peer || b === peer, silenceMs)
    node.isUp = false
    this.nodes.delete(peer)
  }
}
