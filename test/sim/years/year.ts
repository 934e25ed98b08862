// A year in which nothing goes wrong: a folder is backed up on a schedule, and nobody looks. The oracle checks it as it
// does any life. No machine may send an alert, and held versions must not pile up.
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../../../node/base/units.ts'
import { STORE } from '../../../protocols/wire/store.ts'
import { Living } from '../life/living.ts'
import { join } from '../life/members.ts'
import { survey } from '../life/surfaces.ts'
import { sameTree } from '../life/trees.ts'
import { backUp, listVersions, restore, setSchedule } from '../life/vault-users.ts'
import { DiskUse } from './disk-use.ts'
import * as WORKLOADS from './workloads.ts'

const RULES = { keepDaily: 7, keepWeekly: 4, keepMonthly: 12 }
/** A vault shows its habits in its first months, and more are held until it has. */
const MOST_HELD = { atFirst: 6, afterDay: 90, later: 4 }
const MOST_VERSIONS = 7 + 4 + 12 + MOST_HELD.later
const MOST_WITH_BIN = 1.5
/** Daily ones would take half of a year's time. */
export const FEW_AUDITS = { auditEvery: '14d' }
const AWAKE_MS = 20_000
/** Longer than an alert waits for a trouble to pass. */
const SITTING_MS = 25 * MINUTE_MS

const sum = numbers => numbers.reduce((total, each) => total + each, 0)

export class Year extends Living {
  #name
  #days
  #desk
  #work
  #beganAt = Date.now()

  constructor(name, jump, { log, days = 365 }) {
    super(name, jump, log)
    this.#days = days
    this.#name = name
  }

  async live() {
    const { world, oracle } = this
    const isLaptop = this.#name === 'laptop'
    if (!(this.#name in WORKLOADS)) throw new Error(`The years are: ${Object.keys(WORKLOADS).join(', ')}.`)
    for (let left = isLaptop ? 5 : 4; left > 0; left--) await (await join(this)).configure(FEW_AUDITS)
    await world.settle(AWAKE_MS)
    const desk = (this.#desk = world.machines.at(-1))
    this.#work = WORKLOADS[this.#name](world.chance.fork('work'), desk.folder)
    await backUp(this, desk)
    await setSchedule(this, desk, DAY_MS, RULES)
    await (isLaptop ? this.#liveAsLaptop() : this.#liveAlwaysOn())
    await this.#at(this.#days + 1, 12, world.machines)
    await survey(this, desk)
    const restored = await restore(this, desk)
    if (!sameTree(restored?.tree ?? {}, desk.folder.snapshot().tree))
      oracle.fail('restorable', 'the newest version is not the folder')
    const alerts = world.machines.flatMap(machine => machine.alerts).sort((a, b) => a.at - b.at)
    if (alerts.length > 0)
      oracle.fail(
        'false alarm',
        `${alerts.length} alerts, from day ${world.dayOf(alerts[0].at).toFixed(0)} on: ${alerts[0].text}`
      )
  }

  /** Leaps to an hour of a day, at which just these machines are on. */
  async #at(day, hour, on, awakeMs = AWAKE_MS) {
    const { world, oracle } = this
    for (const machine of world.running) if (!on.includes(machine)) await machine.stop()
    await world.settle(100)
    world.leap(Math.max(0, this.#beganAt + day * DAY_MS + hour * HOUR_MS - Date.now()))
    for (const machine of on) if (machine.peer === undefined) await machine.start()
    await world.settle(awakeMs)
    await oracle.check()
  }

  async #lookAtVersions() {
    const versions = await listVersions(this, this.#desk)
    const reasons = versions.flatMap(version => version.held ?? [])
    const held = reasons.length
    this.world.tell(`${versions.length} versions, ${held} held ${reasons.join(' ')}`)
    const isYoung = Date.now() - this.#beganAt < MOST_HELD.afterDay * DAY_MS
    if (held > (isYoung ? MOST_HELD.atFirst : MOST_HELD.later) || versions.length > MOST_VERSIONS)
      this.oracle.fail('piling up', `${held} of ${versions.length} versions are held`)
  }

  async #liveAlwaysOn() {
    const use = new DiskUse(this.world)
    for (let day = 0; day < this.#days; day++) {
      this.#work(day)
      // A little later each day, so that a whole day has passed since the last backup.
      await this.#at(day + 1, (day + 1) / 60, this.world.machines, day % 30 === 2 ? SITTING_MS : AWAKE_MS)
      if (day % 7 === 0) await this.#lookAtVersions()
      use.measure()
    }
    const { mean, last } = use.report()
    if (this.#name === 'churn' && Math.max(mean, last) > MOST_WITH_BIN)
      this.oracle.fail('bin size', `with the bin it takes ${Math.max(mean, last).toFixed(2)} times the disk`)
  }

  /**
   * One member has a server. The others are on by day, on most days, and seldom at night. The laptop is opened once a
   * week, as often late at night as by day.
   */
  async #liveAsLaptop() {
    const { chance, machines, network } = this.world
    const [laptop, [server, ...desktops]] = [this.#desk, machines.slice(0, -1)]
    /** Since it was started: all bytes, and those of the shares that it has uploaded. */
    function traffic() {
      const { gate, sent } = network.nodes.get(laptop.id)
      return { all: gate.traffic.bytesOut, shares: sent.get(STORE.id) ?? 0, received: gate.traffic.bytesIn }
    }
    const contents = new Set()
    /** The bytes of the files that are new or changed since the last call. */
    function newBytes() {
      const fresh = [...laptop.folder.files.values()].filter(({ digest }) => !contents.has(digest))
      for (const { digest } of fresh) contents.add(digest)
      return sum(fresh.map(({ content }) => content.length))
    }
    const [vaultBytes, whole] = [newBytes(), traffic().shares]
    const year = { changed: 0, all: 0, shares: 0, received: 0 }
    for (let day = 1, sitting; day <= this.#days; day++) {
      if (day % 7 === 1) sitting = { day: day + 4 + chance.below(3), hour: chance.pick([14, 23]) }
      for (const hour of [14, 23]) {
        const on = [server, ...desktops.filter(() => chance.happens(hour === 14 ? 0.85 : 0.1))]
        const isOpen = sitting.day === day && sitting.hour === hour
        if (isOpen) this.#work(day)
        await this.#at(day, hour, isOpen ? [...on, laptop] : on, isOpen ? SITTING_MS : AWAKE_MS)
        if (!isOpen) continue
        await this.#lookAtVersions()
        const week = { changed: newBytes(), ...traffic() }
        for (const key in year) year[key] += week[key]
        this.world.tell(`the laptop's bytes: ${JSON.stringify(week)}`)
        if (week.all > whole / 4) this.oracle.fail('resent', `${week.all} bytes, and the whole vault took ${whole}`)
      }
    }
    this.world.tell(`the first backup took ${whole} bytes for ${vaultBytes}, and the year ${JSON.stringify(year)}`)
    if (year.shares - (year.changed * whole) / vaultBytes > whole)
      this.oracle.fail('resent', 'in the year it has uploaded a whole vault more than has changed')
  }
}
