import { describe, expect, it } from 'vitest'
import { Basis } from '../../../protocols/coding/basis.ts'
import { makeCode } from '../../../protocols/coding/codes.ts'
import { GF256 } from '../../../protocols/coding/field.ts'
import { identity, invert, multiply, randomMatrix, rank } from '../../../protocols/coding/matrix.ts'
import { randomBelow, seededRandom, shuffled } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { everyCode, labelOf, othersThan, planFor, randomShares, specOf, streamsOf } from './product-matrix-rig.ts'

const random = seededRandom('errors')
const slotsOf = received => received.map(({ slot }) => slot)
const nonZero = () => 1 + randomBelow(random, 255)

/** A change to the source, as one column, that alters none of `fixed` and does alter `moved`. */
function hiddenChange(fixed, moved) {
  const basis = new Basis(GF256)
  const kept = fixed.filter(row => basis.add(row))
  const rest = [...moved, ...identity(moved[0].length)].filter(row => basis.add(row))
  return multiply(GF256, invert(GF256, [...kept, ...rest]), [
    ...kept.map(() => Uint8Array.of(0)),
    ...rest.map(() => Uint8Array.of(nonZero()))
  ])
}

/** Each gives the errors that the liars add. `framed` is as many honest witnesses as a fake can agree with. */
const ATTACKS = {
  'random errors': (liars, _framed, width) =>
    liars.map(({ rows }) => randomMatrix(GF256, rows.length, width, random).map(row => row.map(value => value || 1))),
  'one wrong symbol each': (liars, _framed, width) =>
    liars.map(({ rows }) => {
      const error = rows.map(() => new Uint8Array(width))
      error[randomBelow(random, rows.length)][randomBelow(random, width)] = nonZero()
      return error
    }),
  'colluders whose fake agrees with honest slots': (liars, framed, width) => {
    const change = multiply(
      GF256,
      hiddenChange(
        framed.flatMap(({ rows }) => rows),
        liars[0].rows
      ),
      [new Uint8Array(width).fill(1)]
    )
    return liars.map(({ rows }) => multiply(GF256, rows, change))
  }
}

/** `extra` more witnesses than a read or a repair needs, in random order, of whom `lying` lie. */
function trial(code, task, attack, extra, lying) {
  const { n, k, d } = code.spec
  const width = [1, 3, 16][randomBelow(random, 3)]
  const [lost] = shuffled(random, range(n))
  const plan = planFor(code, lost, othersThan(code, lost), n)
  const sent = shares =>
    task === 'read' ? shares.map((values, slot) => ({ slot, values })) : streamsOf(code, plan, shares)
  const rows = sent(code.drawRows(random))
  const needed = task === 'read' ? k : d
  const witnesses = shuffled(
    random,
    sent(randomShares(code, width, random)).map((each, i) => ({ ...each, rows: rows[i].values }))
  ).slice(0, needed + extra)

  const liars = witnesses.slice(0, lying)
  if (lying > 0) {
    attack(liars, witnesses.slice(lying, lying + needed - 1), width).forEach((error, i) => {
      error.forEach((row, j) => GF256.addScaled(liars[i].values[j], row, 1))
    })
  }
  const received = shuffled(random, witnesses)
  const found = task === 'read' ? code.corrector.inShares(received) : code.corrector.inRepair(lost, received)
  return { found: found?.toSorted(), liars: slotsOf(liars).toSorted(), witnesses }
}

describe.each([
  ['mbr', 'read'],
  ['mbr', 'repair'],
  ['msr', 'read'],
  ['msr', 'repair']
])('%s, in a %s', (name, task) => {
  const sweep = everyCode(name, 8).filter(({ spec }) => spec.secrecy === 0)
  const room = ({ spec: { n, k, d } }) => (task === 'read' ? n - k : n - 1 - d)

  it.each(Object.keys(ATTACKS))('names up to p liars with 2p to spare: %s', attack => {
    for (const code of sweep) {
      for (const extra of range(room(code) + 1)) {
        for (const lying of extra === room(code) ? range(Math.floor(extra / 2) + 1) : [Math.floor(extra / 2)]) {
          const { found, liars } = trial(code, task, ATTACKS[attack], extra, lying)
          expect(found, labelOf(code)).toEqual(liars)
        }
      }
    }
  })

  it.each(Object.keys(ATTACKS))(
    'never calls it clean with p liars and p to spare, nor leaves witnesses that disagree: %s',
    attack => {
      for (const code of sweep) {
        for (const extra of range(Math.min(room(code), 3) + 1).slice(1)) {
          const { found, witnesses } = trial(code, task, ATTACKS[attack], extra, extra)
          if (extra === 1) expect(found, labelOf(code)).toBeUndefined()
          if (found === undefined) continue
          const left = witnesses.filter(({ slot }) => !found.includes(slot))
          expect(found.length, labelOf(code)).toBeGreaterThan(0)
          expect(found.length, labelOf(code)).toBeLessThanOrEqual(extra / 2)
          expect(
            rank(
              GF256,
              left.flatMap(({ rows, values }) => rows.map((row, i) => Uint8Array.of(...row, ...values[i])))
            )
          ).toBe(
            rank(
              GF256,
              left.flatMap(({ rows }) => rows)
            )
          )
        }
      }
    }
  )

  it('corrects the most liars that 32 slots allow, where a search would face millions of subsets', () => {
    const code = makeCode(specOf(name, 32, 6, 11))
    const { found, liars } = trial(
      code,
      task,
      ATTACKS['colluders whose fake agrees with honest slots'],
      room(code),
      room(code) / 2
    )
    expect([found, liars.length]).toEqual([liars, task === 'read' ? 13 : 10])
  })
})

it.each(['mbr', 'msr'])('%s gives no verdict on too few slots, a repeated one or an unknown one', name => {
  const code = makeCode(specOf(name, 6, 2, 3))
  const shares = randomShares(code, 4, random).map((values, slot) => ({ slot, values }))
  for (const received of [[], shares.slice(0, 1), [...shares, shares[0]], shares.with(0, { ...shares[0], slot: 6 })]) {
    expect(code.corrector.inShares(received)).toBeUndefined()
  }
})

it('mbr notices a wrong symbol of S among just k slots, since S is symmetric', () => {
  const code = makeCode(specOf('mbr', 6, 3, 4, { systematic: true }))
  const shares = randomShares(code, 4, random)
    .slice(0, 3)
    .map((values, slot) => ({ slot, values }))
  shares[0].values[1][2] ^= 1
  expect(code.corrector.inShares(shares)).toBeUndefined()
})
