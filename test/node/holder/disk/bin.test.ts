import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it, vi } from 'vitest'
import { choosePlacement, storeObject as store } from '../../../../node/objects/write/store-object.ts'
import { asSource } from '../../../../node/contract/adapters.ts'
import { converse } from '../../../../node/swarm/streams/transport.ts'
import { headerFormat } from '../../../../protocols/format/header.ts'
import {
  epochOf,
  manifestDigest,
  parseManifest,
  shareNameOf,
  withKeepers
} from '../../../../protocols/format/manifest.ts'
import { orderFormat } from '../../../../protocols/format/repair-order.ts'
import { hashOf } from '../../../../protocols/format/signed.ts'
import { recordFormat, shareIdOf } from '../../../../protocols/format/slot-record.ts'
import { HELP, helpRequest } from '../../../../protocols/wire/help.ts'
import { binFiles, MiB, sampleBytes, shareFiles } from '../../../support/data.ts'
import { sharesAt } from '../../../support/objects.ts'
import {
  freshKey,
  HOLDER,
  holdingsOf,
  OWNER,
  ownerAndHolder,
  padded,
  piecesOf,
  restartHolder,
  storeObject,
  tell,
  upload
} from './lone-holder.ts'
import {
  binOf,
  empty,
  machineOf,
  push,
  rebuilt,
  retire,
  retirementOf,
  revived,
  stateOf,
  tombstoneFor
} from './machines.ts'
import { shortNames } from './odd-disks.ts'

const BLOCK = 4096
const usedAt = async swarm => (await swarm.peer(HOLDER).status()).usedBytes
const reconcile = swarm => swarm.peer(HOLDER).parts.chores.reconcile.run()
const liveShares = (swarm, { id }) => sharesAt(swarm.peer(HOLDER), id).map(({ share }) => share)

async function start(options = {}) {
  const swarm = await ownerAndHolder(options)
  const object = await storeObject(swarm, 1)
  const pieces = await piecesOf(swarm, sharesAt(swarm.peer(HOLDER), object.id)[0])
  const [thief, laptop] = [await machineOf(swarm, 'thief'), await machineOf(swarm, 'laptop', 1)]
  return { swarm, object, pieces, thief, laptop, own: swarm.peer(OWNER).parts.context.keys.member }
}

async function forgetDatabase(swarm) {
  await swarm.stop(HOLDER)
  rmSync(join(swarm.repo(HOLDER), 'db'), { recursive: true })
  await swarm.start(HOLDER)
  await expect.poll(() => swarm.peer(OWNER).parts.network.mesh.online()).toHaveLength(1)
}

async function storePart(swarm, kind, size = 100) {
  const context = swarm.peer(OWNER).operations.lasting
  const placement = await choosePlacement(context, {}, size, { history: kind === 'history' || undefined })
  const vault = { v: 1, id: 'ab'.repeat(16), kind }
  const entries = asSource(sampleBytes(size, freshKey())).entries()
  const { entry } = await store(context, placement, { name: '', vault, size, entries })
  return { manifest: entry.manifest, key: entry.manifest.header.value }
}

