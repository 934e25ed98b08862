import { Command } from 'commander'
import { describe, expect, it } from 'vitest'
import { addPut } from '../../../cli/commands/put.ts'
import { leastFunctionalRepair } from '../../../protocols/analysis/capacity.ts'
import { figuresOf, reedSolomon } from '../../../protocols/analysis/figures.ts'
import { plan } from '../../../protocols/analysis/plan.ts'
import { measureRepair } from '../../../protocols/analysis/repair-cost.ts'
import { chooseCode, MEMBERS_FOR_DEFAULT } from '../../../protocols/coding/codes.ts'
import { seededRandom } from '../../../protocols/coding/random.ts'

const USUAL = { members: 12, losses: 3, liars: 0, eavesdroppers: 0, uptime: 0.9, unreadable: 0.001 }
const CALM = { liars: 0, uptime: 1 }

const figures = (request, conditions = CALM) => figuresOf(chooseCode(request, 32), conditions)

/** The chance of fewer than k heads in n tosses, by Pascal's rule. */
function fewer(k, n, p) {
  if (k <= 0) return 0
  return n === 0 ? 1 : p * fewer(k - 1, n - 1, p) + (1 - p) * fewer(k, n - 1, p)
}

/** The flags as `weft put` itself reads them. */
function requestOf(flags) {
  const program = new Command().exitOverride()
  addPut(program)
  const [put] = program.commands
  expect(put.parseOptions(flags.split(' '))).toEqual({ operands: [], unknown: [] })
  return put.opts()
}

describe('the figures of a code', () => {
  it.each([
    [{ code: 'rlnc', n: 10, k: 5, d: 7, alpha: 5 }, 5, 22, 22],
    [{ code: 'mbr', n: 10, k: 5, d: 7 }, 7, 5 * 7 - 10, 25],
    [{ code: 'msr', n: 10, k: 4, d: 7 }, 4, 4 * 4, 16],
    [{ code: 'mbr', n: 10, k: 5, d: 7, secrecy: 2 }, 7, 25 - (2 * 7 - 1), 12],
    [{ code: 'msr', n: 10, k: 4, d: 7, secrecy: 2 }, 4, (4 - 2) * (4 - 2), (4 - 2) * (4 - 1)],
    [{ code: 'rskr', n: 4, k: 3, d: 3, secrecy: 2 }, 3, 1, 1],
    [{ code: 'rskr', n: 4, k: 3, d: 3, liars: 1 }, 3, 1, 1],
    [{ code: 'rskr', n: 5, k: 3, d: 4, liars: 1, hashTable: true }, 4, 5, 5]
  ])('follow the papers for %o', (request, alpha, dataRows, capacity) => {
    const { n, k, d } = request
    expect(figures(request)).toMatchObject({
      dataRows,
      capacity,
      losses: n - k,
      storage: (n * alpha) / dataRows,
      repair: d / dataRows
    })
  })

  it('average a repair over the helpers that are online', () => {
    // Three helpers send 3 of 5 fragments. Two cannot, so 5 are read and 3 sent on.
    const [all, two] = [0.8 ** 3, 3 * 0.8 ** 2 * 0.2]
    const { meanRepair, cost } = figures({ code: 'mbr', n: 4, k: 2, d: 3 }, { liars: 0, uptime: 0.8 })
    expect(meanRepair).toBeCloseTo(((all * 3) / 5 + (two * 8) / 5) / (all + two), 12)
    expect(cost).toBeCloseTo(12 / 5 + 4 * meanRepair, 12)
  })

  it.each([5, 6, 7])('count what a real rlnc repair moves with %i helpers', helpers => {
    const code = chooseCode({}, MEMBERS_FOR_DEFAULT)
    expect(measureRepair(code, helpers, 3, seededRandom('helpers'))).toBe(leastFunctionalRepair(code.spec, helpers))
  })

  it('charge Reed-Solomon the object for one slot, and rate a batch while it waits', () => {
    expect(reedSolomon(10, 5, 1, CALM)).toMatchObject({ storage: 2, repair: 1, losses: 5 })
    expect(reedSolomon(10, 5, 3, { liars: 0, uptime: 0.9 })).toMatchObject({
      repair: expect.closeTo(7 / 15, 12),
      losses: 3,
      unreadable: expect.closeTo(fewer(5, 8, 0.9), 12)
    })
  })
})

describe('a plan', () => {
  it.each([
    {},
    { members: 1, losses: 0 },
    { members: 4 },
    { members: 7, losses: 1, eavesdroppers: 1, uptime: 0.99 },
    { members: 9, losses: 2, uptime: 0.5 },
    { members: 15, liars: 1, eavesdroppers: 2 },
    { members: 40, losses: 4, liars: 3, uptime: 0.99 }
  ])('for %o meets the wishes, with flags that give put those very codes', changes => {
    const wishes = { ...USUAL, ...changes }
    const { codes, rankedBy, spare } = plan(wishes)
    expect(codes.length).toBeGreaterThan(2)
    for (const [i, code] of codes.entries()) {
      const { name, n, k, d, alpha, liars, hashTable, flags } = code
      for (const members of [n, wishes.members, MEMBERS_FOR_DEFAULT]) {
        expect(chooseCode(requestOf(flags), members)).toMatchObject({
          dataRows: code.dataRows,
          spec: { name, n, k, d, alpha, liars, hashTable, secrecy: wishes.eavesdroppers }
        })
      }
      expect(n).toBeLessThanOrEqual(Math.min(14, wishes.members - Number(spare)))
      expect(code.losses).toBeGreaterThanOrEqual(wishes.losses)
      expect(code.dataRows).toBeLessThanOrEqual(code.capacity)
      expect(code.unreadable).toBeCloseTo(fewer(k, n - wishes.liars + liars, wishes.uptime), 12)
      expect(code.unreadable <= wishes.unreadable).toBe(rankedBy === 'cost')
      expect(code[rankedBy] * (1 + 1e-9)).toBeGreaterThanOrEqual(codes[Math.max(0, i - 1)][rankedBy])
    }
  })

  it('lists every family, the default and both yardsticks, and gives each merit to the right row', () => {
    const { codes, yardsticks } = plan(USUAL)
    const holderOf = merit => codes.find(code => code.merits.includes(merit))
    expect(new Set(codes.map(code => code.name))).toEqual(new Set(['rlnc', 'mbr', 'msr', 'rskr']))
    expect(holderOf('default')).toMatchObject({ name: 'rlnc', n: 10, k: 5, d: 7, alpha: 5 })
    expect(holderOf('least-storage').storage).toBe(Math.min(...codes.map(code => code.storage)))
    expect(holderOf('least-repair').meanRepair).toBe(Math.min(...codes.map(code => code.meanRepair)))
    expect(yardsticks).toMatchObject([
      { n: codes[0].n, batch: 1, losses: codes[0].losses },
      { n: codes[0].n, batch: 2 }
    ])
  })

  it.each([
    [{ members: 5, losses: 9 }, /Grow to 10 members .* --losses 4\./],
    [{ slots: 3 }, /Use --slots 4, or ask for --losses 2\./],
    [{ members: 100, losses: 1e6, liars: 1e6, eavesdroppers: 1e6 }, /at most 32 slots/]
  ])('says what would fit when %o does not', (changes, advice) => {
    expect(() => plan({ ...USUAL, ...changes })).toThrow(
      expect.objectContaining({ code: 'usage', message: expect.stringMatching(advice) })
    )
  })
})
