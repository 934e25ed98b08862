import { describe, expect, it } from 'vitest'
import { listBin } from '../../../../node/objects/bin/list.ts'
import { revive } from '../../../../node/objects/bin/revive.ts'
import { Buckets } from '../../../../node/vaults/buckets/buckets.ts'
import { dropSpent } from '../../../../node/vaults/buckets/maintain.ts'
import { reviveNeeded } from '../../../../node/vaults/prune/revive-needed.ts'
import { sweep } from '../../../../node/vaults/prune/sweep.ts'
import { formatContentId } from '../../../../protocols/format/content-id.ts'
import { HOLDS_NOTHING, IDLE, startCast } from '../../../support/cast.ts'
import { digest, MiB, sampleBytes } from '../../../support/data.ts'
import { loseShare } from '../../../support/objects.ts'
import { bucketAmong, clientOf, inParts, md5, SERVES_S3 } from '../../../support/s3.ts'
import { asRead, binPacks, emptyAll, objectsIn, vaultOf } from '../../../support/vaults.ts'

const DAY_MS = 24 * 3_600_000
/** Upkeep as after a rest. */
async function maintainOnce(peer) {
  const buckets = new Buckets(peer.operations.lasting)
  await buckets.chore.run().finally(() => buckets.chore.stop())
  return buckets.problems()
}

describe('after the loss of its repo', () => {
  async function recovered(cast) {
    await cast.off('owner')
    await cast.join('heir', { as: 'owner', ...SERVES_S3 })
    return { heir: cast.peer('heir'), s3: await clientOf(cast.peer('heir')) }
  }

  it('a bucket has every write and open upload, and is written again once it is taken', async () => {
    const before = await bucketAmong()
    for (const key of ['folded', 'deleted']) await before.s3.put(`box/${key}`, key)
    const { id, etags } = await inParts(before.s3, 'box/parts', [{ body: 'a part' }])
    await before.owner.versions('box')
    await before.s3.must('DELETE', 'box/deleted')
    await before.s3.put('box/journalled', 'journalled')

    const { heir, s3 } = await recovered(before.cast)
    expect(await s3.contents('box')).toEqual({ folded: 'folded', journalled: 'journalled' })
    expect(Object.keys(await asRead(heir, 'box:'))).toEqual(['folded', 'journalled'])
    expect((await s3.send('PUT', 'box/new')).text).toContain('weft vault take')
    await heir.takeVault('box')
    await s3.complete('box/parts', id, etags)
    expect((await s3.must('GET', 'box/parts')).text).toBe('a part')
  })

  it('a missing journal blocks reads, folds and prunes, until its loss is accepted', async () => {
    const { cast, owner, s3: first } = await bucketAmong()
    await first.put('box/a', 'a')
    await owner.versions('box')
    for (const key of ['lost', 'b']) await first.put(`box/${key}`, key)
    const { id } = (await vaultOf(owner)).journals.at(-2)
    for (const name of cast.holders(formatContentId(id)).split(' '))
      await loseShare(cast.peer(name), formatContentId(id))

    const { heir, s3 } = await recovered(cast)
    await heir.takeVault('box')
    expect((await s3.send('GET', 'box')).text).toContain('--accept-loss')
    await expect(heir.get('box:')).rejects.toMatchObject({ code: 'too-few-shares' })
    await expect(heir.prune('box', { keepLast: 1 })).rejects.toMatchObject({ code: 'too-few-shares' })
    await heir.takeVault('box', { acceptLoss: true })
    expect(await s3.contents('box')).toEqual({ a: 'a', b: 'b' })
  })
})

describe('beside a pruner', () => {
  it('the packs of a journal stay, and a write that names a binned one revives it, or else is not acknowledged', async () => {
    const { cast, owner, s3 } = await bucketAmong()
    const large = sampleBytes(2 * MiB)
    const upload = await inParts(s3, 'box/parts', [{ body: large }])
    await owner.prune('box', { keepLast: 1 })
    await upload.complete()
    expect(md5((await s3.must('GET', 'box/parts')).bytes)).toBe(md5(large))

    const copy = key => s3.send('PUT', `box/${key}`, { headers: { 'x-amz-copy-source': 'box/parts' } })
    const { id } = (await owner.versions('box')).at(-1)
    await s3.keys('box')
    await binPacks(owner)
    await expect(asRead(cast.peer('A'), id)).rejects.toThrow()
    expect((await copy('copy')).status).toBe(200)
    const [pack] = (await vaultOf(owner)).packs.values()
    expect((await cast.peer('A').get(formatContentId(pack.id))).size).toBeGreaterThan(2 * MiB)

    await binPacks(owner).then(() => emptyAll(owner))
    expect((await copy('another')).status).toBe(503)
  })

  it('no write is lost when two peers write and fold in turn', async () => {
    const { cast, owner, s3 } = await bucketAmong()
    await s3.put('box/a', 'a')
    await cast.join('second', { as: 'owner', ...SERVES_S3 })
    const second = cast.peer('second')
    await second.takeVault('box')
    const other = await clientOf(second)
    await other.put('box/b', 'b')
    await second.versions('box')
    const { status } = await s3.send('PUT', 'box/late', { body: 'late' })
    await other.put('box/c', 'c')

    const wanted = ['a', 'b', 'c', ...(status === 200 ? ['late'] : [])]
    for (const peer of [second, owner]) expect(Object.keys(await asRead(peer, 'box:'))).toEqual(wanted)
  })
})

