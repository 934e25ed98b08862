import { describe, expect, it } from 'vitest'
import { DAY_MS } from '../../../node/base/units.ts'
import { IDLE, startCast } from '../../support/cast.ts'
import { sampleBytes } from '../../support/data.ts'

const bytes = sampleBytes(20_000)

describe('a revocation that would leave an object unreadable', () => {
  it.each([
    ['holds a share of', 'owner', {}],
    ['owns', 'steward', IDLE]
  ])('that the steward %s is refused, counting earlier ones, unless it is forced', async (_, owner, options) => {
    const cast = await startCast()
    await cast.join('steward', { ...options, settings: { ...options.settings, name: 'steward' } })
    await cast.join('owner', { ...IDLE, settings: { holding: false, name: 'owner' } })
    await cast.join(owner === 'steward' ? 'A B C' : 'A B')
    for (const peer of cast.swarm.running) await peer.parts.chores.keep.stop()
    const { id } = await cast.peer(owner).put(bytes, { n: 3, k: 2 })
    const steward = cast.peer('steward')
    await steward.revoke(cast.id('A'))

    for (const dryRun of [true, false])
      await expect(steward.revoke(cast.id('B'), { dryRun })).rejects.toThrow(
        new RegExp(`1 object of ${owner} unreadable[^]*weft leave[^]*--force`)
      )
    await cast.expectToRead(owner, id, bytes)
    await steward.revoke(cast.id('B'), { force: true })
    expect((await steward.peers()).filter(({ state }) => state === 'revoked')).toHaveLength(2)
  })

  it("goes ahead once the member has left, and does not count the member's own objects", async () => {
    const cast = await startCast()
    await cast.join('steward', { settings: { holding: false } })
    await cast.join('A')
    const { id } = await cast.peer('steward').put(bytes, { n: 1, k: 1 })
    await cast.join('B', IDLE)
    await cast.peer('B').put(bytes)
    await cast.join('C')
    const steward = cast.peer('steward')
    await steward.revoke(cast.id('B'))
    await expect(steward.revoke(cast.id('A'))).rejects.toMatchObject({ code: 'not-allowed' })

    await expect.poll(() => cast.peer('A').parts.holder.holdings.store.all()).toHaveLength(1)
    const { remaining, binnedUntil } = await cast.peer('A').leave()
    expect([remaining, Math.round((binnedUntil - Date.now()) / DAY_MS)]).toEqual([0, 30])
    await steward.revoke(cast.id('A'))
    await cast.expectToRead('steward', id, bytes)
  })
})

it("shows a revoked member's shares in the bin, until the holder empties it or 30 days have passed", async () => {
  let aheadMs = 0
  const cast = await startCast({ now: () => Date.now() + aheadMs })
  await cast.join('steward A')
  await cast.join('gone', IDLE)
  const { member } = cast.peer('gone').parts.network.me
  const { id } = await cast.peer('gone').put(bytes, { n: 2, k: 1 })
  const steward = cast.peer('steward')
  const rowOfGone = async () => (await steward.usage()).find(each => each.member === member)
  const { storedBytes, heldHereBytes } = await rowOfGone()
  await steward.revoke(cast.id('gone'))
  await expect.poll(() => cast.holders(id)).toBe('')

  await cast.peer('A').parts.chores.bin.run()
  expect(await rowOfGone()).toMatchObject({ revoked: true, storedBytes, binnedBytes: storedBytes, heldHereBytes })
  expect(await steward.parts.holder.holdings.emptyRevoked()).toBe(heldHereBytes)
  expect(await rowOfGone()).toMatchObject({ storedBytes: storedBytes - heldHereBytes, heldHereBytes: 0 })
  aheadMs = 31 * DAY_MS
  await cast.peer('A').parts.chores.bin.run()
  expect(await rowOfGone()).toBeUndefined()
})
