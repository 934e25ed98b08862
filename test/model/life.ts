import { expect } from 'vitest'
import { randomBelow, seededRandom } from '../../protocols/coding/random.ts'
import { HOLDS_NOTHING, type Cast } from '../support/cast.ts'
import { sampleBytes } from '../support/data.ts'
import { loseShare } from '../support/objects.ts'

const CODE = { n: 3, k: 2 }
const HOLDERS = ['A', 'B', 'C', 'D', 'E']
/** What an operation may answer while peers are off or losing power. Any other failure is a bug. */
const EXCUSES = ['no-peers', 'too-few-members', 'holder-failed', 'not-found', 'peer-gone', 'aborted']

/** `doubtful`: an rm began and was not confirmed, so either outcome is right. */
interface Stored {
  bytes: Uint8Array
  state: 'kept' | 'doubtful' | 'removed'
}

/** One owner's objects, through seeded events, beside a model of what the owner has been promised. */
export class Life {
  story: string[] = []
  #cast: Cast
  #random
  #seed
  #objects = new Map<string, Stored>()
  #contents: Uint8Array[] = []
  #owners = ['desk', 'laptop']

  constructor(cast, seed) {
    this.#cast = cast
    this.#seed = seed
    this.#random = seededRandom(`life ${seed}`)
  }

