import { ClassicLevel } from 'classic-level'
import { repoPaths } from '../../node/repo/paths.ts'
import { randomBelow, seededRandom } from '../../protocols/coding/random.ts'
import { overriding } from './overriding.ts'
import { UnsyncedFiles } from './unsynced-files.ts'

/**
 * One peer's power supply. It wraps the real disk and the real LevelDB that the peer is given, and notes what they
 * have not synced. Each write or sync is a step. From the instant of a cut every call fails, even one under way.
 */
export class Power {
  steps = 0
  isOn = true
  #repo
  #onCut
  #files
  /** The rows that unsynced database writes replaced, oldest first. */
  #replaced: Array<{ key: string; row?: Buffer }> = []
  #cutStep = Infinity
  #seed
  #lastStep: Promise<unknown> = Promise.resolve()

  /** `onCut` is called at the instant of a cut, and must silence and stop the peer. */
  constructor(repo, onCut) {
    this.#repo = repo
    this.#onCut = onCut
    this.#files = new UnsyncedFiles(`${repo}.attic`)
  }

  /** A peer's options, with its disk, database and transport running on this supply. */
  supply(options) {
    this.isOn = true
    const { disk = plain => plain, database = plain => plain, transport = plain => plain } = options
    return {
      ...options,
      disk: plain => disk(this.#disk(plain)),
      database: plain => database(this.#database(plain)),
      transport: plain => transport(overriding(plain, this.#guarded(plain, ['open'])))
    }
  }

  cutAt(step, seed?) {
    this.#cutStep = this.steps + step
    this.#seed = seed
  }

  cut(seed?) {
    if (!this.isOn) return
    this.isOn = false
    this.#cutStep = Infinity
    this.#seed = seed
    this.#onCut()
  }

  /** Once the peer has stopped, takes out of the real repo what the cut has cost. */
  async dropUnsynced() {
    await this.#lastStep
    const random = seededRandom(String(this.#seed))
    const kept = count => (this.#seed === undefined ? 0 : randomBelow(random, count + 1))
    this.#files.drop(kept)
    this.#files = new UnsyncedFiles(`${this.#repo}.attic`)

    // LevelDB replays its log from the start, so what it loses is always the newest writes.
    const lost = this.#replaced.splice(0).toReversed()
    lost.length -= kept(lost.length)
    const level = new ClassicLevel(repoPaths(this.#repo).database, { valueEncoding: 'buffer', compression: false })
    for (const { key, row } of lost) await (row === undefined ? level.del(key) : level.put(key, row))
    await level.close()
  }

  #requireOn() {
    if (!this.isOn) throw new Error('the power is off')
  }

  /** Steps take turns, so that each is wholly before or after any other. */
  async #step(work) {
    const step = this.#lastStep.then(() => {
      if (this.isOn && ++this.steps === this.#cutStep) this.cut(this.#seed)
      this.#requireOn()
      return work()
    })
    this.#lastStep = step.catch(() => {})
    const result = await step
    if (!this.isOn) await result?.close?.()
    this.#requireOn()
    return result
  }

  /** Methods that write nothing, and so only need the power to be on. */
  #guarded(base, names) {
    return Object.fromEntries(
      names.map(name => [
        name,
        async (...args) => {
          this.#requireOn()
          return await base[name](...args)
        }
      ])
    )
  }

  #disk(plain) {
    const files = this.#files
    const reads = this.#guarded(plain, ['open', 'readdir', 'readFile', 'stat', 'statfs'])
    const create = async (path, flags, mode) => {
      const file = await files.change(path, () => plain.open(path, flags, mode))
      const content = files.contentAt(path)
      content.syncedBytes = 0
      return this.#file(file, () => files.fileSynced(content))
    }
    return {
      ...reads,
      open: async (path, flags, mode) =>
        flags === 'r'
          ? this.#file(await reads.open(path, flags), () => files.folderSynced(path))
          : await this.#step(() => create(path, flags, mode)),
      mkdir: (path, options) => this.#step(() => files.makeFolder(path, () => plain.mkdir(path, options))),
      rename: (from, to) => this.#step(() => files.change(to, () => plain.rename(from, to), from)),
      rm: (path, options) => this.#step(() => files.change(path, () => plain.rm(path, options)))
    }
  }

  #file(plain, onSynced) {
    return overriding(plain, {
      ...this.#guarded(plain, ['read']),
      writev: (...args) => this.#step(() => plain.writev(...args)),
      writeFile: (...args) => this.#step(() => plain.writeFile(...args)),
      sync: () => this.#step(() => plain.sync().then(onSynced)),
      datasync: () => this.#step(() => plain.datasync().then(onSynced))
    })
  }

  #database(plain) {
    // Opening a LevelDB syncs all that its log holds.
    this.#replaced = []
    const write = (key, options, work) =>
      this.#step(async () => {
        const row = await plain.get(key)
        await work()
        if (options?.sync === true) this.#replaced = []
        else this.#replaced.push({ key, row })
      })
    return overriding(plain, {
      ...this.#guarded(plain, ['open', 'get']),
      put: (key, row, options) => write(key, options, () => plain.put(key, row, options)),
      del: (key, options) => write(key, options, () => plain.del(key, options))
    })
  }
}
