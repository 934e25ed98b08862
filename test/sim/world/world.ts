import { createHash } from 'node:crypto'
import { DAY_MS, MINUTE_MS } from '../../../node/base/units.ts'
import { MemoryNetwork } from '../../support/memory-network.ts'
import { Chance } from './chance.ts'
import type { Machine } from './machine.ts'

const QUIET_MS = 2000
const NEVER_QUIET_MS = 30 * MINUTE_MS
/** What a bug in background work says, as against a failure that it was written for. */
const BUG =
  /Cannot read prop|is not a function|is not iterable|is not defined|Cannot destructure|out of range|call stack/

export const sleep = ms => new Promise(resolve => setTimeout(resolve, ms))

/** The machines, the network between them, the passing of time, and the story of it all. */
export class World {
  chance
  network
  members = []
  machines: Machine[] = []
  story: string[] = []
  thief
  /** When the last leap ended. */
  leaptTo = 0
  #trace = createHash('sha256')
  #beganAt = Date.now()
  #jump
  #showsLogs
  #onBug

  constructor(seed, jump, showsLogs, onBug) {
    this.chance = new Chance(`life ${seed}`)
    this.#jump = jump
    this.#showsLogs = showsLogs
    this.#onBug = onBug
    const slowestMs = this.chance.pick([3, 40, 200])
    const sideOf = peer => this.machines.find(machine => machine.id === peer)?.side ?? 0
    this.network = new MemoryNetwork({
      latencyMs: (from, to) => 1 + ((31 * from.charCodeAt(40) + to.charCodeAt(41)) % slowestMs),
      deadDialMs: this.chance.pick([1, 1, 15_000]),
      mayTalk: (a, b) => sideOf(a) === sideOf(b)
    })
  }

  get days() {
    return this.dayOf(Date.now())
  }

  dayOf(at) {
    return (at - this.#beganAt) / DAY_MS
  }

  get living() {
    return this.machines.filter(machine => !machine.isGone)
  }

  get running() {
    return this.machines.filter(machine => machine.peer !== undefined)
  }

  get digest() {
    return this.#trace.copy().digest('hex').slice(0, 16)
  }

  tell(line) {
    this.story.push(`day ${this.days.toFixed(2).padStart(6)}  ${line}`)
    this.trace(line)
  }

  /** For what is too much to read, and must still be the same in every run. */
  trace(text) {
    this.#trace.update(`${Date.now()} ${text}\n`)
  }

  noteLog(machine, level, fields, message) {
    this.trace(`${machine.name} ${message}`)
    if (this.#showsLogs) {
      const names = JSON.stringify(fields).replace(
        /12D3\w+/g,
        id => this.machines.find(each => each.id === id)?.name ?? id
      )
      this.story.push(
        `  ${new Date().toISOString().slice(11, 23)} ${machine.name} ${level}: ${message} ${names.replace(/([0-9a-f]{6})[0-9a-f]{26,}/g, '$1')}`
      )
    }
    if (message === 'a scheduled backup is done') machine.scheduledScan = machine.folder.scans.at(-1)
    if (BUG.test(fields.error ?? '')) this.#onBug(new Error(`${machine.name}: ${message}: ${fields.error}`))
  }

  /** Lets at least `ms` go by, and then as long as any two peers are talking. */
  async settle(ms) {
    await sleep(ms)
    for (let waitedMs = 0; this.network.openStreams > 0; waitedMs += QUIET_MS) {
      if (waitedMs > NEVER_QUIET_MS) throw new Error('The peers never stop talking.')
      await sleep(QUIET_MS + this.chance.below(100))
    }
  }

  /** Months of ticking would take too long. Time leaps while all is quiet, and each timer that fell due fires once. */
  leap(ms) {
    for (const { disk } of this.running) disk.writeBack()
    this.#jump(ms)
    this.leaptTo = Date.now()
  }
}