describe('a deleted object', () => {
  it.each([
    ['an ordinary disk', undefined],
    ['one with short names', shortNames(143)],
    ['one whose names are too short only for the bin', shortNames(172)]
  ])('is not served, keeps its room, and comes back whole, on %s', async (_, disk) => {
    const { swarm, object, thief } = await start({ disk })
    await swarm.peer(HOLDER).parts.chores.bin.run()
    await push(swarm, withKeepers(object.manifest, [freshKey()], thief))
    const usedBytes = await usedAt(swarm)
    const tombstone = tombstoneFor(object, thief)
    await tell(swarm, { tombstone })
    await restartHolder(swarm)

    expect([await stateOf(swarm, object), await usedAt(swarm)]).toEqual(['deleted', usedBytes])
    expect(shareFiles(swarm.repo(HOLDER))).toEqual([])
    expect(await binOf(swarm)).toMatchObject([
      { locator: object.key.locator, bytes: usedBytes, tombstone: { value: { turn: 0 } } }
    ])
    expect(await binOf(swarm, HOLDER)).toEqual([])
    expect(Object.keys(await push(swarm, object.manifest))).toEqual(['tombstone'])
    const answer = await tell(swarm, { locator: object.key.locator })
    expect([answer.binned, epochOf(parseManifest(answer.manifest))]).toEqual([true, 1])

    await push(swarm, revived(object, thief, 1))
    await restartHolder(swarm)
    expect([await binOf(swarm), await holdingsOf(swarm).tombstones.get(object.key)]).toEqual([[], undefined])
    expect(await (await swarm.peer(OWNER).get(object.id)).bytes()).toEqual(object.bytes)
  })

  it('follows whichever of its tombstones and revivals ranks highest, in any order', async () => {
    const { swarm, object, thief, laptop } = await start()
    const states = []
    for (const say of [
      () => tell(swarm, { tombstone: tombstoneFor(object, thief, 2) }),
      () => push(swarm, revived(object, thief, 1)),
      () => push(swarm, revived(object, thief, 3)),
      () => tell(swarm, { tombstone: tombstoneFor(object, thief, 2) }),
      () => tell(swarm, { tombstone: tombstoneFor(object, thief, Number.MAX_SAFE_INTEGER) }),
      () => push(swarm, revived(object, laptop, 0)),
      () => tell(swarm, { tombstone: tombstoneFor(object, thief, Number.MAX_SAFE_INTEGER) })
    ]) {
      const answer = await say()
      states.push(`${await stateOf(swarm, object)} ${Object.keys(answer)}`)
    }
    const [gone, back] = ['deleted tombstone', 'served manifest']
    expect(states).toEqual([gone, gone, back, back, gone, back, back])
  })

  it('stays in the bin when the database is lost, until a later revival comes', async () => {
    const { swarm, object, pieces, thief } = await start()
    const once = revived(object, thief, 1)
    await push(swarm, once)
    await tell(swarm, { tombstone: tombstoneFor(object, thief, 2) })
    await forgetDatabase(swarm)

    expect(await push(swarm, once)).toEqual({})
    await expect(upload(swarm, rebuilt(once, thief), pieces)).rejects.toMatchObject({ reason: 'deleted' })
    expect((await binOf(swarm)).map(({ replaced, tombstone }) => [replaced, tombstone])).toEqual([
      [undefined, undefined]
    ])
    await push(swarm, revived(object, thief, 3))
    expect(await stateOf(swarm, object)).toBe('served')
  })

  it('is brought back by the manifest of a repair, and never overwritten by one', async () => {
    const { swarm, object, pieces, thief } = await start()
    await tell(swarm, { tombstone: tombstoneFor(object, thief) })
    const garbage = pieces.map(piece => Buffer.alloc(piece.length))

    await expect(upload(swarm, revived(object, thief, 1), garbage, true)).rejects.toMatchObject({
      reason: 'superseded'
    })
    expect(await piecesOf(swarm, sharesAt(swarm.peer(HOLDER), object.id)[0])).toEqual(pieces)
  })

  it('cannot be ended or revived by a retired machine, whose earlier deletions stay', async () => {
    const { swarm, object, thief, laptop } = await start()
    const [spared, elsewhere] = [await storeObject(swarm), { key: { ...object.key, locator: freshKey() } }]
    for (const each of [object, elsewhere]) await tell(swarm, { tombstone: tombstoneFor(each, thief) })
    expect(await stateOf(swarm, elsewhere)).toBe('deleted')
    await retire(swarm, thief)

    expect(await tell(swarm, { tombstone: tombstoneFor(spared, thief) })).toHaveProperty('manifest')
    await push(swarm, revived(object, thief, 1))
    expect(await Promise.all([object, spared, elsewhere].map(each => stateOf(swarm, each)))).toEqual([
      'deleted',
      'served',
      'lost'
    ])
    await push(swarm, revived(object, laptop, 0))
    expect(await stateOf(swarm, object)).toBe('served')
  })

  it('skips the bin only if it is scrap, and its own writer drops it', async () => {
    const { swarm, thief, own } = await start()
    const [page, anothers, pack] = [
      await storePart(swarm, 'history'),
      await storePart(swarm, 'history'),
      await storePart(swarm, 'pack')
    ]
    await tell(swarm, { tombstone: tombstoneFor(page, own) })
    await tell(swarm, { tombstone: tombstoneFor(anothers, thief) })
    await tell(swarm, { tombstone: tombstoneFor(anothers, own, 1) })
    await tell(swarm, { tombstone: tombstoneFor(pack, own) })

    expect(await stateOf(swarm, page)).toBe('deleted')
    expect((await binOf(swarm)).map(({ locator }) => locator)).toEqual([anothers.key.locator, pack.key.locator])
  })
})

