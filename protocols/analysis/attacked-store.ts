// The stage for Pawar et al.'s active adversaries: an `rskr` object whose repairs nobody checks (§VI).
import type { Code, RepairPlan, SlotValues } from '../coding/code.ts'
import type { Field } from '../coding/field.ts'
import { multiply, type Matrix } from '../coding/matrix.ts'
import type { OuterCode } from '../coding/puncturing.ts'
import { shuffled, type Random } from '../coding/random.ts'
import { neighbours, symbolsIn, symbolsOf } from '../coding/repetition-layout.ts'
import { outerCode, rskr } from '../coding/rskr.ts'
import { range } from '../coding/subsets.ts'

export interface Scenario {
  n: number
  k: number
  liars: number
  field: Field
  trials: number
}

/** How often an attack worked, beside the paper's bound on that. It gives none for an adversary outside its model. */
export interface AttackResult {
  attack: string
  trials: number
  failures: number
  rate: number
  bound: number | null
}

export function attackResult(attack: string, failed: readonly boolean[], bound: number | null): AttackResult {
  const failures = failed.filter(Boolean).length
  return { attack, trials: failed.length, failures, rate: failures / Math.max(1, failed.length), bound }
}

export function sameRow(a: Uint8Array, b: Uint8Array): boolean {
  return a.every((value, i) => value === b[i])
}

/** Who lies and who is read. */
export interface Cast {
  liars: number[]
  read: number[]
}

export class AttackedStore {
  readonly code: Code
  readonly outer: OuterCode
  /** The row of each of the θ symbols. */
  readonly rows: Matrix
  readonly #plans: RepairPlan[]

  constructor(
    { n, k, field }: Scenario,
    protection: { secrecy?: number; liars?: number; hashTable?: boolean },
    random: Random
  ) {
    const spec = {
      name: 'rskr' as const,
      n,
      k,
      d: n - 1,
      alpha: n - 1,
      hashTable: false,
      systematic: false,
      secrecy: 0,
      repairTaps: 0,
      liars: 0,
      ...protection
    }
    this.code = rskr(spec, field)
    this.outer = outerCode(spec, field)
    this.rows = range(symbolsIn(n, n)).map(this.outer.symbolRow)
    this.#plans = range(n).map(
      slot => this.code.planRepair({ slot, others: new Map(), helpers: neighbours(n, slot), random }) as RepairPlan
    )
  }

  /** The distinct symbols that these slots hold. */
  symbolsAt(slots: readonly number[]): number[] {
    return [...new Set(slots.flatMap(slot => symbolsOf(this.code.spec.n, slot)))]
  }

  /** The liars are among the k slots read, unless `anywhere`. */
  cast(liars: number, random: Random, anywhere: boolean = false): Cast {
    const { n, k } = this.code.spec
    const read = shuffled(random, range(n)).slice(0, k)
    return { liars: shuffled(random, anywhere ? range(n) : read).slice(0, liars), read }
  }

  /**
   * What a reader gets after the liars swap `symbols` for `forged`, and every honest slot is then lost and rebuilt with
   * their help (Fig. 8).
   */
  readAfterRepairs({ liars, read }: Cast, symbols: Matrix, forged: Matrix): SlotValues[] {
    const {
      field,
      spec: { n }
    } = this.code
    const shares: Matrix[] = range(n).map(slot =>
      symbolsOf(n, slot).map(symbol => (liars.includes(slot) ? forged : symbols)[symbol])
    )
    for (const slot of range(n).filter(each => !liars.includes(each))) {
      const { helpers, combine } = this.#plans[slot]
      shares[slot] = multiply(
        field,
        combine,
        helpers.flatMap(helper => multiply(field, helper.mix, shares[helper.slot]))
      )
    }
    return read.map(slot => ({ slot, values: shares[slot] }))
  }

  /** One copy of each symbol that was received. */
  word(received: readonly SlotValues[]): Map<number, Uint8Array> {
    return new Map(
      received.flatMap(({ slot, values }) =>
        symbolsOf(this.code.spec.n, slot).map((symbol, i) => [symbol, values[i]] as const)
      )
    )
  }
}
