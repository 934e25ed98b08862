import { cpSync, existsSync, renameSync, rmSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { expect } from 'vitest'
import { packLocatorsOf, readVersion } from '../../node/vaults/state/vault.ts'
import { randomBelow, seededRandom } from '../../protocols/coding/random.ts'
import { IDLE, type Cast } from '../support/cast.ts'
import { sampleBytes } from '../support/data.ts'
import { asRead, folderOf, objectsIn, onDisk, vaultOf } from '../support/vaults.ts'

const HOLDERS = ['A', 'B', 'C', 'D']
const OWNERS = ['desk', 'laptop']
/** What an operation may answer while peers are off or at odds. Any other failure is a bug. */
const EXCUSES = [
  'no-peers',
  'too-few-members',
  'too-few-shares',
  'holder-failed',
  'not-found',
  'not-writer',
  'peer-gone',
  'aborted'
]

/** `doubtful`: a prune that might have removed it was cut short, so it may be gone. If it is there, it must read. */
interface Promised {
  tree: object
  state: 'kept' | 'doubtful' | 'removed'
  isShare?: boolean
}

/** One vault, written by two peers of one member who disagree, beside a model of what the member has been promised. */
export class VaultLife {
  story: string[] = []
  #cast: Cast
  #random
  #seed
  #promised = new Map<string, Promised>()
  #folders = Object.fromEntries(OWNERS.map(owner => [owner, folderOf({ 'album/common': 'the same on both' })]))

  constructor(cast, seed) {
    this.#cast = cast
    this.#seed = seed
    this.#random = seededRandom(`vault ${seed}`)
  }

  async begin() {
    const cast = this.#cast
    await cast.join(HOLDERS.join(' '), { power: true })
    await cast.join('desk', { ...IDLE, power: true })
    await cast.join('laptop', { ...IDLE, power: true, as: 'desk' })
    // Large enough to be shared without a copy, and yet next to nothing to store.
    for (const { path, change } of Object.values(this.#folders)) {
      change({ 'album/zeros': '' })
      truncateSync(join(path, 'album/zeros'), 5_000_000)
    }
    await this.#backUp('desk')
    await this.#copyRepo('desk')
    await cast.off('laptop')
  }

  /** Some holders are off, which also stands for a partition: the next day's peer may see quite other ones. */
  async day() {
    const cast = this.#cast
    const off = this.#pick([[], [], [this.#pick(HOLDERS)], ['A', 'B'], ['C', 'D']])
    const owners = this.#pick([['desk'], ['laptop'], OWNERS])
    this.story.push(`on: ${owners} and all but [${off}]`)
    await cast.off([...off, ...OWNERS.filter(owner => !owners.includes(owner))].join(' '))
    if (this.#below(5) === 0) await this.#restoreRepo(owners[0])
    await cast.on([...HOLDERS.filter(name => !off.includes(name)), ...owners].join(' '))

    const victim =
      this.#below(3) > 0
        ? undefined
        : this.#pick([...owners, ...owners, this.#pick(HOLDERS.filter(name => cast.isOn(name)))])
    if (victim !== undefined) {
      const step = 1 + this.#below(24)
      this.story.push(`${victim} will lose power at step ${step}`)
      cast.swarm.cutPowerAt(cast.index(victim), step, this.#pick([undefined, this.story.length]))
    }
    const plans = owners.map(owner => ({
      owner,
      acts: this.#pick([['backUp', 'prune'], ['backUp', 'prune'], ['backUp', 'share'], ['prune', 'backUp'], ['backUp']])
    }))
    await Promise.all(plans.map(({ owner, acts }) => this.#act(owner, acts)))
    if (victim !== undefined) await cast.swarm.cutPower(cast.index(victim))
    if (this.#below(4) === 0) await this.#copyRepo(owners[0])
  }

  async end() {
    const cast = this.#cast
    this.story.push('everyone comes on')
    await cast.on([...HOLDERS, ...OWNERS].join(' '))
    for (const owner of OWNERS) await cast.peer(owner).parts.chores.sweep.run()
    for (const owner of OWNERS) await cast.peer(owner).parts.chores.retryDeletions.run()
    await this.#expectPromisesKept()

    const desk = cast.peer('desk')
    // A version whose upload was cut short blocks pruning until every peer has been heard.
    await desk.parts.chores.keep.run()
    await cast.off('laptop')
    await desk.takeVault('photos')
    await this.#backUp('desk')
    await desk.parts.chores.keep.run()
    this.#noteRemoved(await desk.prune('photos', { keepLast: 1 }))
    // A pack that was stored with only one member waits for every peer.
    await cast.on('laptop')
    await desk.parts.chores.sweep.run()
    await this.#expectPromisesKept()
    await this.#expectNothingLeftBehind(desk)
  }

  #below(count) {
    return randomBelow(this.#random, count)
  }

  #pick(choices) {
    return choices[this.#below(choices.length)]
  }

  async #attempt(what, owner, act) {
    const cast = this.#cast
    const line = this.story.push(`${owner}: ${what}`) - 1
    // A backup would wait an hour for a network that this test has taken away.
    const controller = new AbortController()
    let waits = 0
    try {
      return await act(cast.peer(owner), {
        signal: controller.signal,
        onProgress: ({ waiting }) => waiting && ++waits > 1 && controller.abort()
      })
    } catch (error) {
      this.story[line] += ` fails with ${error.code}`
      if (!EXCUSES.includes(error.code) && cast.swarm.hasPower(cast.index(owner))) throw error
    }
  }

  async #act(owner, acts) {
    await this.#attempt('take', owner, peer => peer.takeVault('photos').catch(unlessUnknown))
    for (const act of acts) {
      if (act === 'backUp') await this.#backUp(owner)
      if (act === 'prune') await this.#prune(owner)
      if (act === 'share') await this.#share(owner)
    }
  }

  async #backUp(owner) {
    const { path, change } = this.#folders[owner]
    // Old content comes back, so that a writer wants the very packs that a pruner is taking.
    const content = this.#pick([null, ...[0, 1, 2].map(each => sampleBytes(3000, `${this.#seed} ${each}`))])
    change({ [`album/${this.#below(2)}`]: content })
    const result = await this.#attempt('backup', owner, async (peer, options) => {
      if (this.#promised.size > 0) await peer.versions('photos').catch(unlessUnknown)
      return await peer.backup(path, { ...options, yes: true })
    })
    if (result === undefined) return
    this.story.push(`${owner} is given ${result.id.slice(-6)}`)
    const before = this.#promised.get(result.id)
    expect(before?.tree ?? onDisk(path), 'an ID keeps its meaning').toEqual(onDisk(path))
    if (before === undefined) this.#promised.set(result.id, { tree: onDisk(path), state: 'kept' })
  }

  async #prune(owner) {
    const result = await this.#attempt('prune', owner, peer =>
      peer.prune('photos', { keepLast: 1 + this.#below(2) }).catch(unlessUnknown)
    )
    if (result !== undefined) return this.#noteRemoved(result)
    for (const promised of this.#promised.values())
      if (promised.state === 'kept' && !promised.isShare) promised.state = 'doubtful'
  }

  #noteRemoved({ removed, waitingFor }) {
    for (const id of removed) this.#promised.set(id, { tree: {}, ...this.#promised.get(id), state: 'removed' })
    this.story.push(`removed: ${removed.map(id => id.slice(-6))}; waits for ${waitingFor.length}`)
  }

  async #share(owner) {
    const [at, { tree }] = [...this.#promised].findLast(([, each]) => !each.isShare && each.state !== 'removed') ?? [
      undefined,
      {}
    ]
    const result =
      at && (await this.#attempt('share', owner, peer => peer.share('photos:', { at }).catch(unlessUnknown)))
    if (result !== undefined) this.#promised.set(result.id, { tree, state: 'kept', isShare: true })
  }

  async #copyRepo(owner) {
    const repo = await this.#stoppedRepo(owner)
    this.story.push(`${owner}'s repo is copied`)
    rmSync(`${repo}.copy`, { recursive: true, force: true })
    cpSync(repo, `${repo}.copy`, { recursive: true })
  }

  async #restoreRepo(owner) {
    const repo = await this.#stoppedRepo(owner)
    if (!existsSync(`${repo}.copy`)) return
    this.story.push(`${owner}'s repo is restored from the copy`)
    rmSync(repo, { recursive: true })
    renameSync(`${repo}.copy`, repo)
  }

  async #stoppedRepo(owner) {
    const { swarm } = this.#cast
    await swarm.cutPower(this.#cast.index(owner))
    return swarm.repo(this.#cast.index(owner))
  }

  async #expectPromisesKept() {
    const reader = this.#cast.peer('A')
    const listed = (await this.#cast.peer('desk').versions('photos')).map(({ id }) => id)
    expect(listed, 'some version is left').not.toEqual([])
    for (const [id, { tree, state, isShare }] of this.#promised) {
      if (state === 'removed' || (state === 'doubtful' && !listed.includes(id))) continue
      if (!isShare) expect(listed, `${id.slice(-6)} is listed`).toContain(id)
      expect(await asRead(reader, id).catch(error => error.message), `${id.slice(-6)} reads`).toEqual(tree)
    }
  }

  async #expectNothingLeftBehind(desk) {
    await this.#cast.reconcile()
    const { settings, versions, shares } = await vaultOf(desk)
    const read = await Promise.all([...versions, ...shares].map(part => readVersion(desk.operations.lasting, part)))
    const packs = new Set(read.flatMap(packLocatorsOf))
    expect([settings.length, versions.length]).toEqual([1, 1])
    // What was stored while holders were off has a wider copy by now.
    const needed = new Set([...[...settings, ...versions, ...shares].map(part => part.locator), ...packs])
    const briefs = await desk.operations.lasting.catalogue.briefs()
    const wider = briefs.filter(({ locator, own }) => own.locator !== locator && needed.has(own.locator))
    expect(objectsIn(this.#cast), 'objects on the holders').toBe(2 + shares.length + packs.size + wider.length)
  }
}

/** A peer that sees none of the vault's holders must not make a second vault of the name, which the model would not follow. */
function unlessUnknown(error) {
  throw error.code === 'no-such-vault' ? Object.assign(error, { code: 'not-found' }) : error
}
