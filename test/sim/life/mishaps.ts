// What happens to people and their machines. Each may return a function that ends it, which is called some steps later.
import { DAY_MS, HOUR_MS } from '../../../node/base/units.ts'
import { MOUNT } from '../world/folder.ts'
import { ransomwareFate } from './rules.ts'
import { contentFrom } from './users.ts'

export async function destroy({ world, oracle }, machine) {
  await machine.stop()
  await world.settle(100)
  await oracle.check()
  oracle.forget(machine, 0)
  await oracle.harm(() => (machine.isGone = true))
}

function hiding(life, machine, fate, paths, change) {
  const last = life.oracle.of(machine.member, 'version').at(-1)?.tree ?? {}
  const digests = paths.flatMap(path => (machine.folder.files.get(path).digest === last[path] ? last[path] : []))
  life.world.tell(`${machine.name}: ${paths.join(' ')} ${fate}`)
  life.oracle.treasure(machine, digests, fate)
  change(true)
  return () => {
    life.world.tell(`${machine.name}: ${paths.join(' ')} back`)
    for (const digest of digests) machine.member.treasures.delete(digest)
    change(false)
  }
}

/** Each is given a machine, and one that a user works on. */
export const MISHAPS = {
  holiday({ world }, machine) {
    const days = world.chance.pick([3, 16, 40])
    world.tell(`${machine.name} goes away for ${days} days`)
    machine.awayUntil = Date.now() + days * DAY_MS
  },

  async death(life, machine) {
    if (life.world.living.length < 2) return
    life.world.tell(`${machine.name} is destroyed`)
    await destroy(life, machine)
  },

  partition({ world }) {
    for (const machine of world.living) machine.side = world.chance.below(2)
    world.tell(`a partition cuts off ${world.living.filter(({ side }) => side === 1).map(({ name }) => name)}`)
    const sideOf = peer => world.machines.find(({ id }) => id === peer)?.side
    world.network.cut((a, b) => sideOf(a) !== sideOf(b), 1)
    return () => {
      world.tell('the partition ends')
      for (const machine of world.machines) machine.side = 0
    }
  },

  powerCut({ world }, machine, desk) {
    const victim = world.chance.pick([machine, desk])
    let steps = 1 + world.chance.below(world.chance.pick([10, 60]))
    victim.disk.onStep = () => {
      if (victim.peer === undefined || --steps > 0) return
      world.tell(`${victim.name} loses power`)
      victim.cutPower()
    }
  },

  /** The database is read only at the start, so the machine is restarted. */
  async flippedBit({ world, oracle }, machine, desk) {
    const victim = world.chance.pick([machine, desk])
    await victim.stop()
    await world.settle(100)
    const part = world.chance.pick(['/db/', '/db/', '/machine-state/', '/shares/', '/shares/', '/vault-cache/', '/'])
    const [path, file] =
      world.chance.pick([...victim.disk.files()].filter(([path, { size }]) => path.includes(part) && size > 0)) ?? []
    if (file === undefined) return
    const at = world.chance.below(file.size)
    world.tell(`${victim.name}: a bit flips in ${path.slice(0, 20)}, at ${at}`)
    if (path.includes('/db/')) oracle.forget(victim, Infinity)
    else if (path.includes('/machine-state/')) victim.hasDamagedState = true
    else if (!path.includes('/shares/') && !path.includes('/vault-cache/')) victim.mayNotStart = true
    await oracle.harm(() => {
      file.content = Buffer.from(file.content).fill(file.content[at] ^ (1 << world.chance.below(8)), at, at + 1)
      file.isRotten = true
    })
  },

  fullDisk({ world }, machine) {
    world.tell(`${machine.name}'s disk is full`)
    machine.disk.isFull = true
    return () => {
      world.tell(`${machine.name}'s disk has room`)
      machine.disk.isFull = false
    }
  },

  wrongClock({ world }, machine, desk) {
    const victim = world.chance.pick([machine, desk])
    victim.skewMs = world.chance.pick([-1, 1]) * world.chance.pick([2 * HOUR_MS, 30 * DAY_MS, 400 * DAY_MS])
    world.tell(`${victim.name}'s clock is off by ${victim.skewMs / HOUR_MS} h`)
    return () => {
      world.tell(`${victim.name}'s clock is right`)
      victim.skewMs = 0
    }
  },

  async oldImage({ world, oracle }, machine, desk) {
    const victim = world.chance.pick([machine, desk])
    await victim.stop()
    world.tell(`an image is made of ${victim.name}`)
    const image = { root: victim.disk.root.copy(), files: new Map(victim.folder.files) }
    const { schedule, every, isLeaving } = victim
    const madeAt = Date.now()
    return async () => {
      if (victim.isGone) return
      await victim.stop()
      await world.settle(100)
      world.tell(`${victim.name} is restored from its image`)
      const newer = victim.folder.digests()
      await oracle.harm(() => {
        victim.disk.root = image.root
        victim.disk.writeBack()
        victim.folder.revert(image.files)
      })
      // Only a later version that outlives the image shows that the folder has gone back, and was not edited.
      const last = oracle.of(victim.member, 'version').at(-1)
      const lost = newer.filter(digest => !victim.folder.digests().includes(digest))
      if (last?.madeAt > madeAt && oracle.margin(last) >= 0) oracle.treasure(victim, lost, 'image')
      Object.assign(victim, { schedule, every, isLeaving, removedKeys: undefined })
      oracle.forget(victim, madeAt)
      // The image brings back its shares of what was removed since.
      for (const promise of oracle.promises.values())
        if (promise.state === 'removed' && promise.removal?.at >= madeAt) promise.state = 'doubtful'
    }
  },

  vanishedMount(life, _, desk) {
    const paths = [...desk.folder.files.keys()].filter(path => path.startsWith(`${MOUNT}/`))
    return hiding(life, desk, 'unmounted', paths, isGone => desk.folder.mount(!isGone))
  },

  unreadableFile(life, _, desk) {
    const { files } = desk.folder
    const path = life.world.chance.pick([...files.keys()])
    return path && hiding(life, desk, 'unreadable', [path], isGone => desk.folder.forbid(path, isGone))
  },

  ransomware({ world, oracle }, _, desk) {
    world.tell(`ransomware rewrites all of ${desk.name}'s files`)
    const { tree } = desk.folder.snapshot()
    const fate = ransomwareFate(oracle.of(desk.member, 'version'))
    for (const digest of Object.values(tree)) desk.member.treasures.delete(digest)
    if (fate !== undefined) oracle.treasure(desk, Object.values(tree), fate)
    for (const path of Object.keys(tree)) desk.folder.write(path, contentFrom(world.chance))
  },

  /** Three could vote honest members out, which Weft does not promise to withstand. */
  async liar({ world }, machine) {
    const liars = new Set([...world.members.filter(({ hasLied }) => hasLied), machine.member])
    if (machine.member.isUser || liars.size > 2) return
    const fault = world.chance.pick(['pollute', 'pollute-repair', 'pollute-once', 'collude'])
    world.tell(`${machine.name} begins to ${fault}`)
    machine.member.hasLied = true
    await machine.behave(fault)
    return async () => {
      world.tell(`${machine.name} is honest again`)
      await machine.behave('none')
    }
  }
}
