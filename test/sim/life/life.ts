// Months in the life of one swarm. All of it follows from the seed.
import { DAY_MS, HOUR_MS } from '../../../node/base/units.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { theft } from '../thief/theft.ts'
import { noteIfBare } from './alarms.ts'
import { BIN_ACTS } from './bin-users.ts'
import { command } from './commands.ts'
import { end } from './ending.ts'
import { KEY_ACTS, mendKeys, retireLost, saveKey } from './keys.ts'
import { Living } from './living.ts'
import { addMachine, isPresent, join, leave, revoke } from './members.ts'
import { destroy, MISHAPS } from './mishaps.ts'
import { S3_ACTS } from './s3-user.ts'
import { survey } from './surfaces.ts'
import { editFolder, OBJECT_ACTS } from './users.ts'
import { backUp, restore, resume, schedule, VAULT_ACTS } from './vault-users.ts'

const ACTS = [...VAULT_ACTS, ...OBJECT_ACTS, ...BIN_ACTS, ...KEY_ACTS, survey, survey]
const SIZES = [1, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 6, 6, 8, 12]
/** A large swarm costs more for each step, so it takes fewer and longer ones. */
const stepsFor = size => (size <= 5 ? 24 : Math.round(120 / size))
const LEAPS_MS = [8 * HOUR_MS, DAY_MS, DAY_MS, DAY_MS, 2 * DAY_MS, 4 * DAY_MS, 8 * DAY_MS, 15 * DAY_MS]
/** Long enough for the peers to meet, and for each chore to take its turn. */
const AWAKE_MS = 20_000
/** Long enough for a peer to see that what was overdue at its waking has been done. */
const CALM_AWAKE_MS = 90_000

export class Life extends Living {
  /** Without mishaps, and with nobody off for long. */
  isCalm
  /** The times at which some object could not spare a member. */
  bareAt = []
  #hasThief
  #size
  #mishaps
  #acts
  /** What ends each mishap that goes on, and at which step. */
  #endings = []
  #isHealed = false

  /** Each life has only some kinds of mishap, so that the rarer ones are not drowned, and a few lives have none. */
  constructor(seed, jump, { log, thief }) {
    super(seed, jump, log)
    const { chance } = this.world
    this.#size = chance.pick(SIZES)
    this.isCalm = chance.happens(0.1)
    this.#mishaps = Object.values(MISHAPS).filter(() => !this.isCalm && chance.happens(0.25))
    this.#acts = chance.happens(0.35) ? [...ACTS, ...S3_ACTS, ...S3_ACTS] : ACTS
    this.#hasThief = !this.isCalm && (chance.happens(0.35) || thief)
    this.capacities = !this.isCalm && chance.happens(0.1) ? ['50GB', '50GB', '200KB'] : ['50GB']
  }

