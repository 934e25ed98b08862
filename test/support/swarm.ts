import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { Faults } from '../../node/devnet/faults.ts'
import { LocalPeer } from '../../node/peer/peer.ts'
import { createRepo, foundingInvite } from '../../node/repo/create.ts'
import { repoPaths } from '../../node/repo/paths.ts'
import { systemRandom } from '../../protocols/coding/random.ts'
import { parseInvite } from '../../protocols/format/invite.ts'
import { makeFolder, removeFolder } from './data.ts'
import { MemoryNetwork } from './memory-network.ts'
import { Power } from './power.ts'
import { withStorage } from './storage.ts'

/**
 * Real peers with real share files, in this process. They are named by index or by peer ID. Their network is in memory,
 * unless the swarm is given `libp2p` or `advertising`: then it is libp2p on 127.0.0.1, which other processes can join.
 */
export class TestSwarm {
  dir = makeFolder()
  ids: string[] = []
  /** Every line that each peer logged, debug lines too. */
  logs: string[][] = []
  #peers: LocalPeer[] = []
  #options: object[] = []
  #faults: Faults[] = []
  #powers: Power[] = []
  /** For each peer whose power is off: resolves when it has stopped, and its repo is as the cut left it. */
  #outages = new Map<number, Promise<void>>()
  #running = new Set<number>()
  #defaults
  #memory?: MemoryNetwork

  constructor({ libp2p, ...defaults }) {
    this.#defaults = defaults
    if (!libp2p && !defaults.advertising) this.#memory = new MemoryNetwork()
  }

  index(who) {
    return typeof who === 'number' ? who : this.ids.indexOf(who)
  }

  peer(who) {
    return this.#peers[this.index(who)]
  }

  repo(who) {
    return join(this.dir, `peer-${this.index(who)}`)
  }

