import { HELP } from '../../../protocols/wire/help.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'

const STREAMS_PER_HELPER = HELP.streamsPerAccount / 2

/** A helper counts a pull's streams against the newcomer, so no member who orders pulls may use up all of them. */
export class HelpAllowance {
  readonly #open = new Map<string, number>()

  /** Counts a stream from each of `helpers` against `member` for the length of `use`, or refuses. */
  async during<T>(member: string, helpers: readonly string[], use: () => Promise<T>): Promise<T> {
    const keys = helpers.map(peer => `${member} ${peer}`)
    const counts = keys.map(key => this.#count(key, 1))
    try {
      if (counts.some(count => count > STREAMS_PER_HELPER)) throw new Refusal('busy')
      return await use()
    } finally {
      for (const key of keys) this.#count(key, -1)
    }
  }

  #count(key: string, change: number): number {
    const count = (this.#open.get(key) ?? 0) + change
    if (count === 0) this.#open.delete(key)
    else this.#open.set(key, count)
    return count
  }
}
