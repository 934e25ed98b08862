// A user's machine is stolen after its key was saved. The thief has up to 29 days, and goes on after its retirement.
//
// Meanwhile the oracle holds Weft only to keeping the shares, in the bin or outside. Once the owner has done what Weft's
// own output says, every other check applies again.
import { DAY_MS, HOUR_MS } from '../../../node/base/units.ts'
import { openNote } from '../../../protocols/format/header.ts'
import { eraOf, eraOfSigner } from '../../../protocols/format/warrant.ts'
import { saveKey } from '../life/keys.ts'
import { addMachine } from '../life/members.ts'
import { writeUnfolded } from '../life/s3-user.ts'
import { manifestOf, shareFilesOf } from '../life/shelves.ts'
import { editFolder } from '../life/users.ts'
import { backUp, schedule } from '../life/vault-users.ts'
import { OBJECT_ACTS } from './object-acts.ts'
import { Owner } from './owner.ts'
import { Thief } from './thief.ts'
import { VAULT_ACTS } from './vault-acts.ts'

const ACTS = Object.entries({ ...OBJECT_ACTS, ...VAULT_ACTS })
/** The days between the thief's rounds, and until the owner notices. They leave a day to finish in. */
const DAYS_UNNOTICED = [[0.1], [3], [1, 9], [14, 14.5], [0.5, 2, 8]]
const AWAKE_MS = 20_000
const ROOM_BYTES = 600 * 1024

/** With `isAllOn` false, each machine is on as often as ever, but for the helper. */
async function passTime(life, thief, ms, isAllOn) {
  const { world, oracle } = life
  const isOn = machine => isAllOn || machine === thief.helper || world.chance.happens(machine.uptime)
  const on = world.living.filter(isOn)
  for (const machine of world.running) if (!on.includes(machine)) await machine.stop()
  await world.settle(100)
  await oracle.check()
  for (const machine of world.living) if (machine.member.isUser) editFolder(life, machine, 1)
  world.leap(ms)
  world.tell(`on: ${on.map(({ name }) => name).join(' ')}`)
  for (const machine of on) if (machine.peer === undefined) await machine.start()
  await thief.peer.parts.network.mesh.reconnect(true)
  await world.settle(AWAKE_MS)
  await oracle.check()
}

async function strike({ world, oracle }, thief, acts) {
  if (world.running.length === 0) return
  await thief.lookAround()
  for (let left = 1 + thief.chance.below(3); left > 0; left--) {
    const [what, act] = thief.chance.pick(acts)
    world.tell(`the thief ${what}`)
    await act(thief, oracle)
    await world.settle(3000)
    await oracle.check()
    const owed = oracle.of(thief.machine.member, 'object', 'share', 'version').filter(({ state }) => state === 'kept')
    world.tell(`${owed.filter(each => oracle.margin(each) < 0).length} of ${owed.length} lack shares`)
  }
}

/** Leaves each member a little room on each machine. Returns what ends that. */
async function tightenQuotas({ world }) {
  const machines = world.running
  for (const machine of machines) {
    const { store } = machine.peer.parts.holder.holdings
    const usedBytes = Math.max(0, ...[...store.owners()].map(owner => store.usedBytes(owner)))
    await machine.configure({ quota: ROOM_BYTES + usedBytes })
  }
  return async () => {
    for (const machine of machines.filter(({ peer }) => peer !== undefined)) await machine.configure({ quota: '50%' })
  }
}

async function prepare(life, stolen) {
  const { world } = life
  const { member } = stolen
  if (world.living.every(each => each === stolen || each.member !== member) && world.chance.happens(0.4)) {
    const second = await addMachine(life, member)
    await world.settle(AWAKE_MS)
    if (second !== undefined) editFolder(life, second, 12)
    if (second !== undefined && world.chance.happens(0.6) && (await backUp(life, second))) await schedule(life, second)
  }
  await saveKey(life, stolen)
  if (world.chance.happens(0.5)) await writeUnfolded(life, stolen)
}