it('acknowledges nothing that only its own disk would hold', async () => {
  const cast = await startCast()
  await cast.join('A')
  await cast.join('idle', HOLDS_NOTHING)
  await cast.join('owner', { api: true })
  const s3 = await clientOf(cast.peer('owner'))
  await s3.must('PUT', 'box')
  await cast.off('A')
  expect(await s3.send('PUT', 'box/a', { body: 'a' })).toMatchObject({
    status: 503,
    text: expect.stringContaining('No other member')
  })
})

describe('a write that a kill cut short', () => {
  /** Leaves the last journal unfinished and on one holder, which is off when the owner, or its heir, starts. */
  async function cutShort({ cast, owner }, next = 'owner') {
    const journal = (await vaultOf(owner)).journals.at(-1)
    const id = formatContentId(journal.id)
    const [holder, ...others] = cast.holders(id).split(' ').toReversed()
    for (const name of others) await loseShare(cast.peer(name), id)
    await owner.operations.lasting.catalogue.update(journal, entry => ({ ...entry, unfinished: true }), true)
    await cast.off(`owner ${holder}`)
    await (next === 'owner' ? cast.on('owner') : cast.join(next, { as: 'owner', ...SERVES_S3 }))
    return { holder, peer: cast.peer(next), s3: await clientOf(cast.peer(next)) }
  }

  it('does not bring back a key that is deleted afterwards', async () => {
    const before = await bucketAmong('A B C D')
    await before.s3.put('box/a', 'cut short')
    const { holder, peer, s3 } = await cutShort(before)
    await s3.must('DELETE', 'box/a')
    await peer.versions('box')
    await before.cast.on(holder)
    expect(await asRead(peer, 'box:')).toEqual({})
  })

  it('does not replace a sound object when it turns up without its pack', async () => {
    let later = 0
    const before = await bucketAmong('A B C D')
    await before.s3.put('box/a', 'sound')
    await before.owner.versions('box')
    await before.s3.put('box/a', sampleBytes(2 * MiB))
    const { holder, peer } = await cutShort(before, 'heir')
    await peer.takeVault('box')
    const context = { ...peer.operations.lasting, now: () => Date.now() + later }
    const { id } = await vaultOf(peer)
    // Another peer's pack may be part of a fold.
    expect(await sweep(context, id)).toMatchObject({ freedBytes: 0, waitingBytes: 0 })
    later = DAY_MS
    expect((await sweep(context, id)).freedBytes).toBeGreaterThan(2 * MiB)
    await before.cast.on(`owner ${holder}`)
    await peer.parts.chores.retryDeletions.run()
    await emptyAll(peer)
    expect(await asRead(peer, 'box:')).toEqual({ a: digest('sound') })
  })
})

it('a version that the newest was not built on is neither thinned nor pruned, and is reported', async () => {
  const { cast, owner, s3: first } = await bucketAmong('A B C D')
  await cast.off('C D')
  await first.put('box/old', 'old').then(() => owner.versions('box'))
  await cast.on('C D').then(() => cast.off('A B'))
  await first.put('box/precious', 'precious').then(() => first.must('DELETE', 'box/old'))
  const { id } = (await owner.versions('box')).at(-1)
  await maintainOnce(owner)
  await cast.off('owner C D').then(() => cast.on('A B'))

  await cast.join('heir', { as: 'owner', ...SERVES_S3, settings: { holding: false, s3History: '0s' } })
  const heir = cast.peer('heir')
  await heir.parts.chores.buckets.stop()
  await heir.takeVault('box')
  await (await clientOf(heir)).put('box/new', 'new').then(() => heir.versions('box'))
  await cast.on('C D')
  expect(await maintainOnce(heir)).toEqual([])
  expect((await heir.status()).problems).toContainEqual(expect.stringContaining('has diverged'))
  expect(await heir.prune('box', { keepLast: 1 })).toMatchObject({ removed: [], held: expect.arrayContaining([id]) })
  expect(await asRead(heir, id)).toMatchObject({ precious: digest('precious') })
})

