// What the users believe, held against the disks.
//
// A promise is an ID that a command has given out, or a version that a schedule has stored. While it is `kept`, nothing
// that Weft does may lessen the slots that any of its objects can spare. Only `harm` may, and what that leaves
// unreadable is `doomed`, and excused. A removal that was cut short leaves it `doubtful`.
import { locatorOfPack, readVersion } from '../../../node/vaults/state/vault.ts'
import { parseContentId } from '../../../protocols/format/content-id.ts'
import { Census, locatorOf } from './census.ts'
import { knownAs } from './known-failures.ts'
import { dispensable } from './rules.ts'
import { contentOf, fits, sameTree } from './trees.ts'

export class Violation extends Error {}

export const short = id => id.slice(-6)

export class Oracle {
  /** By ID. A version is here from when it is first seen, as `unconfirmed`. */
  promises = new Map()
  census = new Census()
  knownFailures = new Set<string>()
  #world
  #described = new Map()
  /** By locator: the margins at the last look. */
  #margins = new Map()
  /** By a version's digest. */
  #trees = new Map()

  constructor(world) {
    this.#world = world
  }

  /** Returns only if the failure is a known one. `causes` is what has happened that could explain it. */
  fail(check, causes, text) {
    const name = knownAs(check, [...causes])
    if (name === undefined) throw new Violation(`${check}: ${text} [${[...causes].join(', ')}]`)
    if (!this.knownFailures.has(name)) this.#world.tell(`KNOWN ${name}: ${text}`)
    this.knownFailures.add(name)
  }

  of(member, ...kinds) {
    return [...this.promises.values()].filter(each => each.member === member && kinds.includes(each.kind))
  }

  partsOf({ locator, packs = [] }) {
    return [locator, ...packs]
  }

  margin(promise, counts?) {
    return Math.min(...this.partsOf(promise).map(locator => this.census.margin(locator, counts)))
  }

  where(promise) {
    return `${promise.kind} ${short(promise.id)}: ${this.partsOf(promise)
      .map(part => this.census.where(part))
      .join(', ')}`
  }

  /** A command has just given out an ID. */
  async promise(machine, kind, id, tree?) {
    await this.#count()
    const before = this.promises.get(id)
    if (
      before !== undefined &&
      !(kind === 'version' ? fits(before.tree, machine.folder.snapshot()) : sameTree(before.tree, tree))
    )
      this.fail(
        'bytes',
        [],
        `${short(id)} was given for ${JSON.stringify(tree)}, and stands for ${JSON.stringify(before.tree)}`
      )
    if (before?.state === 'removed')
      return this.fail('revived', machine.member.history, `${short(id)} was given out after its removal`)
    const promise = before ?? { kind, id, tree, member: machine.member, locator: locatorOf(id), state: 'unconfirmed' }
    this.promises.set(id, promise)
    await this.#confirm(machine, promise)
  }

  async #confirm(machine, promise) {
    if (promise.kind !== 'object' && promise.packs === undefined && machine.peer !== undefined) {
      const part = { id: parseContentId(promise.id), locator: promise.locator }
      const version = await readVersion(machine.peer.operations.lasting, part).catch(() => undefined)
      promise.packs = version && [...version.packs.values()].map(locatorOfPack)
    }
    const wasDoomed = promise.state === 'doomed'
    promise.state = this.margin(promise) < 0 ? 'doomed' : 'kept'
    if (promise.state === 'kept') return
    // Nobody can know of rot before it is found.
    if (this.#world.hasRot) return
    const isOnDeadPack = this.census.margin(promise.locator) >= 0 || wasDoomed
    this.fail(
      'restorable',
      isOnDeadPack && this.#world.hasLosses ? ['dead pack'] : [],
      `it cannot be read: ${this.where(promise)}`
    )
  }

  /** The user's rules, as given to a prune or a schedule, let some versions go. */
  allow(member, rules) {
    const versions = this.of(member, 'version').filter(({ state }) => state !== 'removed')
    for (const vault of new Set(versions.map(version => version.vault))) {
      const own = versions.filter(version => version.vault === vault)
      for (const version of dispensable(own, rules)) version.mayGo = true
      for (const version of own)
        version.isOldByBirth ||= own.at(-1).madeAt - version.madeAt > (rules.keepWithin ?? Infinity)
    }
  }

  /** Contents that have left a user's folder by no wish of theirs. Some version must keep each. */
  treasure(member, digests, fate) {
    for (const digest of digests) if (this.#isInAVersion(member, digest)) member.treasures.set(digest, fate)
  }

  #isInAVersion(member, digest) {
    const versions = this.of(member, 'version').filter(({ state }) => ['kept', 'doomed'].includes(state))
    return versions.some(({ tree }) => Object.values(tree).includes(digest))
  }

  /** A machine has lost some of what it knew, and may have been the only one to know of these removals. */
  forgetRemovals(isForgotten) {
    for (const promise of this.promises.values())
      if (promise.state === 'removed' && promise.removal !== undefined && isForgotten(promise.removal))
        promise.state = 'doubtful'
  }

