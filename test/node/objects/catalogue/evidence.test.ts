import { describe, expect, it, vi } from 'vitest'
import { startRound } from '../../../../node/swarm/streams/transport.ts'
import { settleUnfinished } from '../../../../node/keeper/review.ts'
import { publish } from '../../../../node/objects/catalogue/publish.ts'
import { withKeepers } from '../../../../protocols/format/manifest.ts'
import { shareIdOf, signRecord } from '../../../../protocols/format/slot-record.ts'
import { PLACEMENT } from '../../../../protocols/wire/placement.ts'
import { HOLDS_NOTHING, IDLE, startCast } from '../../../support/cast.ts'
import { sampleBytes } from '../../../support/data.ts'
import { overriding } from '../../../support/overriding.ts'
import { keptObject, catalogueEntryOf, loseShare } from '../../../support/objects.ts'
import { until } from '../../../support/swarm.ts'

const bytes = sampleBytes(60_000)

/** While its owner is off, the keeper moves an object's first two slots, from A and B to D and E. */
async function movedByKeeper(holders, beforeOwnerLeaves = async (_owner, _id, _cast) => {}) {
  const cast = await startCast()
  await cast.join('keeper', HOLDS_NOTHING)
  await cast.join('owner', IDLE)
  await cast.join(holders)
  await cast.peer('owner').addKeeper(cast.id('keeper'))
  const { id } = await cast.peer('owner').put(bytes)
  await beforeOwnerLeaves(cast.peer('owner'), id, cast)
  await cast.off('owner')
  await cast.join('D E')
  await until(async () => {
    for (const name of 'AB') await cast.peer(name).leave()
    return !/A|B/.test(cast.holders(id))
  })
  return { cast, id }
}

const unableToOpen = barred => plain =>
  overriding(plain, {
    open: (peer, protocol, signal) =>
      protocol === barred ? Promise.reject(new Error('cut off')) : plain.open(peer, protocol, signal)
  })

const markUnfinished = async (owner, id) => {
  await owner.parts.context.catalogue.update((await catalogueEntryOf(owner, id)).manifest.header.value, before => ({
    ...before,
    unfinished: true
  }))
}

describe('an owner whose keeper has moved every slot', () => {
  it.each([
    ['ls', async owner => (await owner.list())[0]],
    ['audit', async owner => (await owner.audit()).objects[0]]
  ])('catches up in %s', async (_, look) => {
    const { cast, id } = await movedByKeeper('A B')
    await cast.on('owner')

    expect(await look(cast.peer('owner'))).toMatchObject({ id, health: 'healthy' })
  })

  it('calls it unreachable while the new holders are off, and lost only when all have answered', async () => {
    const { cast, id } = await movedByKeeper('A B')
    await cast.off('keeper D E')
    await cast.on('owner')
    expect(await cast.peer('owner').list()).toMatchObject([{ health: 'lost', unreachable: true }])
    expect((await cast.peer('owner').audit()).objects).toMatchObject([{ health: 'lost', unreachable: true }])

    await cast.on('D E')
    for (const name of 'DE') await loseShare(cast.peer(name), id)
    expect(await cast.peer('owner').list()).toMatchObject([{ unreachable: true }])
    await cast.on('keeper')
    expect((await cast.peer('owner').list()).map(({ health, unreachable }) => [health, unreachable])).toEqual([
      ['lost', undefined]
    ])
  })

  it('does not delete it as unfinished, whether the new holders are off or on', async () => {
    const { cast, id } = await movedByKeeper('A B', markUnfinished)
    await cast.off('D E')
    await cast.on('owner', { transient: false })
    await cast.peer('owner').parts.chores.keep.run()
    await cast.on('D E')
    await cast.peer('owner').parts.chores.keep.run()

    expect((await catalogueEntryOf(cast.peer('owner'), id)).unfinished).toBeUndefined()
    await cast.expectToRead('owner', id, bytes)
  })

  it('deletes it from the new holders', async () => {
    const { cast, id } = await movedByKeeper('A B')
    await cast.on('owner')

    expect((await cast.peer('owner').remove(id)).pending).toEqual([])
    expect(cast.shares(id)).toEqual([])
  })
})

