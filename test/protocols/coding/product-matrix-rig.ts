import { makeCode } from '../../../protocols/coding/codes.ts'
import { multiply, randomMatrix } from '../../../protocols/coding/matrix.ts'
import { systemRandom } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'

export function specOf(name, n, k, d, options = {}) {
  return {
    name,
    n,
    k,
    d,
    alpha: name === 'msr' ? d - k + 1 : d,
    hashTable: false,
    systematic: false,
    secrecy: 0,
    repairTaps: 0,
    liars: 0,
    ...options
  }
}

/** Every mbr and msr code with `n` slots: plain, systematic, and with each ℓ and m that leaves room for data. */
export function everyCode(name, n) {
  const shapes = range(n)
    .slice(1)
    .flatMap(d => range(d).map(i => [i + 1, d]))
    .filter(([k, d]) => name === 'mbr' || d >= 2 * k - 2)
  return shapes.flatMap(([k, d]) => {
    const secret = range(k)
      .slice(1)
      .flatMap(secrecy =>
        range(name === 'msr' ? Math.min(secrecy, d - k) + 1 : 1).map(repairTaps => ({ secrecy, repairTaps }))
      )
    return [{}, { systematic: true }, ...secret].map(options => makeCode(specOf(name, n, k, d, options)))
  })
}

export const labelOf = ({ spec }) => JSON.stringify(spec)

export const planFor = (code, slot, helpers, spare?) =>
  code.planRepair({ slot, helpers, spare, others: new Map(), random: systemRandom })

export const othersThan = (code, slot) => range(code.spec.n).filter(other => other !== slot)

/** What each helper of `plan` sends, given every slot's fragments or rows. */
export const streamsOf = (code, plan, shares) =>
  plan.helpers.map(({ slot, mix }) => ({ slot, values: multiply(code.field, mix, shares[slot]) }))

/** Every slot's fragments of a random segment. */
export function randomShares(code, width, random) {
  const source = randomMatrix(code.field, code.sourceRows, width, random)
  return code.drawRows(random).map(rows => multiply(code.field, rows, source))
}

export const hex = matrix => matrix.map(row => Buffer.from(row).toString('hex')).join(' ')
