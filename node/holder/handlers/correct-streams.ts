import type { Code } from '../../../protocols/coding/code.ts'
import { multiplyRows } from '../../../protocols/coding/kernel.ts'
import type { Random } from '../../../protocols/coding/random.ts'
import { fingerprint } from '../../../protocols/integrity/fingerprint.ts'

/**
 * On-demand security in a repair (Shah et al.): from d + 2p streams the newcomer finds up to p wrong ones
 * by itself, and builds its share from the rest. With d + p it can only tell that something is wrong.
 */
export class StreamCorrector {
  /** Positions of the streams found wrong. They are not used again. */
  readonly liars = new Set<number>()
  readonly #code: Code
  readonly #slot: number
  readonly #helpers: readonly number[]
  readonly #random: Random

  constructor(code: Code, slot: number, helpers: readonly number[], random: Random) {
    this.#code = code
    this.#slot = slot
    this.#helpers = helpers
    this.#random = random
  }

  /** One segment's piece from each stream's one fragment, or nothing if too many are wrong or missing. */
  piece(received: ReadonlyArray<Uint8Array[] | undefined>): Uint8Array | undefined {
    const streams = this.#helpers.flatMap((slot, i) =>
      this.liars.has(i) ? [] : (received[i] ?? []).map(fragment => ({ slot, fragment }))
    )
    if (streams.length < this.#code.spec.d) return undefined
    const prints = fingerprint(
      streams.map(({ fragment }) => fragment),
      this.#random
    )
    const wrong = this.#code.corrector?.inRepair?.(
      this.#slot,
      streams.map(({ slot }, i) => ({ slot, values: [prints[i]] }))
    )
    if (wrong === undefined) return undefined
    for (const slot of wrong) this.liars.add(this.#helpers.indexOf(slot))

    const clean = streams.filter(({ slot }) => !wrong.includes(slot))
    const plan = this.#code.planRepair({
      slot: this.#slot,
      others: new Map(),
      helpers: clean.map(({ slot }) => slot),
      random: this.#random
    })
    return (
      plan &&
      multiplyRows(
        plan.combine,
        plan.helpers.flatMap(helper => clean.filter(({ slot }) => slot === helper.slot).map(({ fragment }) => fragment))
      )
    )
  }
}
