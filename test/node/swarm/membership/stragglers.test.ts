import { describe, expect, it } from 'vitest'
import { DAY_MS, HOUR_MS } from '../../../../node/base/units.ts'
import { readIdentity } from '../../../../node/repo/identity.ts'
import { foldDue, thinBucket } from '../../../../node/vaults/buckets/maintain.ts'
import { cardFormat, WIRE_LEVEL } from '../../../../protocols/format/credential.ts'
import { keyPairFromSeed } from '../../../../protocols/format/keys.ts'
import { HOLDS_NOTHING, startCast } from '../../../support/cast.ts'
import { sampleBytes } from '../../../support/data.ts'
import { clientOf } from '../../../support/s3.ts'
import { folderOf, objectsIn, vaultOf } from '../../../support/vaults.ts'

const bytes = sampleBytes(30_000)

/** The owner is the steward, and the clocks move when the test says. */
async function swarmOf(holders, options = HOLDS_NOTHING) {
  let ahead = 0
  const cast = await startCast({ now: () => Date.now() + ahead })
  await cast.join('owner', options)
  if (holders !== '') await cast.join(holders)
  const rosterOf = name => cast.peer(name).parts.network.roster
  return {
    cast,
    rosterOf,
    async after(ms) {
      ahead += ms
      await cast.peer('owner').parts.chores.keep.run()
    },
    /** Stops a peer, and returns the card that it would show on another release. */
    async fallBehind(name, level = WIRE_LEVEL - 1) {
      const { peerSeed } = await readIdentity(cast.peer(name).parts.paths)
      await cast.off(name)
      const { value } = rosterOf(name).peer(cast.id(name)).card
      return cardFormat.sign({ ...value, level, sequence: value.sequence + 1 }, keyPairFromSeed(peerSeed))
    }
  }
}

describe('a peer of another release', () => {
  it.each([
    ['older', WIRE_LEVEL - 1],
    ['newer', WIRE_LEVEL + 1]
  ])('is refused, and named as %s also by those who only hear of it', async (release, level) => {
    const { cast, rosterOf, fallBehind } = await swarmOf('A B')
    expect(await rosterOf('A').admit(await fallBehind('B', level), true)).toBe('other-release')
    await cast.peer('A').parts.network.spread()

    const owner = cast.peer('owner')
    const named = async () => (await owner.peers()).filter(peer => peer.release === release).map(({ peer }) => peer)
    expect(await named()).toEqual([cast.id('B')])
    expect((await owner.status()).problems).toEqual([
      expect.stringContaining(`${release} release of Weft: ${cast.id('B')}`)
    ])
    await cast.on('B')
    expect([await named(), (await owner.status()).problems]).toEqual([[], []])
  })

  it('stops all pruning for two weeks after it was last seen, through a restart', async () => {
    const { cast, rosterOf, after, fallBehind } = await swarmOf('A B C')
    const card = await fallBehind('C')
    await rosterOf('owner').admit(card, true)
    const { path, change } = folderOf({ file: sampleBytes(50_000, 'first') })
    const first = await cast.peer('owner').backup(path)
    change({ file: sampleBytes(50_000, 'second') })
    await cast.peer('owner').backup(path)
    await cast.peer('owner').backup(folderOf({ file: bytes }, 'other').path)
    const prune = () => cast.peer('owner').prune('photos', { keepLast: 1 })
    const waits = {
      waitingFor: [cast.id('C')],
      freedBytes: 0,
      warnings: [expect.stringContaining('Nothing is pruned')]
    }
    expect(await cast.peer('owner').removeVault('other')).toMatchObject(waits)

    await after(10 * DAY_MS)
    await rosterOf('owner').admit(card, true)
    await cast.off('owner')
    await cast.on('owner')
    await after(13 * DAY_MS)
    expect(await prune()).toMatchObject({ ...waits, removed: [] })
    await after(2 * DAY_MS)
    expect(await prune()).toMatchObject({ removed: [first.id], warnings: [] })
  })

  it("keeps a bucket's history from being thinned", async () => {
    const { cast, rosterOf, after, fallBehind } = await swarmOf('A B C')
    await rosterOf('owner').admit(await fallBehind('C'), true)
    const owner = cast.peer('owner')
    await owner.parts.chores.buckets.stop()
    const s3 = await clientOf(owner)
    await s3.must('PUT', 'bucket')
    const maintainAfter = async ms => {
      await after(ms)
      const [context, vault] = [owner.operations.lasting, await vaultOf(owner)]
      await foldDue(context, vault, false)
      await thinBucket(context, vault)
      return (await owner.versions('bucket')).length
    }
    await s3.put('bucket/key', 'first')
    await maintainAfter(60_000)
    await s3.put('bucket/key', 'second')
    const versions = await maintainAfter(2 * HOUR_MS)

    expect(await maintainAfter(10 * DAY_MS)).toBe(versions)
    expect(await maintainAfter(5 * DAY_MS)).toBeLessThan(versions)
  })

  it("keeps an object's narrower copy from being deleted", async () => {
    const { cast, rosterOf, after, fallBehind } = await swarmOf('', {})
    await cast.peer('owner').put(bytes)
    await cast.join('A B')
    await cast.join('C', HOLDS_NOTHING)
    await after(2 * HOUR_MS)
    const card = await fallBehind('C')
    await after(10 * DAY_MS)
    await rosterOf('owner').admit(card, true)

    await after(10 * DAY_MS)
    expect(objectsIn(cast)).toBe(2)
    await after(5 * DAY_MS)
    expect(objectsIn(cast)).toBe(1)
  })

  it('has its shares rebuilt only where they are at risk, until two weeks have passed', async () => {
    const { cast, rosterOf, after, fallBehind } = await swarmOf('A B C D')
    const safe = await cast.peer('owner').put(bytes, { n: 4, k: 2 })
    const atRisk = await cast.peer('owner').put(bytes, { n: 4, k: 3 })
    await cast.join('E')
    await rosterOf('owner').admit(await fallBehind('D'), true)
    await after(HOUR_MS)

    await after(10 * DAY_MS)
    expect([cast.holders(safe.id), cast.holders(atRisk.id)]).toEqual(['A B C D', 'A B C D E'])
    await after(5 * DAY_MS)
    expect(cast.holders(safe.id)).toBe('A B C D E')
  })
})
