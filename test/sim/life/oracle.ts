// What the users believe, held against the disks.
//
// A promise is an ID that a command has given out, or a version that a schedule has stored. While it is `kept`, nothing
// that Weft does may lessen the slots that any of its objects can spare. Only `harm` may, and what that leaves
// unreadable is `doomed`. A removal that was cut short leaves it `doubtful`.
import { DAY_MS, MINUTE_MS } from '../../../node/base/units.ts'
import { locatorOfPack, readVersion } from '../../../node/vaults/state/vault.ts'
import { parseContentId } from '../../../protocols/format/content-id.ts'
import { objectName } from '../../../protocols/format/header.ts'
import { Bins } from './bins.ts'
import { Census, locatorOf, slotsOf } from './census.ts'
import { dispensable, EARLY_RANSOMWARE, isLargeChange, isUsedToRewriting } from './rules.ts'
import { contentOf, fits, sameTree } from './trees.ts'

export class Violation extends Error {}

/** An owner that has not met a holder for this long recodes without it. */
const GONE_MS = 14 * DAY_MS

export const BUCKET = 'site'
export const short = id => id.slice(-6)
/** The user was told that it is stored, and has not let it go. */
export const isOwed = ({ state }) => state === 'kept' || state === 'doomed'

/** Shares count for nothing at a member that is banned for lying, or on a machine that is handing them on. */
const isReliable = ({ member, isLeaving }) => !member.hasLied && !isLeaving

/** A backup that a leap has interrupted is of the time before it. */
function timeOfScan({ folder, skewMs }, note) {
  const scan = folder.scans.findLast(({ at }) => Math.abs(at - note.at) < MINUTE_MS)
  return scan === undefined || skewMs !== 0 || note.undated ? Date.now() : scan.at
}

export class Oracle {
  /** By ID. A version is here from when it is first seen, as `unconfirmed`. */
  promises = new Map()
  census = new Census()
  bins
  /** The IDs of the versions that S3 writes were folded into. */
  bucketVersions = new Set()
  #world
  #described = new Map()
  /** The census at the last check. */
  #before = new Census()
  /** By a version's digest. */
  #originals = new Map()

  constructor(world) {
    this.#world = world
    this.bins = new Bins(world, this, this.#described)
  }

  fail(check, text) {
    throw new Violation(`${check}: ${text}`)
  }

  of(member, ...kinds) {
    return [...this.promises.values()].filter(each => each.member === member && kinds.includes(each.kind))
  }

  /** Oldest first, and without those that are removed. */
  versionsOf(member) {
    return this.of(member, 'version').filter(({ state }) => state !== 'removed')
  }

  partsOf({ locator, packs = [] }) {
    return [locator, ...packs]
  }

  margin(promise, counts?, census = this.census) {
    return Math.min(...this.partsOf(promise).map(locator => census.margin(locator, counts)))
  }

  /** Nobody can know of a flipped bit before its share is read, so here a rotten share counts. */
  seemingMargin(promise, counts?) {
    return this.margin(promise, counts, this.census.seeming)
  }

  where(promise, census = this.census) {
    const parts = this.partsOf(promise).map(part => census.where(part))
    return `${promise.kind} ${short(promise.id)}: ${parts.join(', ')}`
  }

  /** A command has just given out the ID of an object or a share. */
  async promise(machine, kind, id, tree) {
    await this.#count()
    const { member } = machine
    if (!this.promises.has(id)) this.promises.set(id, { kind, id, tree, member, locator: locatorOf(id) })
    const promise = this.promises.get(id)
    if (!sameTree(promise.tree, tree)) this.fail('bytes', `${short(id)} was given for two contents`)
    if (kind === 'share') await this.#learnPacks(machine, promise)
    this.#confirm(promise)
  }

  /** A backup by hand has just ended. One that says that it cannot be restored has promised nothing. */
  async backedUp(machine, { id, restorable }) {
    await this.#count()
    const version = this.promises.get(id)
    if (version === undefined && restorable === false) return
    if (version === undefined) this.fail('restorable', `version ${short(id)} is on no disk`)
    if (!fits(version.tree, machine.folder.snapshot())) this.fail('bytes', `${short(id)} is not what the folder has`)
    await this.#learnPacks(machine, version)
    if (restorable !== false) this.#confirmBackup(machine, version)
  }

  async #learnPacks({ peer }, promise) {
    if (promise.packs !== undefined || peer === undefined) return
    const part = { id: parseContentId(promise.id), locator: promise.locator }
    const version = await readVersion(peer.operations.lasting, part).catch(() => undefined)
    promise.packs = version && [...version.packs.values()].map(locatorOfPack)
  }

