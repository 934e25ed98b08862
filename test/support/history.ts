import { cpSync, renameSync, rmSync } from 'node:fs'
import { DAY_MS } from '../../node/base/units.ts'
import { HOLDS_NOTHING, startCast } from './cast.ts'
import { sampleBytes } from './data.ts'
import { folderOf } from './vaults.ts'

/** Small files with content of their own. */
export const filesOf = (count, seed = 'photo', suffix = '.jpg') =>
  Object.fromEntries(Array.from({ length: count }, (_, i) => [`${i}${suffix}`, sampleBytes(2000, `${seed} ${i}`)]))

/** A swarm with one clock that a test moves, and a member `me` whose chores run only when the test says so. */
export class Household {
  cast
  folder
  /** The alerts of every machine, each with its name. */
  alerts: Array<{ to: string; kind: string; text: string }> = []
  /** How far the clock of `me` is off. */
  wrongMs = 0
  // At noon, so that no midnight comes between two steps.
  #skewMs = new Date().setHours(36, 0, 0, 0) - Date.now()

  static async start(holders = 'A B', { files = filesOf(12), own = HOLDS_NOTHING as object } = {}) {
    const home = new Household()
    home.cast = await startCast()
    home.folder = folderOf(files)
    for (const name of holders.split(' ').filter(Boolean)) await home.join(name)
    await home.join('me', own)
    return home
  }

  get me() {
    return this.cast.peer('me')
  }

  now = () => Date.now() + this.#skewMs

  async join(name, { settings = {}, ...options }: { settings?: object; as?: string } = {}) {
    await this.cast.join(name, {
      ...options,
      now: () => this.now() + (name === 'me' ? this.wrongMs : 0),
      settings: { name: options.as === undefined ? name : undefined, alert: 'true', swarmKeepers: true, ...settings },
      deliverAlert: async (_, { kind, text }) => void this.alerts.push({ to: name, kind, text })
    })
    return this.cast.peer(name)
  }

  pass(days) {
    this.#skewMs += days * DAY_MS
  }

  backUp(options = {}, name = 'me') {
    return this.cast.peer(name).backup(this.folder.path, options)
  }

  /** Changes the folder, lets time pass, and has the schedule take its turn. */
  async nextDay(changes = {}, days = 1, name = 'me') {
    this.folder.change(changes)
    this.pass(days)
    await this.cast.peer(name).parts.chores.backUp.run()
  }

  async ids(reference = 'photos', name = 'me') {
    return (await this.cast.peer(name).versions(reference)).map(({ id }) => id)
  }

  async problems(name = 'me') {
    return (await this.cast.peer(name).status({ ask: true })).problems.join('\n')
  }

  /** What a machine's next pass has it told. One that is repeated daily counts once, since passes also come by the clock. */
  async alertsOf(name = 'me') {
    await this.cast.peer(name).parts.chores.alert.run()
    const told = this.alerts.filter(({ to }) => to === name)
    const isRepeat = ({ kind }, i) =>
      ['held', 'diverged', 'stale'].includes(kind) && told.findLastIndex(each => each.kind === kind) > i
    return told.filter((alert, i) => !isRepeat(alert, i))
  }

  /** Copies the repo of `me` and the folder. Returns what puts them back. */
  async image() {
    const paths = [this.cast.swarm.repo(this.cast.index('me')), this.folder.path]
    await this.cast.off('me')
    for (const path of paths) cpSync(path, `${path}.image`, { recursive: true, preserveTimestamps: true })
    await this.cast.on('me')
    return async () => {
      await this.cast.off('me')
      for (const path of paths) {
        rmSync(path, { recursive: true })
        renameSync(`${path}.image`, path)
      }
      await this.cast.on('me')
    }
  }
}
