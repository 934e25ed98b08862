import { ignore } from '../../../node/base/environment.ts'
import { Faults } from '../../../node/devnet/faults.ts'
import { LocalPeer } from '../../../node/peer/peer.ts'
import { readSettings, writeSettings } from '../../../node/repo/config.ts'
import { SimulatedDisk } from './disk.ts'
import { SimulatedFolder } from './folder.ts'
import { SimulatedLevel } from './level.ts'

export const REPO = '/weft'
/** A peer that has had no byte for this long drops the connection. */
const SILENCE_MS = 45_000

/** One computer, with its disk, its clock and its power, and the peer that runs on it. */
export class Machine {
  name
  member
  /** How likely it is to be on. */
  uptime
  disk = new SimulatedDisk(() => this.now())
  folder = new SimulatedFolder()
  id?: string
  peer?: LocalPeer
  skewMs = 0
  /** Only machines on the same side of a partition can talk. */
  side = 0
  awayUntil = 0
  isGone = false
  fault = 'none'
  /** All that it has sent, each with the true time. */
  alerts = []
  #world
  #chance
  #power = { isOn: false }
  #faults
  #stopping: Promise<unknown> = Promise.resolve()

  constructor(world, name, member, uptime) {
    this.#world = world
    this.name = name
    this.member = member
    this.uptime = uptime
    this.#chance = world.chance.fork(name)
  }

  now = () => Date.now() + this.skewMs

  get takesShares() {
    return !this.isGone && !this.isLeaving && !this.isSmall && !this.disk.isFull && !this.member.hasLied
  }

  /** Whether it is sure to serve what it holds. */
  isAtHandFor({ side }) {
    return this.peer !== undefined && this.fault === 'none' && !this.disk.isFull && this.side === side
  }

  /** Switches the power on, and gives what a peer runs on. */
  host() {
    const power = (this.#power = { isOn: true })
    const disk = this.disk.mount(power)
    const { network } = this.#world
    const log = level => (fields, message) => power.isOn && this.#world.noteLog(this, level, fields, message)
    return {
      now: this.now,
      random: this.#chance.bytes,
      log: { debug: log('debug'), info: log('info'), warn: log('warn'), error: log('error') },
      disk,
      level: (folder, options) => new SimulatedLevel(disk, folder, options),
      userFiles: this.folder.userFiles,
      lock: async () => ({ publish: async () => {}, release: async () => {} }),
      claimPort: async () => 1,
      connect: network.connect,
      claim: network.claim,
      deliverAlert: async (_, { kind, text }) => {
        if (!power.isOn) throw new Error('the power is off')
        this.alerts.push({ kind, text, at: Date.now() })
        this.#world.tell(`${this.name} sends an alert (${kind})`)
      }
    }
  }

  async start() {
    await this.#stopping.catch(ignore)
    const { store, transport } = (this.#faults = new Faults(() => []))
    this.peer = await LocalPeer.start({ ...this.host(), repo: REPO, store, transport })
    await this.behave(this.fault)
  }

  async configure(settings) {
    const { paths } = this.peer.parts
    await writeSettings(paths, { ...(await readSettings(paths)), ...settings })
    await this.peer.reload()
  }

  async behave(fault) {
    this.fault = fault
    if (this.peer !== undefined) await this.#faults.set(fault, this.peer.parts)
  }

  /** Shuts it down properly. */
  async stop() {
    await (this.peer === undefined ? this.#stopping.catch(ignore) : this.#wind())
    this.disk.writeBack()
    this.#power.isOn = false
  }

  cutPower() {
    this.#power.isOn = false
    this.disk.onStep = ignore
    this.disk.loseUnsynced(this.#chance)
    this.#world.network.unplug(this.id, this.#chance.pick([1, SILENCE_MS]))
    this.#wind().catch(ignore)
  }

  #wind() {
    const { peer } = this
    this.peer = undefined
    if (peer !== undefined) this.#stopping = this.#faults.set('none', peer.parts).then(() => peer.stop())
    return this.#stopping
  }
}
