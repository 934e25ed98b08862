import { describe, expect, it } from 'vitest'
import {
  codeToWatch,
  rowsLearned,
  simulateEavesdropper,
  watchRepairs
} from '../../../protocols/analysis/eavesdropper.ts'
import { seededRandom } from '../../../protocols/coding/random.ts'

function learned(request) {
  const leaks = simulateEavesdropper(codeToWatch(request), 8, seededRandom('eve'))
  return {
    storage: leaks.map(leak => leak.storage),
    someRepairs: leaks.map(leak => leak.someRepairs),
    repairs: leaks.map(leak => leak.repairs)
  }
}

describe('eavesdroppers', () => {
  it('read all of an rlnc (4,3,3) object from two repairs of one slot, and none of an rskr one (Fig. 3, Example 3)', () => {
    const twoRepairs = request => {
      const random = seededRandom('fig. 3')
      const code = codeToWatch({ n: 4, k: 3, d: 3, alpha: 3, ...request })
      return rowsLearned(code, watchRepairs(code, code.drawRows(random), [3, 3], random))
    }
    expect(twoRepairs({ code: 'rlnc' })).toEqual([0, 3, 6])
    expect(twoRepairs({ code: 'rlnc', secrecy: 2 })).toEqual([0, 0, 1])
    expect(twoRepairs({ code: 'rskr', secrecy: 2 })).toEqual([0, 0, 0])
  })

  it("learn from rlnc's repairs what its shares keep hidden", () => {
    expect(learned({ code: 'rlnc', n: 4, k: 3, d: 3, alpha: 2, secrecy: 2 })).toMatchObject({
      storage: [0, 0, 0, 1],
      repairs: [0, 0, 1, 1]
    })
  })

  it.each([
    ['rskr', 9, [0, 0, 0, 7, 13, 18]],
    ['mbr', 7, [0, 0, 0, 5, 9, 12]]
  ])('learn nothing of %s up to ℓ, and no more from its repairs', (code, d, rows) => {
    expect(learned({ code, n: 10, k: 5, d, secrecy: 2 })).toMatchObject({ storage: rows, repairs: rows })
  })

  it('learn of msr only if they tap more repairs than it allows', () => {
    const { storage, someRepairs, repairs } = learned({ code: 'msr', n: 10, k: 4, d: 7, secrecy: 2, repairTaps: 1 })
    expect([storage[2], someRepairs[2]]).toEqual([0, 0])
    expect(repairs[2]).toBeGreaterThan(0)
    expect(learned({ code: 'msr', n: 10, k: 4, d: 7, secrecy: 2 }).repairs[2]).toBe(0)
  })
})