  get running() {
    return [...this.#running].map(index => this.#peers[index])
  }

  /** The running peers that are not among `ids`, in order. */
  others(ids) {
    return this.ids.filter((id, index) => !ids.includes(id) && this.#running.has(index))
  }

  /**
   * Options are those of a peer, and `invite`, `reader`, `recoveryKey`, `machine`, `settings`, and `power` to allow cuts. Only with
   * `advertising` does it ask to be dialled back and announce its shares in the DHT. Both are costly, and peers that are
   * all connected on 127.0.0.1 need neither.
   */
  async add(options: Record<string, never> | object = {}) {
    const {
      invite,
      reader,
      recoveryKey = systemRandom(32),
      settings,
      machine = `peer-${this.ids.length}`,
      power,
      ...rest
    } = { ...this.#defaults, ...options }
    const index = this.ids.push('') - 1
    const parsed =
      index === 0
        ? foundingInvite('test', recoveryKey, systemRandom)
        : parseInvite(invite ?? (await this.peer(0).invite({ reader })))
    await createRepo(
      repoPaths(this.repo(index)),
      parsed,
      recoveryKey,
      { listen: ['/ip4/127.0.0.1/tcp/0'], ...settings },
      systemRandom,
      { machine }
    )
    this.logs[index] = []
    this.#options[index] = rest
    if (power) this.#powers[index] = new Power(this.repo(index), () => this.#outages.set(index, this.#blackOut(index)))
    return await this.start(index)
  }

  async start(who, options = {}) {
    const index = this.index(who)
    const write = (fields, message) => this.logs[index].push(JSON.stringify({ ...fields, message }))
    const log = { debug: write, info: write, warn: write, error: write }
    const { store, transport } = (this.#faults[index] = new Faults(() =>
      this.ids.map((_, each) => repoPaths(this.repo(each)).shares)
    ))
    await this.#outages.get(index)
    this.#outages.delete(index)
    const { advertising, ...chosen } = { ...this.#options[index], ...options }
    const { connect, claim } = this.#memory ?? {}
    const given = { repo: this.repo(index), log, store, transport, connect, claim, ...chosen }
    this.#peers[index] = await LocalPeer.start(withStorage(this.#powers[index]?.supply(given) ?? given))
    this.ids[index] = this.#peers[index].id
    this.#running.add(index)
    const { network, chores } = this.#peers[index].parts
    if (!advertising) await Promise.all([network.connections.reach?.chore.stop(), chores.announce.stop()])
    return this.#peers[index]
  }

  async fault(who, kind) {
    await this.#faults[this.index(who)].set(kind, this.peer(who).parts)
  }

  /** How many writes and syncs a peer has begun, over all its runs. */
  steps(who) {
    return this.#power(who).steps
  }

  /**
   * Cuts the power now, unless it is off already, and resolves once the others have noticed. All that was not synced
   * is lost; with a `seed`, only some of it. `start` brings the peer back.
   */
  async cutPower(who, seed?) {
    this.#power(who).cut(seed)
    await this.#outages.get(this.index(who))
  }

  /** Cuts a running peer's power in place of its `step`th write or sync from now, counting from 1. */
  cutPowerAt(who, step, seed?) {
    this.#power(who).cutAt(step, seed)
  }

  hasPower(who) {
    return this.#power(who).isOn
  }

  #power(who) {
    const power = this.#powers[this.index(who)]
    if (power === undefined) throw new Error('Add the peer with `power: true` to cut its power.')
    return power
  }

  async #blackOut(index) {
    const { node } = this.#peers[index].parts.network.connections
    this.#memory?.unplug(this.ids[index])
    this.sever(index)
    node?.addEventListener('connection:open', () => this.sever(index))
    await this.stop(index)
    await this.#powers[index].dropUnsynced()
  }

  /** Breaks a peer's connections at once. It may make new ones. */
  sever(who) {
    const { node, links } = this.peer(who).parts.network.connections
    if (this.#memory === undefined) for (const each of node.getConnections()) each.abort(new Error('severed'))
    else for (const link of [...links.values()]) link.close()
  }

  /** What `who` thinks of `other`. */
  standing(who, other) {
    return this.peer(who).parts.context.standingOf(this.peer(other).parts.network.me.member)
  }

  /** Resolves once the others have noticed. */
  async stop(...whos) {
    const indexes = whos.map(who => this.index(who))
    for (const index of indexes) this.#running.delete(index)
    await Promise.all(indexes.map(index => this.#peers[index].stop()))
    await until(() =>
      this.running.every(peer => indexes.every(index => !peer.parts.network.mesh.online().includes(this.ids[index])))
    )
  }

  /** Starts whichever peers are stopped. */
  async startAll() {
    for (const index of this.ids.keys()) if (!this.#running.has(index)) await this.start(index)
  }

  async close() {
    for (const power of this.#powers) power?.cutAt(Infinity)
    await Promise.all(this.#outages.values())
    await Promise.all(this.running.map(peer => this.fault(peer.id, 'none').then(() => peer.stop())))
    removeFolder(this.dir)
  }
}

/** For use outside a test too, where `expect.poll` cannot be. */
export async function until(condition) {
  for (
    const deadline = Date.now() + 150_000;
    !(await condition());
    await new Promise(resolve => setTimeout(resolve, 20))
  ) {
    expect(Date.now(), `never came true: ${condition}`).toBeLessThan(deadline)
  }
}

/** For `beforeAll`: the caller closes it. */
export async function startSharedSwarm({ peers, ...defaults }) {
  const swarm = new TestSwarm(defaults)
  for (let i = 0; i < peers; i++) await swarm.add()
  await until(() => swarm.running.every(peer => peer.parts.network.mesh.online().length === peers - 1))
  return swarm
}

/** A swarm that is closed when the current test ends. */
export async function startSwarm(options) {
  const swarm = await startSharedSwarm(options)
  onTestFinished(() => swarm.close())
  return swarm
}