  async live() {
    await this.#begin()
    for (let step = 0; step < stepsFor(this.#size); step++) await this.#step(step)
    await this.#heal()
    if (this.#hasThief) await theft(this)
    await end(this)
  }

  get #desks() {
    return this.world.living.filter(({ member }) => member.isUser)
  }

  async #begin() {
    const { chance } = this.world
    for (let left = chance.happens(0.5) ? this.#size : 1 + chance.below(this.#size); left > 0; left--) await join(this)
    await this.world.settle(AWAKE_MS)
    for (let left = this.#size <= 5 && chance.happens(0.2) ? 2 : 1; left > 0; left--) {
      const desk = chance.pick(this.world.machines)
      desk.member.isUser = true
      if (chance.happens(0.6)) await saveKey(this, desk)
      editFolder(this, desk, 12)
      if ((await backUp(this, desk)) && chance.happens(0.85)) await schedule(this, desk)
    }
    await this.world.settle(1000)
    await this.oracle.check()
  }

  /** Machines that are to be off go before the leap, and the others come after it. */
  async passTime(ms, change = () => {}) {
    const { world } = this
    const isOn = machine =>
      this.#isHealed ||
      (this.isCalm && (ms > DAY_MS || world.running.length < world.living.length)) ||
      (machine.awayUntil <= Date.now() + ms && world.chance.happens(machine.uptime))
    const on = world.living.filter(isOn)
    // Otherwise the leap would add to their time off.
    if (this.isCalm && world.running.length < world.living.length) {
      for (const machine of on.filter(({ peer }) => peer === undefined)) await this.#start(machine)
      await world.settle(AWAKE_MS)
    }
    const [going, coming] = [
      world.running.filter(each => !on.includes(each)),
      on.filter(({ peer }) => peer === undefined)
    ]
    for (const machine of going) await machine.stop()
    await world.settle(100)
    await this.oracle.check()
    change()
    world.leap(ms)
    if (this.isCalm) noteIfBare(this)
    const off = world.living.filter(machine => !on.includes(machine))
    world.tell(off.length === 0 ? 'all are on' : `off: ${off.map(({ name }) => name).join(' ')}`)
    for (const machine of coming) await this.#start(machine)
    await world.settle(this.isCalm ? CALM_AWAKE_MS : AWAKE_MS)
    await this.oracle.check()
  }

  /** A repo that is damaged, or on a full disk, may refuse to start, if it says why. */
  async #start(machine) {
    try {
      await machine.start()
    } catch (error) {
      if (!(error instanceof WeftError) || error.code === 'internal' || !(machine.mayNotStart || machine.disk.isFull))
        throw error
      this.world.tell(`${machine.name} does not start: ${error.code}`)
      if (!machine.disk.isFull) await destroy(this, machine)
    }
  }

  async #step(step) {
    const { world } = this
    const { chance } = world
    for (const ending of this.#endings.filter(({ at }) => at === step)) await ending.run()
    const [mishap, desk] = [chance.pick(this.#mishaps), chance.pick(this.#desks)]
    if (mishap !== undefined && desk !== undefined && chance.happens(0.4)) {
      const run = await mishap(this, chance.pick(world.living), desk)
      if (typeof run === 'function') this.#endings.push({ run, at: step + 1 + chance.below(5) })
    }
    await this.passTime(chance.pick(LEAPS_MS) * (this.#size > 5 ? 2 : 1), () => {
      for (const each of this.#desks) editFolder(this, each, chance.pick([0, 1, 1, 2]))
    })
    await this.#changeMembership()
    const working = this.#desks.filter(({ peer }) => peer !== undefined)
    for (const each of working) await mendKeys(this, each)
    await Promise.all(working.map(async each => chance.happens(0.8) && (await chance.pick(this.#acts)(this, each))))
    await world.settle(3000)
    await this.oracle.check()
  }

  async #changeMembership() {
    const { chance, members, running } = this.world
    const present = members.filter(isPresent)
    for (let wanted = this.#size - present.length; wanted > 0 && chance.happens(this.#size > 5 ? 0.6 : 0.25); wanted--)
      await join(this)
    for (const member of members.filter(each => !isPresent(each))) {
      if (member.isUser || member === members[0]) await this.#recover(member)
      else if (!member.isRevoked && chance.happens(0.2)) await revoke(this, member)
    }
    const leaver = chance.pick(running.filter(({ member }) => !member.isUser && member !== members[0]))
    if (leaver !== undefined && chance.happens(0.025)) await leave(this, leaver)
    const user = chance.pick(present.filter(({ isUser, machines }) => isUser && machines.length === 1))
    if (user !== undefined && !this.isCalm && chance.happens(0.012)) await this.#addSecondMachine(user)
  }

  /** Its folder has the same path, and other files. */
  async #addSecondMachine(member) {
    const second = await addMachine(this, member)
    if (second === undefined) return
    editFolder(this, second, 12)
    if (await backUp(this, second)) await schedule(this, second)
  }

  async #recover(member) {
    const machine = await addMachine(this, member)
    if (machine === undefined) return
    await this.world.settle(AWAKE_MS)
    if (this.world.chance.happens(0.4)) await retireLost(this, machine)
    const { result } = await command(this, machine, 'keeper list', (peer, options) => peer.keepers(options))
    const entrusted = [...this.oracle.census.objects.values()].find(
      ({ id, locator, keepers }) =>
        keepers.includes(member.keys.member.publicKey) &&
        this.oracle.census.margin(locator, other => other.isAtHandFor(machine)) >= 0 &&
        this.oracle.promises.get(id)?.state === 'kept'
    )
    if (entrusted !== undefined && result?.keeping.length === 0)
      this.oracle.fail('keeper', `${machine.name} is ${entrusted.member.name}'s keeper, and keeps nothing`)
    const restored = member.isUser ? await restore(this, machine) : undefined
    if (restored === undefined) return
    for (const [path, bytes] of restored.files) machine.folder.write(path, bytes)
    if (this.world.chance.happens(0.6) && (await resume(this, machine))) return
    if (await backUp(this, machine)) await schedule(this, machine)
  }

  async #heal() {
    const { world } = this
    for (const { run, at } of this.#endings) if (at >= stepsFor(this.#size)) await run()
    world.tell('all is healed')
    this.#isHealed = true
    for (const { disk } of world.machines) disk.onStep = () => {}
    await this.passTime(HOUR_MS)
    for (const member of world.members.filter(each => each.isUser && !isPresent(each))) await this.#recover(member)
  }
}