  /** `damage` destroys something on a disk. */
  async harm(damage) {
    await this.check()
    const before = this.census
    await damage()
    await this.#count()
    for (const [locator, { member, vault }] of before.objects)
      if (before.margin(locator) >= 0 && this.census.margin(locator) < 0 && vault !== undefined)
        member.harmedVaults.add(vault.id)
    for (const promise of this.promises.values()) {
      if (promise.state !== 'kept' || this.margin(promise) >= 0) continue
      promise.state = 'doomed'
      this.#world.tell(`that dooms ${promise.kind} ${short(promise.id)}`)
    }
    this.#noteMargins()
  }

  async check() {
    await this.#count()
    await this.#noticeScheduledBackups()
    for (const member of this.#world.members) {
      for (const { schedule } of member.machines) if (schedule !== undefined) this.allow(member, schedule)
      for (const rules of member.prunes.splice(0)) this.allow(member, rules)
      await this.#checkRemovals(member)
      for (const [digest, fate] of member.treasures) {
        if (this.#isInAVersion(member, digest)) continue
        member.treasures.delete(digest)
        this.fail('last copy', [fate], `no version of ${member.name}'s has ${digest} any more (${fate})`)
      }
    }
    for (const promise of this.promises.values()) {
      const lessened = this.partsOf(promise).find(part => this.census.margin(part) < (this.#margins.get(part) ?? 0))
      if (promise.state !== 'kept' || lessened === undefined) continue
      const text = `${lessened.slice(0, 6)} could spare ${this.#margins.get(lessened)} slots. Now, ${this.where(promise)}`
      this.fail('kept', promise.member.history, text)
      if (this.margin(promise) < 0) promise.state = 'doomed'
    }
    this.#noteMargins()
    this.#world.trace(this.census.toString())
  }

  #noteMargins() {
    this.#margins = new Map([...this.census.objects.keys()].map(locator => [locator, this.census.margin(locator)]))
  }

  async #count() {
    this.census = await Census.take(this.#world, this.#described)
    const found = [...this.census.objects.values()].filter(
      ({ id, name, vault }) => vault?.kind === 'version' && name === 'docs' && !this.promises.has(id)
    )
    for (const { id, locator, member, vault } of found.sort((a, b) => a.vault.sequence - b.vault.sequence)) {
      const original = this.#trees.get(vault.digest)
      const content = original?.content ?? contentOf(vault, member.machines, this.of(member, 'version'))
      if (content === undefined) this.fail('bytes', [], `version ${short(id)} is of nothing that was in the folder`)
      // One that was repacked has the date of its original.
      const madeAt = original?.at === vault.at ? original.madeAt : Date.now()
      this.#trees.set(vault.digest, { content, at: vault.at, madeAt })
      const version = {
        kind: 'version',
        id,
        locator,
        member,
        ...content,
        madeAt,
        vault: vault.id,
        digest: vault.digest
      }
      this.promises.set(id, { ...version, state: 'unconfirmed' })
    }
  }

  async #noticeScheduledBackups() {
    for (const machine of this.#world.running) {
      const unconfirmed = this.of(machine.member, 'version').filter(({ state }) => state === 'unconfirmed')
      const newest = unconfirmed.at(-1)
      if (!machine.hasBackedUp || newest === undefined) continue
      machine.hasBackedUp = false
      if (Date.now() - newest.madeAt > 1000 || !fits(newest.tree, machine.folder.scans.at(-1))) continue
      this.#world.tell(`${machine.name}'s schedule has stored ${short(newest.id)}`)
      await this.#confirm(machine, newest)
    }
  }

  async #isDeleted({ member, locator }) {
    const key = { locator, owner: member.keys.member.publicKey }
    for (const { peer } of member.machines)
      if (await peer?.parts.context.catalogue.isDeleted(key).catch(() => false)) return true
    return false
  }

  async #checkRemovals(member) {
    const versions = this.of(member, 'version').filter(({ state }) => state !== 'removed')
    const gone = []
    for (const version of versions) {
      const isDwindling = this.census.margin(version.locator) < (this.#margins.get(version.locator) ?? -1)
      if (isDwindling || (await this.#isDeleted(version))) gone.push(version)
    }
    const marginBefore = version => Math.min(...this.partsOf(version).map(part => this.#margins.get(part) ?? -1))
    const left = versions.filter(version => !gone.includes(version))
    const best = Math.max(-1, ...left.map(version => this.margin(version)))
    for (const version of gone) {
      const { id, state, mayGo, isOldByBirth } = version
      version.state = 'removed'
      if (state !== 'kept') continue
      this.#world.tell(`version ${short(id)} is removed`)
      if (!mayGo)
        this.fail('rules', [...(isOldByBirth ? ['rested'] : []), ...member.history], `no rule lets ${short(id)} go`)
      if (marginBefore(version) > best && (best >= 0 || !this.#world.hasRot))
        this.fail(
          'safest',
          best < 0 ? [] : ['narrower'],
          `${short(id)} could spare ${marginBefore(version)} slots, and what is left ${best}`
        )
    }
  }
}