it('a journal stays while its fold is on fewer members, or lacks a pack', async () => {
  const { cast, owner, s3 } = await bucketAmong('A B C D E F')
  await s3.put('box/a', 'a')
  await cast.off('C D E F')
  expect(await maintainOnce(owner)).toEqual([])
  expect(await vaultOf(owner)).toMatchObject({ versions: [{}], journals: [{}] })

  await cast.on('C D E F')
  await s3.put('box/b', 'b').then(() => owner.versions('box'))
  await binPacks(owner).then(() => emptyAll(owner))
  expect(await maintainOnce(owner)).toEqual([expect.stringContaining('must wait')])
  expect((await vaultOf(owner)).journals).toHaveLength(2)
})

it('a journal stays until its fold is on all its holders', async () => {
  const { cast, owner, s3 } = await bucketAmong()
  await owner.parts.chores.keep.stop()
  await s3.put('box/a', 'a')
  const { id } = (await owner.versions('box')).at(-1)
  const journalsLeft = async () => {
    await dropSpent(owner.operations.lasting, await vaultOf(owner), () => false)
    return (await vaultOf(owner)).journals.length
  }

  await loseShare(cast.peer('A'), id)
  expect(await journalsLeft()).toBe(1)
  expect((await owner.repair(id)).failed).toEqual([])
  expect(await journalsLeft()).toBe(0)
})

it('the loss of the journal of an open upload can be accepted', async () => {
  const { cast, owner, s3: first } = await bucketAmong()
  await first.put('box/a', 'a').then(() => first.begin('box/open'))
  await owner.versions('box')
  const id = formatContentId((await vaultOf(owner)).journals.at(-1).id)
  for (const name of cast.holders(id).split(' ')) await loseShare(cast.peer(name), id)
  await cast.off('owner').then(() => cast.on('owner'))
  await cast.peer('owner').takeVault('box', { acceptLoss: true })
  expect(await (await clientOf(cast.peer('owner'))).contents('box')).toEqual({ a: 'a' })
})

it('a bucket that is emptied and deleted, as by rclone purge, leaves its whole history in the bin', async () => {
  const { cast, owner, s3 } = await bucketAmong()
  const large = sampleBytes(2 * MiB)
  await s3.put('box/old', 'first').then(() => owner.versions('box'))
  await s3.put('box/old', 'second').then(() => s3.put('box/large', large))
  for (const key of ['old', 'large']) await s3.must('DELETE', `box/${key}`)
  await s3.must('DELETE', 'box')
  await maintainOnce(owner)
  expect(objectsIn(cast)).toBe(0)

  const context = owner.operations.lasting
  const versions = (await listBin(context)).objects.filter(({ own }) => own.vault.kind === 'version')
  expect(versions.every(({ byHand }) => byHand)).toBe(true)
  await revive(context, versions).then(() => reviveNeeded(context))
  const states = await Promise.all(versions.map(({ own }) => asRead(cast.peer('A'), own.id)))
  expect(states).toContainEqual({ old: digest('first') })
  expect(states).toContainEqual({ old: digest('second'), large: digest(large) })
})

it('a bucket that is removed by hand leaves its latest writes in the bin too', async () => {
  const { cast, owner, s3 } = await bucketAmong()
  await s3.put('box/a', 'not yet folded')
  await owner.removeVault('box')

  const context = owner.operations.lasting
  const versions = (await listBin(context)).objects.filter(({ own }) => own.vault.kind === 'version')
  await revive(context, versions).then(() => reviveNeeded(context))
  expect(await asRead(cast.peer('A'), versions[0].own.id)).toEqual({ a: digest('not yet folded') })
})

it('the packs of a journal come back from the bin, for a client and for upkeep', async () => {
  const { cast, owner, s3 } = await bucketAmong()
  const large = sampleBytes(2 * MiB)
  await s3.put('box/large', large)
  await cast.join('laptop', { as: 'owner', ...IDLE })
  const laptop = cast.peer('laptop')
  const live = objectsIn(cast)
  await laptop.list()

  await binPacks(laptop)
  expect(md5((await s3.must('GET', 'box/large')).bytes)).toBe(md5(large))
  await binPacks(owner)
  expect(objectsIn(cast)).toBeLessThan(live)
  await owner.parts.chores.revive.run()
  expect(objectsIn(cast)).toBe(live)
})
