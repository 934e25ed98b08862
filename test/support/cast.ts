import { readFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { expect } from 'vitest'
import { readSettings, writeSettings } from '../../node/repo/config.ts'
import { systemRandom } from '../../protocols/coding/random.ts'
import { toPasted } from '../../protocols/format/pasted.ts'
import { digest, shareFiles } from './data.ts'
import { locatorOf } from './objects.ts'
import { startSwarm, until } from './swarm.ts'

export const HOLDS_NOTHING = { settings: { holding: false } }
/** A peer that does nothing unless the test says so. */
export const IDLE = { ...HOLDS_NOTHING, transient: true }

/** A swarm whose peers have names, for scenarios that read as stories. The first to join is the steward. */
export class Cast {
  swarm
  #joined = new Map<string, { index: number; recoveryKey: Uint8Array; invite?: string }>()

  constructor(swarm) {
    this.swarm = swarm
  }

  index(name) {
    return this.#joined.get(name)!.index
  }

  peer(name) {
    return this.swarm.peer(this.index(name))
  }

  id(name) {
    return this.swarm.ids[this.index(name)]
  }

  nameOf(peer) {
    return [...this.#joined.keys()].find(name => this.id(name) === peer)
  }

  isOn(name) {
    return this.swarm.running.includes(this.peer(name))
  }

  /** With `as`, it is another peer of that member, joined by its recovery key. */
  async join(names, { as, ...options }: { as?: string; invite?: string } = {}) {
    for (const name of names.split(' ')) {
      const index = this.swarm.ids.length
      const { recoveryKey = systemRandom(32), invite = options.invite ?? (await this.#invite()) } =
        this.#joined.get(as!) ?? {}
      this.#joined.set(name, { index, recoveryKey, invite })
      await this.swarm.add({ recoveryKey, invite, machine: name, ...options })
    }
    await this.meet()
  }

  async #invite() {
    const [steward] = this.#joined.keys()
    return steward && (await this.peer(steward).invite({ key: this.keyOf(steward) }))
  }

  async on(names, options = {}) {
    for (const name of names.split(' ')) if (!this.isOn(name)) await this.swarm.start(this.index(name), options)
    await this.meet()
  }

  async off(names) {
    const running = names.split(' ').filter(name => name !== '' && this.isOn(name))
    await this.swarm.stop(...running.map(name => this.index(name)))
  }

  async configure(name, settings) {
    const { paths } = this.peer(name).parts
    await writeSettings(paths, { ...(await readSettings(paths)), ...settings })
    await this.peer(name).reload()
  }

  /** The text of its member's recovery key. */
  keyOf(name) {
    return toPasted('key', this.#joined.get(name)!.recoveryKey)
  }

  /** Takes the recovery key off a machine, and returns the text of the sheet. */
  async saveKey(name) {
    const { path } = await this.peer(name).saveKey(join(this.swarm.dir, `sheet of ${name}.txt`))
    return readFileSync(path, 'utf8')
  }

  /** Resolves once every other running peer knows of it. */
  async retire(on, machine) {
    const result = await this.peer(on).retireMachine(this.id(machine), { key: this.keyOf(on) })
    const retired = { member: this.peer(on).parts.network.me.member, peer: result.peer }
    await until(() =>
      this.swarm.running.every(peer => peer.id === retired.peer || peer.parts.network.roster.isRetired(retired))
    )
    return result
  }

  /** Resolves when every running peer is connected to all that members run, but for retired machines. */
  async meet() {
    const { swarm } = this
    const isRetired = ({ parts }) => swarm.running.some(peer => peer.parts.network.roster.isRetired(parts.network.me))
    const running = () => swarm.running.filter(peer => !isRetired(peer))
    const members = () =>
      running()
        .filter(peer => peer.parts.network.me.role === 'member')
        .map(peer => peer.id)
    const lonely = () =>
      running().filter(peer => members().some(id => id !== peer.id && !peer.parts.network.mesh.online().includes(id)))
    await until(async () => {
      for (const {
        parts: { network }
      } of lonely())
        await network.spread().then(() => network.gather())
      return lonely().length === 0
    })
  }

  /** Lets the holders drop what has been rebuilt elsewhere. */
  async reconcile() {
    for (const peer of this.swarm.running) await peer.parts.chores.reconcile.run()
  }

  /** The shares of an object on every disk, running or not. */
  shares(id) {
    const locator = locatorOf(id)
    return [...this.#joined.keys()].flatMap(name =>
      shareFiles(this.swarm.repo(this.index(name)))
        .filter(path => basename(path).startsWith(locator) && path.endsWith('.share'))
        .map(path => ({ name, path, slot: Number(basename(path).split('-')[2]) }))
    )
  }

  holders(id) {
    return this.shares(id)
      .map(({ name }) => name)
      .join(' ')
  }

  async expectToRead(name, id, bytes) {
    const download = await this.peer(name).get(id)
    expect(digest(await download.bytes())).toBe(digest(bytes))
    expect(download.liars).toEqual([])
  }
}

export async function startCast(defaults = {}) {
  return new Cast(await startSwarm({ peers: 0, ...defaults }))
}

/** A `transport` option that puts `serve` in front of a peer's handlers. */
export function intercepting(serve) {
  return plain => ({
    open: (...args) => plain.open(...args),
    handle: (protocol, handler) =>
      plain.handle(protocol, (channel, caller) => serve(protocol, channel, () => handler(channel, caller)))
  })
}
