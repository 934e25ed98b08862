import { describe, expect, it } from 'vitest'
import { drawTrial, measure } from '../../../protocols/analysis/mind-experiment.ts'
import { predict, sum } from '../../../protocols/analysis/mind-model.ts'
import { Basis } from '../../../protocols/coding/basis.ts'
import { BitBasis } from '../../../protocols/coding/bit-basis.ts'
import { primeField } from '../../../protocols/coding/field.ts'
import { randomMatrix } from '../../../protocols/coding/matrix.ts'
import { randomBelow, seededRandom } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { isCertain } from '../../../protocols/integrity/equations.ts'
import { mind } from '../../../protocols/integrity/mind.ts'

const GF2 = primeField(2)
const N1 = [32, 16, 8, 4]
const N2 = [20, 12, 8, 8, 4, 4, 4, 4]
/** §5. */
const SCENARIOS = [
  ...[
    [4, 0, 0, 0],
    [0, 4, 0, 0],
    [0, 0, 4, 0],
    [0, 0, 0, 4]
  ].map(attack => ({ allocation: N1, attack })),
  ...[
    [2, 0, 0, 0, 2, 0, 0, 0],
    [0, 2, 0, 0, 2, 0, 0, 0],
    [0, 0, 2, 0, 2, 0, 0, 0],
    [0, 0, 0, 0, 2, 2, 0, 0]
  ].map(attack => ({ allocation: N2, attack }))
]
/** In standard errors. Chance alone would put one of this file's 57 comparisons beyond it for 1 seed in 40. */
const LIMIT = 3.5

/** How many standard errors the measurement lies from the model. */
function compare(scenario, x, attempts, trials) {
  const setting = { k: 32, x, attempts, field: 2 }
  const model = predict(setting, scenario)
  const measured = measure(
    { ...setting, w: model.w },
    scenario,
    trials,
    seededRandom(`${scenario.attack} ${x} ${attempts}`)
  )
  expect(measured.wrong).toBe(0)
  return {
    hit: (measured.hit - model.hit) / Math.sqrt((model.hit * (1 - model.hit)) / trials),
    attempts: (measured.attempts - model.attemptsPerHit) / measured.error.attempts,
    fromEquation12: (measured.attempts - model.attempts) / measured.error.attempts
  }
}

describe('simulated MIND', () => {
  it.each([1, 2, 4])("is within sampling error of the model in the paper's eight scenarios, with x = %i", x => {
    const gaps = SCENARIOS.map(scenario => compare(scenario, x, 10, 1000))
    for (const figure of ['hit', 'attempts']) {
      gaps.forEach((gap, i) =>
        expect(Math.abs(gap[figure]), `${figure} under ${SCENARIOS[i].attack}`).toBeLessThan(LIMIT)
      )
      // Together they show a bias that is too small for any one of them.
      expect(Math.abs(sum(gaps.map(gap => gap[figure]))) / Math.sqrt(gaps.length), figure).toBeLessThan(LIMIT)
    }
  })

  it('takes fewer attempts to a hit than Eq. 12 says, since hits come mostly from the milder attacks', () => {
    const gap = compare(SCENARIOS[0], 4, 50, 4000)
    expect(Math.abs(gap.hit)).toBeLessThan(LIMIT)
    expect(Math.abs(gap.attempts)).toBeLessThan(LIMIT)
    expect(gap.fromEquation12).toBeLessThan(-LIMIT)
  })

  it.each([
    [1, false],
    [4, true]
  ])('with x = %i, loses true answers to the swap check, which the model leaves out: %s', (x, loses) => {
    const random = seededRandom('swap')
    const scenario = { allocation: [12, 4], attack: [0, 1] }
    const outcomes = range(150)
      .map(() => drawTrial(6, scenario, random))
      .map(({ nodes, altered }) => ({
        nodes,
        clean: x === 4 ? nodes[0] : nodes.flat().filter(each => !altered.has(each))
      }))
      .filter(({ clean }) =>
        isCertain(
          GF2,
          clean.map(each => each.slice(0, 6))
        )
      )
      // The working set can be all that is clean, so the model expects a hit every time.
      .map(({ nodes, clean }) => mind(GF2, nodes, { k: 6, x, w: clean.length / x, attempts: 400 }, random).kind)
    expect(outcomes.length).toBeGreaterThan(100)
    expect(outcomes.includes('miss')).toBe(loses)
  })

  it('counts a hit as wrong when a lie goes unseen', () => {
    // With no randomness but this, every row is 1 and every error is the same, so the liars agree and outvote.
    const ones = length => new Uint8Array(length).fill(1)
    expect(measure({ k: 1, x: 1, w: 1, attempts: 1 }, { allocation: [4], attack: [4] }, 3, ones)).toMatchObject({
      hit: 1,
      wrong: 3
    })
  })
})

it.each([
  [5, 7],
  [32, 64],
  [33, 33],
  [70, 100]
])('eliminates packed bits as it does bytes, with %i unknowns in %i columns', (unknowns, columns) => {
  const random = seededRandom(`bits ${unknowns}`)
  const [bits, bytes] = [new BitBasis(unknowns), new Basis(GF2, unknowns)]
  const pool = randomMatrix(GF2, unknowns + 4, columns, random)
  const answers = range(1000).map(step => {
    if (step % 400 === 399) for (const basis of [bits, bytes]) basis.truncate(basis.rank >> 1)
    const row = pool[randomBelow(random, pool.length)]
    const answer = bits.absorb(row)
    expect([answer, bits.rank]).toEqual([bytes.absorb(row), bytes.rank])
    return answer
  })
  expect(answers.includes(false)).toBe(columns > unknowns)
})