/** The stolen machine's shares are lost. The helper drops its own too, but seldom if that leaves the thief nothing to do. */
async function steal({ world, oracle }, stolen, helper) {
  const owner = stolen.member.keys.member.publicKey
  await stolen.stop()
  await world.settle(100)
  world.tell(`${stolen.name} is stolen${helper === undefined ? '' : `, and ${helper.name} helps the thief`}`)
  await oracle.check()
  oracle.forget(stolen, 0)
  const kept = oracle.of(stolen.member, 'object', 'share', 'version').filter(({ state }) => state === 'kept')
  const outlasts = promise => oracle.margin(promise, each => each !== stolen && each !== helper) >= 0
  const drops = 2 * kept.filter(outlasts).length > kept.length || world.chance.happens(0.1)
  await oracle.harm(async () => {
    stolen.isGone = true
    if (helper === undefined) return
    helper.member.hasLied = true
    if (!drops) return
    const { holdings } = helper.peer.parts.holder
    for (const info of [...holdings.store.all()].filter(each => each.owner === owner)) await holdings.drop(info)
  })
  stolen.member.isRobbed = true
}

/** No peer talks to the thief, and its keys open nothing that a machine has stored since it knew of the retirement. */
async function checkLockedOut({ world, oracle }, thief) {
  await thief.peer.parts.network.mesh.reconnect(true)
  const talker = world.running.find(({ id }) => world.network.nodes.get(id).links.has(thief.machine.id))
  if (talker !== undefined) oracle.fail('locked out', `${talker.name} still talks to the thief`)
  for (const machine of world.living) {
    for (const { file, owner, locator } of shareFilesOf(machine)) {
      const header = owner === thief.owner ? (await manifestOf(file))?.header : undefined
      if (header !== undefined && eraOf(header) > eraOfSigner(thief.keys.member) && openNote(header.value, thief.keys))
        oracle.fail('locked out', `the thief opens the note of ${locator.slice(0, 6)}`)
    }
  }
}

export async function theft(life) {
  const { world } = life
  const { chance } = world
  const stolen = chance.pick(world.running.filter(({ member, isLeaving }) => member.isUser && !isLeaving))
  const others = world.running.filter(({ member }) => member !== stolen?.member)
  // Without another member, nothing outlasts the machine.
  if (stolen === undefined || others.length === 0) return
  await prepare(life, stolen)
  const acts = ACTS.filter(() => chance.happens(0.3)).concat([chance.pick(ACTS)])
  const loosenQuotas = acts.some(([what]) => what === 'fills the quota') ? await tightenQuotas(life) : undefined
  const liars = world.members.filter(({ hasLied }) => hasLied)
  const willing = others.filter(({ member }) => !member.isUser && (liars.length === 0 || member.hasLied))
  const helper = others.length > 1 ? chance.pick(willing) : undefined
  await steal(life, stolen, helper)

  const thief = (world.thief = new Thief(world, stolen, helper))
  const owner = new Owner(life, stolen)
  try {
    await thief.start()
    await world.settle(AWAKE_MS)
    for (const days of chance.pick(DAYS_UNNOTICED)) {
      await strike(life, thief, acts)
      await passTime(life, thief, days * DAY_MS, false)
    }
    for (let tries = 0; !(await owner.retireStolen()); tries++) {
      if (tries > 0) life.oracle.fail('retired', `${stolen.name} cannot be retired`)
      await passTime(life, thief, HOUR_MS, true)
    }
    thief.isRetired = true
    if (chance.happens(0.5)) await strike(life, thief, acts)
    await owner.undo()
    await strike(life, thief, acts)
    await passTime(life, thief, 6 * HOUR_MS, true)
    await owner.finishUndoing()
    await strike(life, thief, ACTS)
    await owner.readEverything()
    await owner.goOn()
    await loosenQuotas?.()
    await strike(life, thief, acts)
    await checkLockedOut(life, thief)
  } finally {
    await thief.machine.stop()
  }
}
