import { closeSync, openSync, writeSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { objectName } from '../../../../protocols/format/header.ts'
import { tombstoneFormat } from '../../../../protocols/format/tombstone.ts'
import { PLACEMENT } from '../../../../protocols/wire/placement.ts'
import { HOLDS_NOTHING, IDLE, intercepting, startCast } from '../../../support/cast.ts'
import { MiB, sampleBytes } from '../../../support/data.ts'
import { catalogueEntryOf } from '../../../support/objects.ts'

const bytes = sampleBytes(100_000)

async function stored(content = bytes, holder = {}) {
  const cast = await startCast()
  await cast.join('steward', HOLDS_NOTHING)
  await cast.join('owner', IDLE)
  await cast.join('A B C', holder)
  return { cast, owner: cast.peer('owner'), ...(await cast.peer('owner').put(content)) }
}

function rot({ path }, bytes = 512) {
  const file = openSync(path, 'r+')
  writeSync(file, new Uint8Array(bytes), 0, bytes, 4096)
  closeSync(file)
}

describe('a repeated put', () => {
  it('rebuilds a large share with one rotten sector before it gives the ID', async () => {
    const large = sampleBytes(48 * MiB)
    const { cast, owner, id } = await stored(large)
    rot(cast.shares(id)[0])

    expect(await owner.put(large)).toMatchObject({ id, repeated: true })
    expect((await owner.audit(id, { full: true })).objects[0].health).toBe('healthy')
  })

  it('stores afresh when too many shares have rotted', async () => {
    const { cast, owner, id } = await stored()
    // A fragment that is left whole may be just the one that a read lacks.
    for (const share of cast.shares(id).slice(0, 2)) rot(share, 40_000)

    const again = await owner.put(bytes)
    expect(again.repeated).toBe(false)
    await cast.expectToRead('owner', again.id, bytes)
  })

  it.each(['buried', 'deletions'])('stores afresh when a killed rm has left its tombstone in %s', async table => {
    const { cast, owner, id, holders } = await stored()
    const { catalogue, keys } = owner.parts.context
    const { locator, owner: member } = (await catalogueEntryOf(owner, id)).manifest.header.value
    const tombstone = tombstoneFormat.sign({ v: 1, locator, owner: member }, keys.member)
    await catalogue[table].put(
      objectName(tombstone.value),
      table === 'buried' ? tombstone : { tombstone, peers: holders, since: Date.now() }
    )

    const again = await owner.put(bytes)
    await owner.parts.chores.retryDeletions.run()
    expect(again.id).not.toBe(id)
    await cast.expectToRead('owner', again.id, bytes)
  })

  it('stores afresh when a cancelled rm reached only a holder that is now off', async () => {
    const cancel = new AbortController()
    const cast = await startCast()
    await cast.join('owner', IDLE)
    await cast.join('A', {
      transport: intercepting((protocol, _, serve) => serve().then(() => protocol === PLACEMENT && cancel.abort()))
    })
    await cast.join('B C', {
      transport: intercepting((protocol, channel, serve) =>
        protocol === PLACEMENT ? channel.next().then(() => channel.next()) : serve()
      )
    })
    const { id } = await cast.peer('owner').put(bytes)
    await expect(cast.peer('owner').remove(id, { signal: cancel.signal })).rejects.toMatchObject({ code: 'aborted' })
    await cast.off('A B C')
    await cast.on('B C', { transport: undefined })
    await cast.join('D')

    expect((await cast.peer('owner').put(bytes)).id).not.toBe(id)
  })
})

describe('an owner with two peers', () => {
  async function twoPeers() {
    const { cast, id } = await stored()
    await cast.join('laptop', { ...IDLE, as: 'owner' })
    expect(await cast.peer('laptop').list()).toHaveLength(1)
    return { cast, id }
  }

  it('recognises on one what the other stored, while that one is off', async () => {
    const { cast, id } = await twoPeers()
    await cast.off('owner')

    expect(await cast.peer('laptop').put(bytes)).toMatchObject({ id, repeated: true })
  })

  it.each([
    ['on', 'owner'],
    ['off', 'owner steward']
  ])(
    'is not given an ID that the other deleted with all holders off, when the one member who heard is %s',
    async (_, leaving) => {
      const { cast, id } = await twoPeers()
      await cast.off('laptop A B C')
      expect((await cast.peer('owner').remove(id)).pending).toHaveLength(3)
      await cast.off('owner steward')
      await cast.on('steward')
      await cast.off(leaving)
      await cast.on('A B C laptop')

      const again = await cast.peer('laptop').put(bytes)
      await cast.on('owner')
      await cast.peer('owner').parts.chores.retryDeletions.run()
      expect(cast.shares(id)).toEqual([])
      await cast.expectToRead('laptop', again.id, bytes)
    }
  )

  it('cannot delete while nobody would hear of it', async () => {
    const { cast, id } = await twoPeers()
    await cast.off('laptop steward A B C')

    await expect(cast.peer('owner').remove(id)).rejects.toMatchObject({ code: 'no-peers' })
    await cast.on('A B C')
    await cast.peer('owner').parts.chores.retryDeletions.run()
    await cast.expectToRead('owner', id, bytes)
  })
})