  async begin() {
    const cast = this.#cast
    await cast.join('keeper', { ...HOLDS_NOTHING, power: true })
    await cast.join(HOLDERS.join(' '), { power: true })
    await cast.join('desk', { ...HOLDS_NOTHING, power: true })
    await cast.join('laptop', { ...HOLDS_NOTHING, power: true, as: 'desk' })
    await cast.off('laptop')
    if (this.#below(4) > 0) await cast.peer('desk').addKeeper(cast.id('keeper'))
    await this.#put('desk', this.#newContent())
    await cast.off('desk')
  }

  /** The swarm changes while the owner is off. Then one of the owner's peers comes on, acts, and is checked. */
  async day() {
    for (let events = 1 + this.#below(4); events > 0; events--) await this.#swarmEvent()
    if (this.#below(10) === 0) await this.#recover()
    const owner = this.#pick(this.#owners)
    const transient = this.#below(2) === 0
    this.story.push(`${owner} comes on${transient ? ' for one command' : ''}`)
    await this.#cast.on(owner, { transient })
    for (let acts = 1 + this.#below(2); acts > 0; acts--) await this.#withPowerCut(owner, () => this.#ownerEvent(owner))
    await this.#check(owner)
    if (this.#below(6) > 0) await this.#cast.off(this.#owners.join(' '))
  }

  async end() {
    const cast = this.#cast
    this.story.push('everyone comes on')
    await cast.on(['keeper', ...HOLDERS, ...this.#owners].join(' '))
    for (const owner of this.#owners) await cast.peer(owner).parts.chores.retryDeletions.run()
    await cast.reconcile()
    for (const owner of this.#owners) {
      const listed = await this.#check(owner)
      for (const [id, { state }] of this.#objects) {
        if (state !== 'removed') continue
        await expect(cast.peer(owner).get(id)).rejects.toMatchObject({ code: 'not-found' })
        if (cast.shares(id).length === 0) expect(listed.map(object => object.id)).not.toContain(id)
      }
    }
  }

  #below(count) {
    return randomBelow(this.#random, count)
  }

  #pick(choices) {
    return choices[this.#below(Math.max(1, choices.length))]
  }

  #kept() {
    return [...this.#objects].filter(([, { state }]) => state === 'kept').map(([id]) => id)
  }

  #slots(id, counts = (_name: string) => true) {
    return new Set(
      this.#cast
        .shares(id)
        .filter(({ name }) => counts(name))
        .map(({ slot }) => slot)
    ).size
  }

  #newContent() {
    this.#contents.push(sampleBytes(3000, `${this.#seed} ${this.#contents.length}`))
    return this.#contents.at(-1)
  }

  async #attempt(what, name, act) {
    this.story.push(`${name}: ${what}`)
    try {
      return await act(this.#cast.peer(name))
    } catch (error) {
      this.story.push(`  fails with ${error.code}`)
      if (!EXCUSES.includes(error.code) && this.#cast.swarm.hasPower(this.#cast.index(name))) throw error
    }
  }

  /** One time in four, the actor or a holder loses power during `act`, or just after it, and is restarted. */
  async #withPowerCut(actor, act) {
    const cast = this.#cast
    const victim =
      this.#below(4) > 0
        ? undefined
        : this.#pick([actor, actor, ...HOLDERS.filter(name => cast.isOn(name)).slice(0, 1)])
    if (victim === undefined) return await act()
    const step = 1 + this.#below(8)
    this.story.push(`${victim} will lose power at step ${step}`)
    cast.swarm.cutPowerAt(cast.index(victim), step, this.#pick([undefined, this.story.length]))
    await act()
    await cast.swarm.cutPower(cast.index(victim))
    await cast.on(victim)
  }

  async #put(owner, bytes) {
    const result = await this.#attempt(`put content ${this.#contents.indexOf(bytes)}`, owner, peer =>
      peer.put(bytes, CODE)
    )
    if (result === undefined) return
    this.story.push(`  gives ${result.id.slice(-6)}`)
    expect(this.#objects.get(result.id)?.state, 'a removed ID was given out again').not.toBe('removed')
    this.#objects.set(result.id, { bytes, state: 'kept' })
  }

  async #remove(owner, id) {
    const object = this.#objects.get(id)
    if (object === undefined) return
    object.state = 'doubtful'
    if ((await this.#attempt(`rm ${id.slice(-6)}`, owner, peer => peer.remove(id))) !== undefined)
      object.state = 'removed'
  }

  async #ownerEvent(owner) {
    const keeper = this.#cast.id('keeper')
    await this.#pick([
      () => this.#put(owner, this.#newContent()),
      () => this.#put(owner, this.#pick(this.#contents)),
      () => this.#put(owner, this.#pick(this.#contents)),
      () => this.#remove(owner, this.#pick(this.#kept())),
      () => this.#attempt('keeper add', owner, peer => peer.addKeeper(keeper)),
      () => this.#attempt('keeper remove', owner, peer => peer.removeKeeper(keeper)),
      () => this.#attempt('repair', owner, peer => peer.repair(undefined, { now: true })),
      () => this.#attempt('a pass of upkeep', owner, peer => peer.parts.chores.keep.run())
    ])()
  }

  async #swarmEvent() {
    const cast = this.#cast
    const holder = this.#pick(HOLDERS)
    await this.#pick([
      () => this.#switch(holder),
      () => this.#switch(holder),
      () => this.#switch(HOLDERS.find(name => !cast.isOn(name)) ?? 'keeper'),
      () => this.#keeperRepairs(),
      () => this.#keeperRepairs(),
      () => this.#leaveOrReturn(holder),
      () => this.#loseShare(holder, this.#pick(this.#kept()))
    ])()
  }

  async #switch(name) {
    this.story.push(`${name} goes ${this.#cast.isOn(name) ? 'off' : 'on'}`)
    await (this.#cast.isOn(name) ? this.#cast.off(name) : this.#cast.on(name))
  }

  async #keeperRepairs() {
    await this.#cast.on('keeper')
    await this.#withPowerCut('keeper', () =>
      this.#attempt('repair', 'keeper', peer => peer.repair(undefined, { now: true }))
    )
    await this.#cast.reconcile()
  }

  /** The holder waits for one repair by the keeper, and no longer. */
  async #leaveOrReturn(name) {
    const cast = this.#cast
    await cast.on(name)
    const leaver = HOLDERS.find(each => !cast.peer(each).parts.settings.config.holding)
    if (leaver !== undefined && this.#below(2) === 0) {
      this.story.push(`${leaver} holds again`)
      await cast.on(leaver)
      return await cast.configure(leaver, { holding: true })
    }
    await cast.on('keeper')
    await this.#withPowerCut(name, async () => {
      const impatience = new AbortController()
      let ended = false
      const leaving = this.#attempt('leave', name, peer => peer.leave({ signal: impatience.signal })).finally(() => {
        ended = true
      })
      await expect.poll(() => ended || !cast.peer(name).parts.settings.config.holding).toBe(true)
      await this.#attempt('repair', 'keeper', peer => peer.repair())
      await cast.reconcile()
      impatience.abort()
      await leaving
    })
  }

  /** A disk fails only while the object can afford it, so that any other loss is Weft's own doing. */
  async #loseShare(name, id) {
    if (id === undefined || !this.#cast.isOn(name)) return
    const shares = this.#cast.shares(id)
    if (
      shares.length !== CODE.n ||
      this.#slots(id) < CODE.n ||
      shares.filter(share => share.name === name).length !== 1
    )
      return
    this.story.push(`${name} loses its share of ${id.slice(-6)}`)
    await loseShare(this.#cast.peer(name), id)
  }

  async #recover() {
    const cast = this.#cast
    const [lost] = this.#owners.splice(this.#below(2), 1)
    const name = `recovered-${this.story.push(`${lost} is lost, and recovered`)}`
    await cast.off(lost)
    await cast.on('keeper')
    await cast.join(name, { ...HOLDS_NOTHING, power: true, as: lost })
    await cast.off(name)
    this.#owners.push(name)
  }

  async #check(owner) {
    const cast = this.#cast
    const listed = (await this.#attempt('ls', owner, peer => peer.list())) ?? []
    for (const id of this.#kept()) {
      const what = `${id.slice(-6)}, held by ${cast.holders(id)},`
      const entry = listed.find(object => object.id === id)
      expect(this.#slots(id), `${what} keeps k slots`).toBeGreaterThanOrEqual(CODE.k)
      expect(entry?.health === 'lost' && entry.unreachable !== true, `${what} is called lost`).toBe(false)
      if (this.#slots(id, name => cast.isOn(name)) < CODE.k) continue
      await cast.expectToRead(owner, id, this.#objects.get(id)!.bytes)
      // Background repairs may have been under way during the listing.
      const health =
        entry?.health === 'lost'
          ? (await cast.peer(owner).list()).find(object => object.id === id)?.health
          : entry?.health
      expect(['healthy', 'degraded'], `${what} is listed as readable`).toContain(health)
    }
    return listed
  }
}