describe('removing a keeper', () => {
  it('leaves its repairs valid, though the one holder that both know of is off', async () => {
    const { cast, id } = await movedByKeeper('A B C')
    await cast.off('C')
    await cast.on('owner')

    expect(await cast.peer('owner').removeKeeper(cast.id('keeper'))).toMatchObject({
      objects: 1,
      unreached: [cast.id('C')]
    })
    await cast.on('C')
    expect(await cast.peer('owner').list()).toMatchObject([{ health: 'healthy' }])
    expect(cast.holders(id)).toBe('C D E')
  })

  it('waits while all who know of its repairs are off', async () => {
    const { cast, id } = await movedByKeeper('A B C')
    await cast.off('C D E')
    await cast.on('owner')
    const owner = cast.peer('owner')

    expect(await owner.removeKeeper(cast.id('keeper'))).toMatchObject({ objects: 0, waiting: 1 })
    await cast.on('C D E')
    expect(await owner.repair()).toMatchObject({ repaired: [], failed: [] })
    expect(await owner.objectStatus(id)).toMatchObject({ health: 'healthy' })
    expect((await owner.keepers()).keepers).toEqual([])
    expect((await cast.peer('keeper').keepers()).keeping).toEqual([])
  })

  it('waits while the only holder online has not heard of its repairs', async () => {
    const { cast } = await movedByKeeper('A B C', (_owner, _id, cast) => cast.off('C'))
    await cast.off('keeper D E')
    await cast.on('C owner')

    expect(await cast.peer('owner').removeKeeper(cast.id('keeper'))).toMatchObject({ objects: 0, waiting: 1 })
  })

  it('leaves no grant behind that no holder has taken, to void its later repairs', async () => {
    const cast = await startCast()
    await cast.join('keeper', HOLDS_NOTHING)
    await cast.join('owner', IDLE)
    await cast.join('A B C')
    await cast.peer('owner').addKeeper(cast.id('keeper'))
    const { id } = await cast.peer('owner').put(bytes)
    await cast.off('owner')
    await cast.on('owner', { transport: unableToOpen(PLACEMENT) })

    expect(await cast.peer('owner').removeKeeper(cast.id('keeper'))).toMatchObject({ objects: 0, waiting: 1 })
    expect((await catalogueEntryOf(cast.peer('owner'), id)).manifest.grant.value.epoch).toBe(1)
  })

  it('by a grant that voided its repairs brings the replaced shares back from the bin', async () => {
    let stale
    const { cast, id } = await movedByKeeper('A B C', async (owner, id) => {
      stale = (await catalogueEntryOf(owner, id)).manifest
    })
    await cast.on('owner')
    const owner = cast.peer('owner')
    const { catalogue, keys } = owner.parts.context
    const voiding = await catalogue.learn(withKeepers(stale, [], keys.member))
    await catalogue.update(voiding.header.value, before => ({ ...before, unaware: [cast.id('D'), cast.id('E')] }))
    await publish(startRound(owner.operations.lasting), voiding)
    await cast.reconcile()

    expect((await owner.list())[0]).toMatchObject({
      health: 'healthy',
      slots: expect.arrayContaining([expect.objectContaining({ peer: cast.id('A'), outcome: 'ok' })])
    })
    for (const name of ['owner', 'keeper', 'D']) await cast.expectToRead(name, id, bytes)
    expect((await owner.repair(id)).failed).toEqual([])
    expect((await owner.audit(id, { full: true })).objects[0].health).toBe('healthy')
    await cast.off('C')
    await cast.expectToRead('owner', id, bytes)
  })
})