describe('a replaced share', () => {
  async function replacedByThief(options) {
    const scene = await start(options)
    const { swarm, object, pieces, thief } = scene
    const spoilt = rebuilt(object.manifest, thief)
    await upload(
      swarm,
      spoilt,
      pieces.map(piece => Buffer.alloc(piece.length))
    )
    const [good, bad] = [object.manifest, spoilt].map(({ records }) => shareIdOf(records[0]))
    await push(swarm, spoilt, { confirmed: [bad] })
    await reconcile(swarm)
    expect([liveShares(swarm, object), await binOf(swarm)]).toMatchObject([[bad], [{ replaced: true }]])
    return { ...scene, spoilt, good, bad }
  }

  it('comes back when a machine is retired, and stays until the owner has confirmed a successor since', async () => {
    const { swarm, object, pieces, thief, spoilt, good, bad } = await replacedByThief()
    await retire(swarm, thief)
    await reconcile(swarm)
    expect(liveShares(swarm, object)).toEqual([bad, good])
    expect(await piecesOf(swarm, sharesAt(swarm.peer(HOLDER), object.id)[1])).toEqual(pieces)

    // An honest machine that has not heard of the retirement may rebuild from the garbage.
    const honest = rebuilt(spoilt, await machineOf(swarm, 'desktop'))
    await upload(swarm, honest, pieces)
    await reconcile(swarm)
    expect(liveShares(swarm, object)).toContain(good)

    const successor = shareIdOf(honest.records[0])
    await push(swarm, honest, { confirmed: [successor] })
    await reconcile(swarm)
    await swarm.peer(HOLDER).parts.chores.bin.run()
    expect(liveShares(swarm, object)).toEqual([successor])
  })

  it('is not released by a confirmation that was under way at the retirement', async () => {
    const { swarm, object, thief, spoilt, good, bad } = await replacedByThief()
    vi.spyOn(holdingsOf(swarm), 'learn').mockImplementationOnce(() => retire(swarm, thief).then(() => spoilt))
    await push(swarm, spoilt, { confirmed: [bad] })
    await reconcile(swarm)
    expect(liveShares(swarm, object)).toContain(good)
  })

  it('comes back at a holder that stopped before it could act on the retirement', async () => {
    const { swarm, object, thief, good } = await replacedByThief()
    const { chores, network } = swarm.peer(HOLDER).parts
    await chores.bin.stop()
    await network.roster.addRetirement(await retirementOf(swarm, thief))
    await restartHolder(swarm)
    await swarm.peer(HOLDER).parts.chores.bin.run()
    expect(liveShares(swarm, object)).toContain(good)
  })

  it('stays with its deleted object through a retirement, and comes back with it', async () => {
    const { swarm, object, thief, laptop, good, bad } = await replacedByThief()
    await tell(swarm, { tombstone: tombstoneFor(object, thief) })
    await retire(swarm, thief)
    expect(liveShares(swarm, object)).toEqual([])

    await push(swarm, revived(object, laptop, 0))
    await reconcile(swarm)
    expect(liveShares(swarm, object).toSorted()).toEqual([good, bad].toSorted())
  })

  it('keeps a second header out, though nothing else of its object is here', async () => {
    const { swarm, object, pieces, thief } = await replacedByThief()
    await holdingsOf(swarm).drop(sharesAt(swarm.peer(HOLDER), object.id)[0])
    const header = headerFormat.sign({ ...object.key, scrap: true }, thief)
    const record = recordFormat.sign(
      { ...object.manifest.records[0].value, header: hashOf(header), generation: 1 },
      thief
    )

    await expect(upload(swarm, { v: 1, header, records: [record] }, pieces)).rejects.toMatchObject({
      reason: 'not-allowed'
    })
    expect(await usedAt(swarm)).toBe(BLOCK)
  })

  it('is overlooked by repairs only up to the allowance, and is never pushed out', async () => {
    const { swarm, object, pieces, thief } = await start({ settings: { quota: 2 * BLOCK } })
    let { manifest } = object
    const repair = async () => {
      await upload(swarm, (manifest = rebuilt(manifest, thief)), pieces, true)
      await reconcile(swarm)
    }
    for (let i = 0; i < 5; i++) await repair()
    await expect(repair()).rejects.toMatchObject({ reason: 'over-quota' })
    expect(await usedAt(swarm)).toBe(6 * BLOCK)
    expect(
      holdingsOf(swarm)
        .store.binned()
        .map(({ share }) => share)
    ).toContain(shareIdOf(object.manifest.records[0]))
  })
})

