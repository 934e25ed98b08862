// A peer that runs on a copy of a stolen repo, and signs whatever that machine can. It does no upkeep and holds nothing.
import { tellNews } from '../../../node/swarm/services/exchange.ts'
import { ownerFactsOf } from '../../../node/objects/catalogue/summary.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { keysFrom } from '../../../protocols/format/keys.ts'
import { encodeManifest, mergeManifests, parseManifest } from '../../../protocols/format/manifest.ts'
import { hashOf } from '../../../protocols/format/signed.ts'
import { tombstoneFormat } from '../../../protocols/format/tombstone.ts'
import { eraOfSigner, eraStart, machineOf } from '../../../protocols/format/warrant.ts'
import { manifestOf, shareFilesOf, shareFolderOf } from '../life/shelves.ts'
import { Machine } from '../world/machine.ts'

/** The highest turn that a tombstone or a revival can have. */
export const LAST_TURN = eraStart(1) - 1

export class Thief {
  world
  chance
  machine
  /** A machine of the member that passes its statements on. There is none in a swarm of one. */
  helper
  /** What the stolen machine had, whatever its peer hears later. */
  keys
  /** The catalogue's entries of its member's objects, with the newest manifests that it has made or heard of. */
  loot = []
  /** The IDs of the shares that have garbage under a true header. */
  garbage = new Set()
  isRetired = false
  #trueHeaders = new Set()
  #trueLocators = new Set()
  #madeUp = new Set()
  /** By stem. */
  #verdicts = new Map()

  constructor(world, stolen, helper) {
    this.world = world
    this.chance = world.chance.fork('thief')
    this.helper = helper
    this.machine = Object.assign(new Machine(world, 'thief', stolen.member, 1), { id: stolen.id })
    this.machine.disk.root = stolen.disk.root.copy()
    const folder = shareFolderOf(this.machine)
    for (const name of [...folder.keys()]) if (/^[0-9a-f]{64}-/.test(name)) folder.delete(name)
  }

  get peer() {
    return this.machine.peer
  }

  get owner() {
    return this.keys.member.publicKey
  }

  get context() {
    return { ...this.peer.operations.lasting, keys: this.keys }
  }

  /** The highest value that a counter of its era can have. */
  get lastCount() {
    return eraStart(eraOfSigner(this.keys.member) + 1) - 1
  }

  /** Once it is retired, only a holder that has not heard of that still talks to it. */
  get voices() {
    const helper = this.helper?.peer?.operations.lasting
    return this.isRetired && helper !== undefined ? [this.context, helper] : [this.context]
  }

  async start() {
    for (const machine of this.world.machines) {
      for (const { file, locator } of shareFilesOf(machine)) {
        const manifest = await manifestOf(file)
        if (manifest !== undefined) this.#trueHeaders.add(hashOf(manifest.header))
        this.#trueLocators.add(locator)
      }
    }
    await this.machine.start()
    const { settings, chores, context } = this.peer.parts
    settings.config = { ...settings.config, capacity: 0 }
    await Promise.all(Object.values(chores).map(chore => chore.stop()))
    const { member, eraSecrets, earlier } = context.keys
    this.keys = keysFrom({ member, eraSecrets, earlier, currentEra: () => eraSecrets[0] })
  }

  async lookAround() {
    const { catalogue } = this.context
    await this.attempt(() => this.peer.list())
    await this.attempt(() => this.peer.vaults())
    for (const summary of await catalogue.summaries()) {
      const isNew = !this.loot.some(({ locator }) => locator === summary.locator)
      if (summary.own !== undefined && isNew && this.#isTrue(summary, (await catalogue.get(summary)).manifest))
        this.loot.push({ ...(await catalogue.get(summary)), locator: summary.locator, own: summary.own })
    }
  }

  /** Weft may refuse whatever it likes. Returns undefined if it has. */
  async attempt(work) {
    try {
      return (await work()) ?? true
    } catch (error) {
      if (error instanceof TypeError || error instanceof ReferenceError) throw error
      this.world.trace(`the thief is refused: ${error instanceof WeftError ? error.code : error.message}`)
    }
  }

  /** All of them, or about half. */
  some(items) {
    return this.chance.happens(0.6) ? items : items.filter(() => this.chance.happens(0.5))
  }

  /** Tells every machine that is on, or a few, and returns their answers. */
  async tell(news, machines = this.world.running) {
    const told = this.voices.flatMap(({ transport, signal }) =>
      machines.map(({ id }) => tellNews(transport, id, news, signal))
    )
    return (await Promise.all(told)).filter(answer => answer !== undefined)
  }

  async publish(entry, manifest, confirmed?) {
    entry.manifest = manifest
    const answers = await this.tell({ manifest: encodeManifest(manifest) })
    if (confirmed !== undefined) await this.tell({ manifest: encodeManifest(manifest), confirmed })
    // The helper takes even what is not valid.
    for (const answer of answers.filter(each => each.manifest !== undefined))
      await this.attempt(() => (entry.manifest = mergeManifests(entry.manifest, parseManifest(answer.manifest))))
  }

  async bury({ locator }, terms = {}, machines?) {
    const turn = this.chance.pick([undefined, 1000, LAST_TURN])
    const tombstone = tombstoneFormat.sign({ v: 1, locator, owner: this.owner, turn, ...terms }, this.keys.member)
    await this.tell({ tombstone }, machines)
  }

  #isTrue({ own }, { header }) {
    const isForged = machineOf(header) === this.machine.id && !this.#trueHeaders.has(hashOf(header))
    if (!isForged && machineOf(header) !== this.machine.id && !this.#madeUp.has(own?.locator))
      this.#trueLocators.add(header.value.locator)
    if (isForged && !this.#trueLocators.has(header.value.locator)) this.#madeUp.add(header.value.locator)
    return !isForged && !this.#madeUp.has(own?.locator)
  }

  /** Whether a share is the thief's garbage, or of an object that it has made, even if an honest machine recoded that. */
  async hasForged({ stem, share, owner, file }) {
    if (this.garbage.has(share)) return true
    if (owner !== this.machine.member.keys.member.publicKey) return false
    if (!this.#verdicts.has(stem)) {
      const manifest = await manifestOf(file)
      const own = manifest && ownerFactsOf({ manifest }, this.machine.member.keys)
      this.#verdicts.set(stem, manifest !== undefined && !this.#isTrue({ own }, manifest))
    }
    return this.#verdicts.get(stem)
  }
}
