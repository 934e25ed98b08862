import { describe, expect, it } from 'vitest'
import { encodeSegment } from '../../../../node/objects/place/encoder.ts'
import { beginShare, commitShare } from '../../../../node/objects/place/new-share.ts'
import { rebuildDecoded } from '../../../../node/objects/place/rebuild-decoded.ts'
import { range } from '../../../../protocols/coding/subsets.ts'
import { HOLDS_NOTHING, IDLE, startCast } from '../../../support/cast.ts'
import { sampleBytes } from '../../../support/data.ts'
import { keptObject, locatorOf, loseShare } from '../../../support/objects.ts'

const bytes = sampleBytes(60_000)

/** A's slot is rebuilt on D while A is away. */
async function replaced(code = {}, holders = 'A B C') {
  const cast = await startCast()
  await cast.join('owner', IDLE)
  await cast.join(holders)
  const owner = cast.peer('owner')
  const { id } = await owner.put(bytes, code)
  await cast.join('D')
  await cast.off('A')
  expect((await owner.repair(id, { now: true })).repaired).toMatchObject([{ peer: cast.id('D') }])
  return { cast, owner, id }
}

describe('a replaced share', () => {
  it.each(['rlnc', 'mbr', 'msr', 'rskr'])(
    'serves reads and repairs when the slots do not suffice, under %s',
    async code => {
      const { cast, owner, id } = await replaced({ code, n: 3, k: 2 })
      await cast.off('B D')
      await cast.on('A')
      await cast.reconcile()
      await cast.join('reader', { invite: await owner.invite({ reader: true }), transient: true })

      await cast.expectToRead('reader', id, bytes)
      expect(await cast.peer('reader').objectStatus(id)).toMatchObject({ health: 'degraded' })
      expect(await owner.list()).toMatchObject([{ health: 'degraded' }])
      await cast.join('E F')
      expect((await owner.repair(id, { now: true })).failed).toEqual([])
      expect((await owner.audit(id, { full: true })).objects[0].health).toBe('healthy')
    }
  )

  it('makes up for a liar, who is named', async () => {
    const { cast, owner, id } = await replaced({ code: 'mbr', n: 3, k: 2 })
    await cast.off('B')
    await cast.swarm.fault(cast.id('D'), 'pollute')
    await cast.on('A')
    await cast.peer('A').parts.chores.reconcile.stop()

    const download = await owner.get(id)
    expect(Buffer.compare(await download.bytes(), bytes)).toBe(0)
    expect(download.liars).toEqual([cast.id('D')])
  })

  it.each([
    ['is off', cast => cast.off('D')],
    ['has lost it', (cast, id) => loseShare(cast.peer('D'), id)]
  ])('stays while the holder of its successor %s', async (_, mishap) => {
    const { cast, id } = await replaced()
    await mishap(cast, id)
    await cast.on('A')
    await cast.reconcile()

    const [held] = cast.peer('A').parts.holder.holdings.store.all()
    expect((await cast.peer('A').parts.holder.holdings.manifest(held)).records[held.slot].value.peer).toBe(cast.id('D'))
    expect(cast.holders(id)).toContain('A')
  })

  it('stays until most of the holders have heard of its successor', async () => {
    const { cast, id } = await replaced({ n: 4, k: 2 }, 'A B C E')
    await cast.off('B C E')
    await cast.on('A')
    await cast.peer('A').parts.holder.holdings.learn((await keptObject(cast.peer('owner'), id)).manifest)
    await cast.reconcile()
    expect(cast.holders(id)).toContain('A')

    await cast.on('B C')
    await cast.reconcile()
    expect(cast.holders(id)).not.toContain('A')
  })

  it('goes once its successor is in place', async () => {
    const { cast, id } = await replaced()
    await cast.on('A')
    await cast.reconcile()

    expect(cast.holders(id)).toBe('B C D')
  })
})

describe('a decoded rebuild', () => {
  it('commits no share that the newcomer cannot prove', async () => {
    const cast = await startCast()
    await cast.join('owner', IDLE)
    await cast.join('A B C')
    const owner = cast.peer('owner')
    const { id } = await owner.put(bytes)
    await cast.join('D')
    await cast.swarm.fault(cast.id('D'), 'pollute')

    const target = { slot: 0, ...cast.peer('D').parts.network.me }
    expect(
      await rebuildDecoded(owner.operations.lasting, await keptObject(owner, id), [target], [1, 2], () => {})
    ).toEqual([])
    expect(cast.holders(id)).toBe('A B C')
  })

  it('spreads no garbage that a removed keeper has planted under valid tags', async () => {
    const cast = await startCast()
    await cast.join('owner', IDLE)
    await cast.join('keeper', HOLDS_NOTHING)
    await cast.join('A B C')
    const [owner, keeper] = [cast.peer('owner'), cast.peer('keeper')]
    const { id } = await owner.put(bytes)
    await owner.addKeeper(keeper.id)
    const object = await keptObject(keeper, locatorOf(id))
    await owner.removeKeeper(keeper.id)
    await cast.join('D E')
    await cast.off('A B')

    const { layout, tagger } = object
    const slot = cast.shares(id).find(({ name }) => name === 'A')!.slot
    const rows = object.rowsOf([slot]).get(slot)
    const upload = await beginShare(keeper.operations.lasting, object, { slot, ...cast.peer('D').parts.network.me })
    for (const segment of range(layout.segments)) {
      await upload.push(
        encodeSegment(
          layout.code,
          [rows],
          tagger,
          segment,
          sampleBytes(layout.code.sourceRows * layout.rowBytes(segment), 'garbage')
        )[0]
      )
    }
    await commitShare(keeper.operations.lasting, object, upload, rows)

    expect((await owner.repair(id, { now: true })).repaired).toEqual([])
    await cast.on('A B')
    await cast.expectToRead('owner', id, bytes)
  })
})
