import { describe, expect, it } from 'vitest'
import { chooseCode, makeCode } from '../../../protocols/coding/codes.ts'
import { rank } from '../../../protocols/coding/matrix.ts'
import { seededRandom, shuffled } from '../../../protocols/coding/random.ts'
import { range, subsets } from '../../../protocols/coding/subsets.ts'
import { everyCode, labelOf, othersThan, planFor, specOf, streamsOf } from './product-matrix-rig.ts'

const random = seededRandom('secrecy')

/**
 * How many data rows' worth is learnt by reading some slots, and by seeing every other slot's stream in the repairs of
 * those tapped: the rank of all that, less the rank of its random columns.
 */
function leakOf(code) {
  const rows = code.drawRows(random)
  const traffic = rows.map((_, slot) =>
    streamsOf(code, planFor(code, slot, othersThan(code, slot), code.spec.n), rows).flatMap(({ values }) => values)
  )
  expect(traffic.flat()).toHaveLength(code.spec.n * (code.spec.n - 1))
  return (read, tapped) => {
    const seen = [...read.flatMap(slot => rows[slot]), ...tapped.flatMap(slot => traffic[slot])]
    return (
      rank(code.field, seen) -
      rank(
        code.field,
        seen.map(row => row.subarray(code.dataRows))
      )
    )
  }
}

/** The leak to each set of `size` eavesdroppers, for each choice of `taps` among them. */
function leaks(code, size, taps) {
  const leak = leakOf(code)
  return [...subsets(range(code.spec.n), size)].flatMap(read =>
    [...subsets(read, taps)].map(tapped => leak(read, tapped))
  )
}

const tapsOf = ({ spec }) => (spec.name === 'msr' ? spec.repairTaps : spec.secrecy)

describe.each(['mbr', 'msr'])('%s over GF(2^8)', name => {
  const sweep = [
    ...range(name === 'msr' ? 8 : 7)
      .map(i => i + 1)
      .flatMap(n => everyCode(name, n))
      .filter(({ spec }) => spec.secrecy > 0),
    ...[1, 2, 3].map(secrecy => chooseCode({ code: name, secrecy }, 11))
  ]

  it('shows nothing to any ℓ eavesdroppers, repairs included', () => {
    for (const code of sweep)
      expect(new Set(leaks(code, code.spec.secrecy, tapsOf(code))), labelOf(code)).toEqual(new Set([0]))
  })

  it('shows something to every ℓ+1', () => {
    for (const code of sweep)
      expect(Math.min(...leaks(code, code.spec.secrecy + 1, tapsOf(code))), labelOf(code)).toBeGreaterThan(0)
  })
})

it('msr shows something when one more repair is tapped than it allows for', () => {
  for (const code of everyCode('msr', 7).filter(({ spec }) => spec.repairTaps < spec.secrecy)) {
    expect(Math.min(...leaks(code, code.spec.secrecy, code.spec.repairTaps + 1)), labelOf(code)).toBeGreaterThan(0)
  }
})

it('msr keeps secrecy where λ cannot be x^α', () => {
  const leak = leakOf(makeCode(specOf('msr', 20, 4, 18, { secrecy: 2, repairTaps: 1 })))
  for (const [first, second, third] of range(20).map(() => shuffled(random, range(20)))) {
    expect([leak([first, second], [first]), leak([first, second, third], [first]) > 0]).toEqual([0, true])
  }
})
