// A user whose folder changes, and who backs it up, prunes it, shares from it and has given out its link.
import assert from 'node:assert/strict'
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { seededRandom } from '../../dist/protocols/coding/random.js'
import { digestOf, filesIn } from './ledger.js'

const SIZES = [100, 100, 20_000, 600_000, 3_000_000]
const PATHS = Array.from({ length: 16 }, (_, i) => `folder-${i % 3}/file-${i}`)
/** A backup that had no answer may have made a version, so the ledger counts on one fewer. */
const KEEP_LAST = 3

export class FolderUser {
  #swarm
  #ledger
  #dice
  #path
  #files = {}
  /** What the folder held at the last backup that was acknowledged without a warning, and at each try since. */
  #states = []
  #link

  constructor(swarm, ledger, dice, owner) {
    Object.assign(this, { owner, vault: `files-${owner}` })
    this.#swarm = swarm
    this.#ledger = ledger
    this.#dice = dice
    this.#path = join(swarm.dir, this.vault)
  }

  get #client() {
    return this.#swarm.clients[this.owner]
  }

  async step() {
    const kind = this.#dice.pick(['backUp', 'backUp', 'backUp', 'prune', 'share', 'followLink'])
    await (this.#swarm.off.has(this.owner) ? this.followLink() : this[kind]())
  }

  async backUp() {
    for (let i = 0; i < 4; i++) this.#change()
    const files = { ...this.#files }
    this.#states.push(files)
    await this.#ledger.attemptWrite('backup', this.owner, async signal => {
      const options = { vault: this.vault, signal }
      const { id, warnings, skipped } = await this.#client.backup(this.#path, options)
      assert.deepEqual(skipped, [])
      this.#ledger.promised.set(id, { owner: this.owner, kind: 'version', files, isFrail: warnings.length > 0 })
      this.#link ??= (await this.#client.link(this.vault, { signal })).link
      if (warnings.length === 0 && !this.#ledger.harmed.has(this.owner)) this.#states = [files]
    })
  }

  async prune() {
    const ledger = this.#ledger
    await ledger.attemptWrite('prune', this.owner, async signal => {
      const listed = (await this.#client.versions(this.vault, { signal })).map(({ id }) => id)
      const mine = ledger.ids('version', this.owner)
      assert.deepEqual(
        mine.filter(id => !listed.includes(id)),
        [],
        'acknowledged versions are not listed'
      )
      const kept = listed.slice(1 - KEEP_LAST)
      for (const id of mine) if (!kept.includes(id)) ledger.promised.delete(id)
      const { removed } = await this.#client.prune(this.vault, { keepLast: KEEP_LAST, signal })
      assert.deepEqual(
        removed.filter(id => ledger.promised.has(id)),
        [],
        'a prune took too much'
      )
    })
  }

  /** Makes a share of one file, or removes the one that it made before. */
  async share() {
    const ledger = this.#ledger
    const [before] = ledger.ids('share', this.owner)
    const version = ledger.ids('version', this.owner).at(-1)
    if (version === undefined) return
    await ledger.attemptWrite('share', this.owner, async signal => {
      if (ledger.promised.delete(before)) return await this.#client.remove(before, { signal })
      const { files, isFrail } = ledger.promised.get(version)
      const path = this.#dice.pick(Object.keys(files))
      const { id, warnings } = await this.#client.share(`${this.vault}:${path}`, { at: version, signal })
      const promise = { owner: this.owner, kind: 'share', files: { '': files[path] } }
      ledger.promised.set(id, { ...promise, isFrail: isFrail || warnings.length > 0 })
    })
  }

  async followLink() {
    const [who, client] = this.#dice.pick(this.#swarm.running.filter(([index]) => !this.#swarm.old.has(index)))
    const follow = async signal => {
      const files = await filesIn(await client.get(this.#link, { signal }))
      assert.ok(
        this.#states.some(state => isDeepStrictEqual(state, files)),
        'a link gave old or wrong files'
      )
    }
    const isFrail = () => this.#ledger.promised.get(this.#ledger.ids('version', this.owner).at(-1))?.isFrail === true
    await this.#ledger.attempt('link', who, follow, () => this.#ledger.harmed.size > 0 && isFrail())
  }

  #change() {
    const dice = this.#dice
    const [path, other] = dice.some(2, PATHS)
    const [location, otherLocation] = [path, other].map(each => join(this.#path, each))
    for (const each of [location, otherLocation]) mkdirSync(dirname(each), { recursive: true })
    const kind =
      path in this.#files && Object.keys(this.#files).length > 2
        ? dice.pick(['write', 'write', 'move', 'delete'])
        : 'write'
    if (kind === 'write') {
      // Few seeds, so that content comes back which a prune may be about to delete.
      const seed = dice.below(25)
      const bytes = seededRandom(`file ${seed}`)(SIZES[seed % SIZES.length])
      writeFileSync(location, bytes)
      this.#files[path] = digestOf(bytes)
      return
    }
    if (kind === 'move') {
      renameSync(location, otherLocation)
      this.#files[other] = this.#files[path]
    } else rmSync(location)
    delete this.#files[path]
  }
}
