import { describe, expect, it } from 'vitest'
import { chooseCode } from '../../../protocols/coding/codes.ts'
import { randomBelow, seededRandom } from '../../../protocols/coding/random.ts'
import { blocksIn, Layout, rowBytesFor } from '../../../protocols/format/layout.ts'
import { makeChallenge, picksOf, Prover } from '../../../protocols/integrity/challenge.ts'

const code = chooseCode({}, 12)
const layoutFor = dataBytes =>
  new Layout({ code: code.spec, rowBytes: rowBytesFor(code), dataBytes, indexBytes: 30_000 })

describe('a sampled challenge', () => {
  it.each([2 ** 20, 2 ** 30, 2 ** 40])('has a proof of one block for an object of %i bytes', dataBytes => {
    expect(new Prover(makeChallenge('sampled', seededRandom('size')), layoutFor(dataBytes)).proof.length).toBe(
      16_384 + 160
    )
  })

  it.each(['scattered', 'at the end'])('meets a loss of 1% of the blocks, %s, about 99 times in 100', where => {
    const random = seededRandom(where)
    const layout = layoutFor(2 ** 30)
    const total = 5 * layout.sum(blocksIn)
    const missing = new Set()
    while (missing.size < Math.ceil(total / 100))
      missing.add(where === 'scattered' ? randomBelow(random, total) : total - 1 - missing.size)

    const numberOf = (segment, { fragment, block }) =>
      5 * layout.sum(blocksIn, segment) + fragment * blocksIn(layout.rowBytes(segment)) + block
    const trials = 600
    let caught = 0
    for (let trial = 0; trial < trials; trial++) {
      const picked = [...picksOf(makeChallenge('sampled', random), layout, 5)].flatMap(({ segment, places }) =>
        places.map(place => numberOf(segment, place))
      )
      expect(new Set(picked).size).toBe(460)
      caught += Number(picked.some(number => missing.has(number)))
    }
    // 1 − 0.99^460 = 0.990, and the standard error of 600 trials is 0.004.
    expect(caught / trials).toBeGreaterThan(0.978)
    expect(caught).toBeLessThan(trials)
  })
})
