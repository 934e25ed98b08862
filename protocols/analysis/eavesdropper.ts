// What colluding holders learn, found by rank alone (Pawar et al., §V). An eavesdropper is one holder of one slot.
import { Basis } from '../coding/basis.ts'
import type { Code } from '../coding/code.ts'
import { chooseCode, type CodeRequest } from '../coding/codes.ts'
import { multiply, type Matrix } from '../coding/matrix.ts'
import { shuffled, type Random } from '../coding/random.ts'
import { rankFloors } from '../coding/rlnc.ts'
import { range } from '../coding/subsets.ts'
import { WeftError } from '../errors.ts'

/** The most data rows that this many eavesdroppers learned in any trial. */
export interface Leak {
  eavesdroppers: number
  /** From the shares that they hold at one time. */
  storage: number
  /** If only `repairTaps` of them saw their own repair. For `msr` with fewer taps than `secrecy`. */
  someRepairs?: number
  /** If each may have come as a newcomer, and kept what it downloaded. */
  repairs: number
}

/**
 * What `put` would use. It refuses secrecy for `rlnc`; here that gets the random rows which Theorem 1 calls for, to
 * show why.
 */
export function codeToWatch(request: CodeRequest): Code {
  const { secrecy = 0 } = request
  if (request.code !== 'rlnc' || secrecy === 0) return chooseCode(request, Infinity)
  const code = chooseCode({ ...request, secrecy: 0 }, Infinity)
  const { k } = code.spec
  if (secrecy >= k) throw new WeftError('bad-code', `Any ${k} holders can read the object. Try --secrecy ${k - 1}.`)
  return { ...code, spec: { ...code.spec, secrecy }, dataRows: code.sourceRows - rankFloors(code.spec)[secrecy - 1] }
}

/**
 * The data rows given away by the first 0, 1, … of `views`: the rank of all that is seen, less that of its random
 * columns.
 */
export function rowsLearned({ field, dataRows }: Pick<Code, 'field' | 'dataRows'>, views: readonly Matrix[]): number[] {
  const whole = new Basis(field)
  const masks = new Basis(field)
  return [0, ...views.map(view => whole.addAll(view).rank - masks.addAll(view.map(row => row.subarray(dataRows))).rank)]
}

/** Rebuilds `slots` in turn, each from helpers picked at random, and returns the rows that each newcomer downloaded. */
export function watchRepairs(code: Code, start: readonly Matrix[], slots: readonly number[], random: Random): Matrix[] {
  const rows = [...start]
  return slots.map(slot => {
    const others = new Map([...rows.entries()].filter(([each]) => each !== slot))
    const plan = code.planRepair({ slot, others, helpers: shuffled(random, [...others.keys()]), random })
    // With no plan the keeper decodes, and the newcomer sees only its share.
    const seen = plan?.helpers.flatMap(helper => multiply(code.field, helper.mix, rows[helper.slot]))
    rows[slot] = plan?.rows ?? code.redrawRows(slot, others, random)
    return seen ?? rows[slot]
  })
}

/**
 * One entry for each of 0 … k eavesdroppers. They are sampled, so a leak that is shown is certain and one that is not
 * is only unlikely.
 */
export function simulateEavesdropper(code: Code, trials: number, random: Random): Leak[] {
  const { name, n, k, secrecy, repairTaps } = code.spec
  const rows = code.drawRows(random)
  const [storage, someRepairs, repairs] = range(3).map(() => range(k + 1).fill(0))
  const record = (most: number[], views: readonly Matrix[]): void => {
    rowsLearned(code, views).forEach((learned, count) => {
      most[count] = Math.max(most[count], learned)
    })
  }
  const tapsLimited = name === 'msr' && repairTaps < secrecy
  for (let trial = 0; trial < trials; trial++) {
    const slots = shuffled(random, range(n)).slice(0, k)
    const stored = slots.map(slot => rows[slot])
    const downloaded = watchRepairs(code, rows, slots, random)
    record(storage, stored)
    record(repairs, downloaded)
    if (tapsLimited) record(someRepairs, [...downloaded.slice(0, repairTaps), ...stored.slice(repairTaps)])
    // Fig. 3: one slot fails again and again. No eavesdropper then helps another, so no download is known already.
    if (trial % 4 === 0)
      record(
        repairs,
        watchRepairs(
          code,
          rows,
          slots.map(() => slots[0]),
          random
        )
      )
  }
  return storage.map((learned, count) => ({
    eavesdroppers: count,
    storage: learned,
    ...(tapsLimited && { someRepairs: someRepairs[count] }),
    repairs: Math.max(learned, repairs[count])
  }))
}
