// The owner of a stolen machine retires it, undoes its removals, and otherwise does only what Weft's output says.
import { emptyBin } from '../life/bin-users.ts'
import { command, read } from '../life/commands.ts'
import { mendKeys, retire } from '../life/keys.ts'
import { addMachine } from '../life/members.ts'
import { BUCKET, short } from '../life/oracle.ts'
import { readAll } from '../life/s3-user.ts'
import { sameTree } from '../life/trees.ts'
import { editFolder } from '../life/users.ts'
import { ANY_RULES, backUp, onVault, restore, schedule } from '../life/vault-users.ts'

const AWAKE_MS = 20_000

export class Owner {
  #life
  #stolen
  #member
  #machine
  #isToRepeat = false

  constructor(life, stolen) {
    this.#life = life
    this.#stolen = stolen
    this.#member = stolen.member
  }

  get #owed() {
    return this.#life.oracle.of(this.#member, 'object', 'share', 'version').filter(({ state }) => state === 'kept')
  }

  async #run(what, run) {
    return await command(this.#life, this.#machine, what, run)
  }

  /** From its other machine, or from a new one. Says whether that has worked. */
  async retireStolen() {
    const { world } = this.#life
    this.#machine = world.running.find(({ member }) => member === this.#member)
    this.#machine ??= await addMachine(this.#life, this.#member)
    if (this.#machine === undefined) return false
    this.#machine.uptime = 1
    await world.settle(world.chance.pick([1000, AWAKE_MS]))
    return (await retire(this.#life, this.#machine, this.#stolen)).result !== undefined
  }

  /** An ended share comes back only by name, and the owner names those that they did not end. */
  async undo() {
    const undo = (what, wanted) => this.#run(what, (peer, options) => peer.undoRemovals({ ...options, ...wanted }))
    const { result } = await undo(`bin undo --by ${this.#stolen.name}`, { by: this.#stolen.id })
    const items = result?.leftShares.filter(id => this.#owed.some(each => each.id === id)) ?? []
    const named = items.length === 0 ? { waiting: [] } : (await undo('bin undo SHARE…', { items })).result
    this.#isToRepeat = result?.warnings.length !== 0 || result.waiting.length > 0 || named?.waiting.length !== 0
    this.#life.world.tell(`${result?.restored.length} restored, ${result?.waiting.length} waiting`)
  }

  async finishUndoing() {
    for (const machine of this.#life.world.running) await mendKeys(this.#life, machine)
    if (this.#isToRepeat) await this.undo()
    await this.#life.world.settle(AWAKE_MS)
  }

  async readEverything() {
    const { oracle, world } = this.#life
    await oracle.check()
    const isScheduled = this.#member.machines.some(({ isGone, schedule }) => !isGone && schedule !== undefined)
    for (const promise of this.#owed) {
      const { result, failure } = await this.#run(`get ${short(promise.id)}`, (peer, options) =>
        read(peer, promise.id, options)
      )
      if (result !== undefined && !sameTree(result.tree, promise.tree))
        oracle.fail('bytes', `${short(promise.id)} reads as ${JSON.stringify(result.tree)}`)
      if (result !== undefined) promise.wasRevived = true
      // The schedule of the owner's other machine has gone on pruning.
      else if (isScheduled && promise.mayGo) Object.assign(promise, { state: 'doubtful', wasRevived: true })
      else oracle.fail('stolen', `${failure.message} ${oracle.bins.where(promise)}`)
    }
    await world.settle(AWAKE_MS)
    await oracle.check()
  }

  /** "Remove any that are not yours, and then run `weft vault release`." */
  async #reviewVaults() {
    const { oracle } = this.#life
    const { result: vaults = [] } = await this.#run('vault ls', (peer, options) => peer.vaults(options))
    for (const { name } of vaults) {
      const { result: versions = [] } = await this.#run(`vault versions ${name}`, (peer, options) =>
        peer.versions(name, options)
      )
      await oracle.check()
      const isMine = ({ id }) => oracle.promises.has(id) || oracle.bucketVersions.has(id)
      if (!versions.some(isMine) && !name.startsWith(BUCKET)) {
        await this.#run(`vault rm ${name}`, (peer, options) => peer.removeVault(name, options))
        continue
      }
      for (const { id } of versions.filter(each => !isMine(each)).reverse()) {
        const { failure } = await this.#run(`rm ${short(id)}`, (peer, options) => peer.remove(id, options))
        if (failure !== undefined) oracle.fail('stolen', `the thief's version cannot be removed: ${failure.message}`)
      }
      await this.#run(`vault release ${name}`, (peer, options) => peer.releaseVault(name, options))
    }
    this.#member.treasures.clear()
    this.#member.hasRenamed = true
    for (const version of oracle.versionsOf(this.#member)) version.isReleased = true
  }

  /** What a lack of room names: remove what is not wanted, and empty the bin. */
  async #makeRoom() {
    const { result: objects = [] } = await this.#run('ls', (peer, options) => peer.list(options))
    for (const { id } of objects.filter(each => !this.#life.oracle.promises.has(each.id)))
      await this.#run(`rm ${short(id)}`, (peer, options) => peer.remove(id, options))
    const { result: vaults = [] } = await this.#run('vault ls', (peer, options) => peer.vaults(options))
    for (const { name } of vaults) {
      const prune = () => this.#run(`vault prune ${name}`, (peer, options) => peer.prune(name, options))
      if ((await prune()).failure?.code !== 'not-writer') continue
      await this.#run(`vault take ${name}`, (peer, options) => peer.takeVault(name, options))
      await prune()
    }
    await emptyBin(this.#life, this.#machine, 0)
    await this.#life.world.settle(AWAKE_MS)
  }

  /** Backups and links must work again. */
  async goOn() {
    const [life, machine] = [this.#life, this.#machine]
    const { oracle, world } = life
    await this.#reviewVaults()
    for (const other of this.#member.machines.filter(({ schedule }) => schedule !== undefined))
      Object.assign(other, { schedule: ANY_RULES, every: undefined })
    await world.settle(AWAKE_MS)
    await oracle.endRobbery(this.#member)
    const unread = await readAll(life, machine)
    if (unread !== undefined && !this.#member.isBucketHarmed) oracle.fail('stolen', `S3: ${unread.message}`)

    const restored = await restore(life, machine)
    if (machine.folder.files.size === 0) for (const file of restored?.files ?? []) machine.folder.write(...file)
    editFolder(life, machine, machine.folder.files.size === 0 ? 12 : 2)
    if (!(await backUp(life, machine, { isSure: true }))) {
      if (machine.lastFailure?.code === 'no-space') await this.#makeRoom()
      const isExcused = life.capacities.length > 1
      if (!(await backUp(life, machine, { isSure: true })) && !isExcused)
        oracle.fail('stolen', `no backup works: ${machine.lastFailure.message}`)
    }
    await schedule(life, machine)
    const newest = oracle.of(this.#member, 'version').at(-1)
    const { result: made, failure } = await onVault(life, machine, 'vault link', (peer, name, options) =>
      peer.link(name, options)
    )
    const linked = made && (await this.#run('get the link', (peer, options) => read(peer, made.link, options)))
    if (newest?.state === 'kept' && linked?.result === undefined)
      oracle.fail('stolen', `no link works: ${(failure ?? linked.failure).message}`)
  }
}
