import { describe, expect, it } from 'vitest'
import { chooseCode } from '../../../protocols/coding/codes.ts'
import { multiplyRows, splitRows } from '../../../protocols/coding/kernel.ts'
import { randomBelow, seededRandom, shuffled } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { claimsOf, largestAgreement } from '../../../protocols/integrity/cross-check.ts'
import { RunningFingerprints } from '../../../protocols/integrity/fingerprint.ts'

const ROW_BYTES = 64
const SEGMENTS = 3

describe.each(['rlnc', 'mbr', 'msr', 'rskr'])('a cross-check under %s', name => {
  const code = chooseCode({ code: name }, 12)
  const { n, k, alpha } = code.spec
  const random = seededRandom(name)
  const rows = code.drawRows(random)

  /** By slot, and then by segment. */
  function sharesOfSomeSource() {
    const sources = range(SEGMENTS).map(() => splitRows(random(code.sourceRows * ROW_BYTES), code.sourceRows))
    return rows.map(slotRows => sources.map(source => multiplyRows(slotRows, source)))
  }

  function agreeing(shares, slots = range(n)) {
    const seed = random(32)
    const claims = slots.map(slot => {
      const fingerprints = new RunningFingerprints(seed, alpha)
      for (const piece of shares[slot]) fingerprints.add(splitRows(piece, alpha))
      return claimsOf(rows[slot], splitRows(fingerprints.bytes, alpha))
    })
    const steps = largestAgreement(code, claims, random)
    for (let step = steps.next(); ; step = steps.next())
      if (step.done) return step.value?.map(each => slots[each]).sort((a, b) => a - b)
  }

  it.each(range(n - k))('leaves out exactly the %i shares that have a wrong byte', wrong => {
    for (const _ of range(3)) {
      const shares = sharesOfSomeSource()
      const liars = shuffled(random, range(n)).slice(0, wrong)
      for (const slot of liars)
        shares[slot][randomBelow(random, SEGMENTS)][randomBelow(random, alpha * ROW_BYTES)] ^=
          1 + randomBelow(random, 255)
      expect(agreeing(shares)).toEqual(range(n).filter(slot => !liars.includes(slot)))
    }
  })

  it('sides with the many against two who agree on another source', () => {
    const [right, other] = [sharesOfSomeSource(), sharesOfSomeSource()]
    expect(agreeing([...other.slice(0, 2), ...right.slice(2)])).toEqual(range(n).slice(2))
  })

  it('vouches for nobody among only k shares, or between two equal camps', () => {
    const [right, other] = [sharesOfSomeSource(), sharesOfSomeSource()]
    expect(agreeing(right, range(k))).toBeUndefined()
    expect(agreeing([...other.slice(0, n / 2), ...right.slice(n / 2)])).toBeUndefined()
  })
})