  #confirm(promise) {
    if (promise.state === 'removed') this.fail('revived', `${short(promise.id)} was given out after its removal`)
    if (promise.member.isRobbed) return void (promise.state = 'kept')
    if (this.seemingMargin(promise) < 0) this.fail('restorable', `it cannot be read: ${this.where(promise)}`)
    promise.state = this.margin(promise) < 0 ? 'doomed' : 'kept'
  }

  /** A repair may have brought a share to the machine since the backup was done. */
  #needs(machine, version) {
    const isElsewhere = (census, part) => census.seeming.margin(part, other => other !== machine) >= 0
    return this.partsOf(version).some(part => !isElsewhere(this.census, part) && !isElsewhere(this.#before, part))
  }

  #confirmBackup(machine, version) {
    this.#confirm(version)
    const known = machine.member.isRobbed ? undefined : machine.peer?.parts.network.roster
    const taker = this.#world.living.find(
      other => other.member !== machine.member && other.takesShares && known?.peer(other.id) !== undefined
    )
    if (taker !== undefined && this.#needs(machine, version))
      this.fail('restorable', `it needs ${machine.name}, though ${taker.name} takes shares: ${this.where(version)}`)
    for (const other of this.#world.running)
      if (other.side === machine.side && !other.disk.isFull) version.witnesses.add(other)
  }

  /** The user's rules, as given to a prune or a schedule, let some versions go. */
  allow(member, rules) {
    const versions = this.versionsOf(member)
    for (const vault of new Set(versions.map(version => version.vault))) {
      const own = versions.filter(version => version.vault === vault)
      for (const version of dispensable(own, rules)) version.mayGo = true
    }
  }

  /**
   * Contents have left a machine's folder, or the vault, by no wish of the user's. Those that it has just backed up
   * must stay in some version, until the user changes them or releases a held version that has them.
   */
  treasure(machine, digests, fate) {
    const last = this.of(machine.member, 'version').at(-1)
    if (last?.machine !== machine || last.state === 'removed') return
    for (const digest of Object.values(last.tree))
      if (digests.includes(digest)) machine.member.treasures.set(digest, fate)
  }

  /** A machine has lost all that it learnt from `since` on, and may have been the only one to know of it. */
  forget(machine, since) {
    for (const promise of this.promises.values()) {
      if (promise.state === 'removed' && promise.removal?.pendingOn === machine) promise.state = 'doubtful'
      if (promise.seenAt >= since) promise.witnesses.delete(machine)
    }
  }

  /** `damage` destroys something on a disk. */
  async harm(damage) {
    await this.check()
    await damage()
    await this.#count()
    this.bins.check({ isAfterMishap: true })
    for (const [locator, { member, vault }] of this.#before.objects) {
      const isOfBucket = vault !== undefined && !this.of(member, 'version').some(each => each.vault === vault.id)
      if (isOfBucket && this.#before.margin(locator) >= 0 && this.census.margin(locator) < 0)
        member.isBucketHarmed = true
    }
    for (const promise of this.promises.values()) {
      if (promise.state !== 'kept' || this.margin(promise) >= 0) continue
      promise.state = 'doomed'
      this.#world.tell(`that dooms ${promise.kind} ${short(promise.id)}`)
    }
    this.#before = this.census
  }

  /** The owner has undone a theft. That may also have brought back what the stolen machine had removed before it. */
  async endRobbery(member) {
    await this.check()
    for (const promise of this.of(member, 'object', 'share', 'version')) {
      if (promise.state === 'removed') Object.assign(promise, { state: 'doubtful', wasRevived: true })
      if (promise.state === 'kept' && promise.mayGo && this.margin(promise) < 0) promise.state = 'doubtful'
    }
    member.isRobbed = false
  }

  async check() {
    await this.#count()
    this.bins.check()
    for (const machine of this.#world.machines) await this.#noticeScheduledBackup(machine)
    for (const member of this.#world.members) {
      for (const { schedule } of member.machines) if (schedule !== undefined) this.allow(member, schedule)
      for (const rules of member.prunes.splice(0)) this.allow(member, rules)
      if (!member.isRobbed) await this.#checkRemovals(member)
    }
    for (const promise of this.promises.values()) {
      if (promise.state !== 'kept' || promise.member.isRobbed) continue
      const part = this.partsOf(promise).find(each => this.#isLessened(each))
      // A holder may hear of a removal before it hears that this was undone.
      const isLate = promise.wasRevived && this.margin(promise) >= 0 && this.bins.hasDeleted(part)
      if (part !== undefined && !isLate)
        this.fail('kept', `there was ${this.#before.where(part)}. Now, ${this.where(promise)}`)
    }
    this.#before = this.census
    for (const { member, side } of this.#world.running)
      for (const other of this.#world.running) if (other.side === side) member.metAt.set(other, Date.now())
    this.#world.trace(this.census.toString())
  }

  async #count() {
    this.census = await Census.take(this.#world, this.#described)
    for (const { id, name, vault } of this.census.seeming.objects.values())
      if (vault?.kind === 'version' && (name === BUCKET || vault.droppedAt !== undefined)) this.bucketVersions.add(id)
    const found = [...this.census.seeming.objects.values()].filter(
      ({ id, vault }) => vault?.kind === 'version' && !this.bucketVersions.has(id) && !this.promises.has(id)
    )
    for (const object of found.sort((a, b) => a.vault.sequence - b.vault.sequence)) this.#noticeVersion(object)
    for (const member of this.#world.members.filter(({ release }) => release !== undefined)) {
      const { listed, at } = member.release
      const isUnseen = ({ id, seenAt }) => !listed.includes(id) && seenAt >= at - MINUTE_MS
      if (this.of(member, 'version').some(isUnseen)) member.treasures.clear()
    }
  }

  /** A release also ends the hold of a backup that comes between the user's look at the versions and the command. */
  async releasing(member, listed, at, run) {
    member.release = { listed, at }
    await run()
    await this.check()
    member.release = undefined
  }

  #noticeVersion({ id, locator, member, vault: note }) {
    const earlier = this.of(member, 'version')
    const original = this.#originals.get(note.digest)
    // One that was repacked has the date of its original.
    const isRepacked = original?.at === note.at
    const content = isRepacked ? original.content : contentOf(note, member.machines, earlier)
    if (content === undefined) this.fail('bytes', `version ${short(id)} is of nothing that was in the folder`)
    const madeAt = isRepacked ? original.madeAt : timeOfScan(content.machine, note)
    this.#originals.set(note.digest, { content, at: note.at, madeAt })
    const writer = earlier.at(-1)?.machine
    if (!isRepacked && writer !== undefined && writer !== content.machine) {
      const broughtOver = content.machine.folder.scans.flatMap(({ tree }) => Object.values(tree))
      const leftBehind = writer.folder.digests().filter(digest => !broughtOver.includes(digest))
      this.treasure(writer, leftBehind, 'other machine')
    }
    // Ransomware of which a backup sees only a little passes for a day's work.
    const last = earlier.at(-1)?.tree ?? {}
    for (const digest of isRepacked || isLargeChange(last, content.tree) ? [] : Object.values(last))
      if (member.treasures.get(digest)?.startsWith('ransomware')) member.treasures.delete(digest)
    this.promises.set(id, {
      ...content,
      kind: 'version',
      state: 'unconfirmed',
      id,
      locator,
      member,
      madeAt,
      seenAt: Date.now(),
      vault: note.id,
      digest: note.digest,
      /** The machines that were there when it was reported, and have not forgotten since. */
      witnesses: new Set()
    })
  }

  /** Its log says that a scheduled backup is done, so some version has what it saw, changed or not. */
  async #noticeScheduledBackup(machine) {
    const scan = machine.scheduledScan
    if (scan === undefined) return
    machine.scheduledScan = undefined
    const fitting = this.versionsOf(machine.member).filter(({ tree }) => fits(tree, scan))
    if (fitting.length === 0)
      this.fail('restorable', `${machine.name}'s schedule is done, and no version has its files`)
    for (const version of fitting) await this.#learnPacks(machine, version)
    const elsewhere = version => this.seemingMargin(version, other => other !== machine) >= 0
    const version =
      fitting.findLast(elsewhere) ?? fitting.findLast(each => this.seemingMargin(each) >= 0) ?? fitting.at(-1)
    if (version.state === 'unconfirmed') this.#world.tell(`${machine.name}'s schedule has stored ${short(version.id)}`)
    this.#confirmBackup(machine, version)
  }

  /** A copy under another code may take the place of one with more slots, if it survives the loss of as many members. */
  #isLessened(locator) {
    const [before, now] = [this.#before, this.census]
    if (!before.objects.has(locator)) return now.margin(locator) < 0
    if (now.margin(locator) >= before.margin(locator)) return false
    const [was, is] = [before.newestOf(locator), now.newestOf(locator)]
    if (is === undefined || (is.serial === was.serial && slotsOf(is) < slotsOf(was))) return true
    const { metAt } = before.objects.get(locator).member
    const counts = machine => isReliable(machine) && Date.now() - (metAt.get(machine) ?? Date.now()) < GONE_MS
    return now.survives(locator) < before.bestSurvives(locator, counts)
  }

  async #isGone({ member, locator, mayGo, state, wasRevived }) {
    if ((mayGo || state !== 'kept') && this.#before.objects.has(locator) && this.#isLessened(locator)) return true
    // A machine that has not heard of the revival still has the tombstone.
    if (wasRevived) return !this.census.seeming.objects.has(locator) && (mayGo || state !== 'doomed')
    const name = objectName({ locator, owner: member.keys.member.publicKey })
    for (const { peer } of member.machines) {
      const tombstone = await peer?.parts.context.catalogue.buried.get(name).catch(() => undefined)
      if (tombstone !== undefined && tombstone.value.widened !== true) return true
    }
    return false
  }

  async #checkRemovals(member) {
    for (const version of this.of(member, 'version').filter(each => each.wasRevived && each.state === 'removed'))
      if (this.census.margin(version.locator) >= 0) version.state = 'doubtful'
    const gone = []
    for (const version of this.versionsOf(member)) {
      if (!(await this.#isGone(version))) continue
      if (version.state === 'kept') gone.push(version)
      Object.assign(version, { state: 'removed', removal: { at: Date.now() } })
    }
    for (const version of gone) this.#checkRemoval(version, this.versionsOf(member))
  }

  #checkRemoval(version, left) {
    const { id, member, tree, mayGo, isReleased } = version
    this.#world.tell(`version ${short(id)} is removed`)
    if (!mayGo) this.fail('rules', `no rule lets ${short(id)} go`)
    const readable = left.filter(each => this.seemingMargin(each) >= 0)
    const isExcused = fate => fate === EARLY_RANSOMWARE && isUsedToRewriting(this.of(member, 'version'))
    for (const digest of Object.values(tree).filter(
      each => member.treasures.has(each) && !isExcused(member.treasures.get(each))
    ))
      if (!readable.some(each => Object.values(each.tree).includes(digest)))
        this.fail('last copy', `${short(id)} was the last with ${digest} (${member.treasures.get(digest)})`)
    const survives = (census, each, counts?) =>
      Math.min(...this.partsOf(each).map(part => census.survives(part, counts)))
    // A pack that stays may have been rebuilt since the last look, and that is not the prune's doing.
    const staying = this.partsOf(version).filter(part => left.some(each => this.partsOf(each).includes(part)))
    const had = Math.min(
      survives(this.#before.withoutSpares(), version, isReliable),
      ...staying.map(part => this.census.withoutSpares().survives(part, isReliable))
    )
    const seemsOff = each => each.isGone && !each.isRetired && Date.now() - member.metAt.get(each) < GONE_MS
    if (
      isReleased || member.machines.some(seemsOff)
        ? readable.length === 0
        : !left.some(each => survives(this.census.seeming, each) >= had)
    )
      this.fail(
        'safest',
        `${this.where(version, this.#before)} survived the loss of ${had}, and none of ${left.map(each => this.where(each)).join('; ')}`
      )
  }
}