describe('an object whose holders do not answer', () => {
  async function abandoned() {
    const cast = await startCast()
    await cast.join('owner', HOLDS_NOTHING)
    await cast.join('A B C')
    const { id } = await cast.peer('owner').put(bytes)
    await cast.off('A B')
    return { cast, id, owner: cast.peer('owner') }
  }

  it('is lost once they are revoked', async () => {
    const { cast, owner } = await abandoned()
    for (const name of 'AB') await owner.revoke(cast.id(name), { force: true })

    expect((await owner.list()).map(({ health, unreachable }) => [health, unreachable])).toEqual([['lost', undefined]])
  })

  it('is not called readable on the word of spares that a holder has signed for itself', async () => {
    const { cast, id, owner } = await abandoned()
    const {
      context: { keys, random, me },
      holder: { holdings }
    } = cast.peer('C').parts
    const object = await keptObject(owner, id)
    const [own] = holdings.store.all()
    const slot = (own.slot + 1) % 3
    const { header, epoch, generation } = object.manifest.records[slot].value
    const forged = signRecord(
      { header, slot, epoch, generation, peer: me.peer, member: me.member },
      object.rowsOf([slot]).get(slot),
      object.access,
      keys.member,
      random
    )
    vi.spyOn(holdings, 'sharesOf').mockReturnValue([own, { ...own, slot, share: shareIdOf(forged) }])
    vi.spyOn(holdings.store, 'readRecord').mockResolvedValue(forged)

    expect(await owner.list()).toMatchObject([{ health: 'lost', unreachable: true }])
  })

  it('is deleted from them by a second rm, once they are back', async () => {
    const { cast, id } = await abandoned()
    await cast.off('C')
    expect((await cast.peer('owner').remove(id)).pending).toHaveLength(3)
    await cast.off('owner')
    await cast.on('A B C')
    await cast.on('owner', { transient: true })

    expect((await cast.peer('owner').remove(id)).pending).toEqual([])
    expect(cast.shares(id)).toEqual([])
  })
})

describe('a put that was cut short', () => {
  async function cutShort() {
    const cast = await startCast()
    await cast.join('owner', HOLDS_NOTHING)
    await cast.join('A B C')
    const { id } = await cast.peer('owner').put(bytes)
    // Marked only now, since a pass in the background would have found it readable, and finished it.
    const settle = () => markUnfinished(cast.peer('owner'), id).then(() => cast.peer('owner').parts.chores.keep.run())
    return { cast, id, settle }
  }

  it('is deleted once every member has said that too little of it was stored', async () => {
    const { cast, id, settle } = await cutShort()
    await cast.join('bystander', HOLDS_NOTHING)
    await cast.off('bystander')
    for (const name of 'AB') await loseShare(cast.peer(name), id)
    await settle()
    expect(cast.holders(id)).toBe('C')

    await cast.on('bystander')
    await settle()
    expect(cast.shares(id)).toEqual([])
    expect(await cast.peer('owner').list()).toEqual([])
  })

  it('is kept if it turns out to be readable when the swarm is asked again', async () => {
    const { cast, id } = await cutShort()
    const owner = cast.peer('owner')
    const entry = await catalogueEntryOf(owner, id)
    const stale = {
      manifest: entry.manifest,
      outcomes: ['lost', 'lost', 'lost'],
      leaving: [],
      swarm: { holders: [], spares: [], unheard: [] }
    }
    await settleUnfinished(owner.operations.lasting, entry, stale)

    await cast.expectToRead('owner', id, bytes)
  })

  it('is kept while a damaged share might still serve', async () => {
    const { cast, id, settle } = await cutShort()
    for (const name of 'AB') cast.peer(name).parts.holder.holdings.store.all()[0].damaged = true
    await settle()

    expect(await cast.peer('owner').list()).toMatchObject([{ id }])
    await cast.expectToRead('owner', id, bytes)
  })
})

describe('after a recovery', () => {
  it('says that nobody could be asked, and not that nothing is stored', async () => {
    const cast = await startCast()
    await cast.join('A')
    await cast.join('owner', IDLE)
    await cast.peer('owner').put(bytes)
    await cast.off('owner')
    await cast.join('recovered', { ...IDLE, as: 'owner' })
    await cast.off('A')

    const recovered = cast.peer('recovered')
    for (const method of ['list', 'audit', 'repair']) {
      await expect(recovered[method]()).rejects.toMatchObject({
        code: 'no-peers',
        message: expect.stringContaining('Nobody could be asked')
      })
    }
    await cast.on('A')
    expect(await recovered.list()).toHaveLength(1)
  })
})
