import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { HOUR_MS, MINUTE_MS } from '../../../node/base/units.ts'
import { waitMsFor, waitsFor } from '../../../protocols/upkeep/policy.ts'

const USUAL = { n: 10, k: 5 }
const hours = list => list.map(ms => ms / HOUR_MS)

describe('the wait for a holder', () => {
  it('shrinks with the margin, and with what the code can spare', () => {
    expect(hours([4, 3, 2, 1, 0, -1].map(margin => waitMsFor(USUAL, margin, 'auto')))).toEqual([72, 72, 48, 30, 12, 12])
    expect(waitMsFor({ n: 3, k: 2 }, 0, 'auto')).toBeCloseTo(2.4 * HOUR_MS)
  })

  it("is the operator's, if one is set, but for an object within one slot of k", () => {
    expect(waitsFor(USUAL, 2, [9 * HOUR_MS, HOUR_MS], 5 * HOUR_MS)).toEqual([5 * HOUR_MS, 5 * HOUR_MS])
    expect([1, 0].map(margin => waitMsFor(USUAL, margin, 5 * HOUR_MS))).toEqual([15 * MINUTE_MS, 15 * MINUTE_MS])
    expect([0, Infinity].map(grace => waitMsFor(USUAL, 0, grace))).toEqual([0, Infinity])
  })

  it('grows for the others once one slot is due', () => {
    expect(hours(waitsFor(USUAL, 0, new Array(5).fill(31 * HOUR_MS), 'auto'))).toEqual([12, 30, 48, 48, 48])
  })

  it('never makes a slot due before one whose holder has been away longer', () => {
    const absences = fc.array(fc.nat(100 * HOUR_MS), { minLength: 1, maxLength: 10 })
    fc.assert(
      fc.property(absences, some => {
        const awayMs = some.toSorted((a, b) => b - a)
        const due = waitsFor(USUAL, 5 - awayMs.length, awayMs, 'auto').map((ms, i) => Number(awayMs[i] >= ms))
        expect(due).toEqual(due.toSorted().toReversed())
      }),
      { seed: 1 }
    )
  })
})