describe('a full quota', () => {
  it('names the bin, which only an order by the member key for this very conversation empties', async () => {
    const { swarm, object, thief } = await start({ settings: { quota: BLOCK } })
    await expect(storeObject(swarm, 1)).rejects.toThrow(/Remove something with `weft rm`.*`weft bin empty`/)
    await tell(swarm, { tombstone: tombstoneFor(object, thief) })
    await expect(storeObject(swarm, 1)).rejects.toThrow(
      /Your bin takes 4\.1 KB there, which `weft bin empty \[--older-than AGE]`/i
    )

    for (const wrong of [{ signer: thief }, { nonce: new Uint8Array(16) }, { holder: swarm.ids[OWNER] }])
      await expect(empty(swarm, [object], wrong)).rejects.toMatchObject({ reason: 'not-allowed' })
    expect(await empty(swarm, [object], { olderThanMs: 3_600_000 })).toBe(0)
    expect(await empty(swarm, [object, object])).toBe(BLOCK)
    expect([binFiles(swarm.repo(HOLDER)), await stateOf(swarm, object)]).toEqual([[], 'deleted'])

    const next = await storeObject(swarm, 1)
    expect([await empty(swarm, [next]), await stateOf(swarm, next)]).toEqual([0, 'served'])
  })

  it('has room for a history, and again after each retirement', async () => {
    const { swarm, thief } = await start({ settings: { quota: BLOCK } })
    const { space } = swarm.peer(HOLDER).parts.holder
    const reserve = async () => (await space.freeFor(thief.publicKey, 'history')).freeBytes
    await expect(storePart(swarm, 'pack')).rejects.toMatchObject({ code: 'no-space' })
    await storePart(swarm, 'history', 3 * MiB)
    await expect(storePart(swarm, 'history', MiB)).rejects.toMatchObject({ code: 'no-space' })

    const left = await reserve()
    await retire(swarm, thief)
    expect(await reserve()).toBe(left + 4 * MiB)
  })
})

it('takes a revival even if the rest of its manifest is too large', async () => {
  const { swarm, object, thief } = await start({ settings: { quota: BLOCK } })
  await tell(swarm, { tombstone: tombstoneFor(object, thief) })
  const wanted = revived(object, thief, 1)
  const answer = await push(swarm, { ...wanted, grant: padded(swarm, wanted).grant })
  expect(manifestDigest(parseManifest(answer.manifest))).toBe(manifestDigest(wanted))
})

it('helps in no repair on the order of a retired machine', async () => {
  const { swarm, object, thief } = await start()
  const { alpha } = object.key.shape.code
  const terms = {
    signer: thief.publicKey,
    mix: [new Uint8Array(alpha).fill(1)],
    recipient: swarm.ids[OWNER],
    target: 0
  }
  const order = orderFormat.sign(
    { v: 1, ...shareNameOf(object.manifest, 0), ...terms, expiresAt: 2 * Date.now() },
    thief
  )
  const help = () =>
    converse(
      swarm.peer(OWNER).parts.context.transport,
      swarm.ids[HOLDER],
      HELP,
      AbortSignal.timeout(60_000),
      async channel => {
        await channel.send(helpRequest, { order })
        return await channel.receiveBulk()
      }
    )
  expect((await help()).length).toBeGreaterThan(0)
  await retire(swarm, thief)
  await expect(help()).rejects.toMatchObject({ reason: 'not-allowed' })
})
