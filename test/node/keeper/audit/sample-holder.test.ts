import { describe, expect, it } from 'vitest'
import { DAY_MS } from '../../../../node/base/units.ts'
import { drawSample } from '../../../../node/keeper/audit/sample-holder.ts'
import { randomBelow, seededRandom } from '../../../../protocols/coding/random.ts'
import { range } from '../../../../protocols/coding/subsets.ts'
import { HOLDS_NOTHING, intercepting, startCast } from '../../../support/cast.ts'
import { MiB, sampleBytes } from '../../../support/data.ts'
import { loseShare } from '../../../support/objects.ts'

describe("a day's sample of one holder", () => {
  const random = seededRandom('sample')
  const sizes = range(1000).map(i => (i % 10 === 0 ? 60 * MiB : 4096 + randomBelow(random, MiB)))
  const shares = sizes.map((shareBytes, slot) => ({ summary: { shareBytes }, slot, blocks: 2 }))
  const bytesIn = some => some.reduce((sum, { summary }) => sum + summary.shareBytes, 0)

  function onePercentOfBytes(order) {
    const lost = []
    for (const share of order) if (bytesIn(lost) < bytesIn(shares) / 100) lost.push(share)
    return lost
  }

  it.each([
    ['the smallest', (a, b) => a.summary.shareBytes - b.summary.shareBytes],
    ['the largest', (a, b) => b.summary.shareBytes - a.summary.shareBytes]
  ])('meets the loss of a hundredth of its bytes, in %s shares, 99 times in 100', (_, order) => {
    const lost = new Set(onePercentOfBytes(shares.toSorted(order)).map(({ slot }) => slot))
    const samples = range(300).map(() => drawSample(shares, random))
    expect(samples.filter(sample => sample.some(({ slot }) => lost.has(slot))).length).toBeGreaterThanOrEqual(297)
    for (const sample of samples) expect(sample.reduce((sum, { blocks }) => sum + blocks, 0)).toBeLessThanOrEqual(1200)
  })
})

describe('a quiet day', () => {
  async function holdersOf(objects) {
    let ahead = 0
    const calls = []
    const cast = await startCast({ now: () => Date.now() + ahead })
    await cast.join('owner', HOLDS_NOTHING)
    await cast.join('A B C', { transport: intercepting((protocol, _, serve) => calls.push(protocol.id) && serve()) })
    // What the holders say to each other by their own timers is not the owner's cost.
    for (const name of 'ABC') for (const chore of Object.values(cast.peer(name).parts.chores)) await chore.stop()
    const owner = cast.peer('owner')
    const ids = []
    for (const i of range(objects)) ids.push((await owner.put(sampleBytes(1000, `${i}`), { n: 3, k: 2 })).id)
    await owner.parts.chores.keep.run()
    async function after(days) {
      calls.length = 0
      ahead += days * DAY_MS
      await owner.parts.chores.keep.run()
    }
    return { cast, owner, ids, calls, after }
  }

  it('costs a few streams for each holder', async () => {
    const { owner, ids, calls, after } = await holdersOf(40)
    await after(10)
    await owner.list()

    const work = calls.filter(id => !/sync|copies/.test(id))
    expect(work.filter(id => id.includes('audit'))).toHaveLength(3)
    expect(work.length).toBeLessThan(ids.length / 2)
  })

  it('ends with the one share among many that has gone, which is rebuilt', async () => {
    const { cast, ids, calls, after } = await holdersOf(20)
    await loseShare(cast.peer('B'), ids[7])
    await after(0)

    expect(cast.holders(ids[7])).toBe('A B C')
    expect(calls.filter(id => id.includes('store'))).toHaveLength(1)
  })
})
