import { describe, expect, it } from 'vitest'
import { judgeRebuilt } from '../../../node/keeper/audit/judge-rebuilt.ts'
import { listBin } from '../../../node/objects/bin/list.ts'
import { KeptObject } from '../../../node/objects/catalogue/kept-object.ts'
import { publish } from '../../../node/objects/catalogue/publish.ts'
import { adopt, recoverCatalogue } from '../../../node/objects/catalogue/recover.ts'
import { originalOf } from '../../../node/objects/catalogue/summary.ts'
import { encodeSegment } from '../../../node/objects/place/encoder.ts'
import { beginShare, commitShare } from '../../../node/objects/place/new-share.ts'
import { SlotUpload } from '../../../node/objects/place/slot-upload.ts'
import { recode } from '../../../node/objects/write/recode.ts'
import { choosePlacement, storeObject } from '../../../node/objects/write/store-object.ts'
import { tellNews } from '../../../node/swarm/services/exchange.ts'
import { startRound } from '../../../node/swarm/streams/transport.ts'
import { storeVaultObject } from '../../../node/vaults/write/store-vault-object.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { toHex } from '../../../protocols/format/bytes.ts'
import { parseContentId } from '../../../protocols/format/content-id.ts'
import { grantFormat } from '../../../protocols/format/grant.ts'
import { headerFormat, sealNote } from '../../../protocols/format/header.ts'
import { keyPairFromSeed } from '../../../protocols/format/keys.ts'
import { Layout } from '../../../protocols/format/layout.ts'
import { encodeManifest, isFirstRecord, parseManifest, withRecord } from '../../../protocols/format/manifest.ts'
import { hashOf } from '../../../protocols/format/signed.ts'
import { MAX_GENERATION, shareIdOf, signRecord } from '../../../protocols/format/slot-record.ts'
import { tombstoneFormat } from '../../../protocols/format/tombstone.ts'
import { eraStart } from '../../../protocols/format/warrant.ts'
import { carriedOffset, widerId } from '../../../protocols/format/wider.ts'
import { IDLE } from '../../support/cast.ts'
import { digest, sampleBytes } from '../../support/data.ts'
import {
  allShares,
  bannedIn,
  catalogueEntryOf,
  keptObject,
  locatorOf,
  loseShare,
  sharesAt
} from '../../support/objects.ts'
import { folderOf, vaultOf } from '../../support/vaults.ts'
import { until } from '../../support/swarm.ts'
import { twoMachines } from './household.ts'

const bytes = sampleBytes(60_000)
const placeOf = (cast, name) => {
  const { peer, member } = cast.peer(name).parts.network.me
  return { peer, member }
}
const reads = async (peer, id) => expect(digest(await (await peer.get(id)).bytes())).toBe(digest(bytes))

/** Wrong data, under tags that hold. */
async function pushGarbage(upload, { layout, tagger }, rows) {
  for (const segment of range(layout.segments)) {
    const source = sampleBytes(layout.code.sourceRows * layout.rowBytes(segment), 'garbage')
    await upload.push(encodeSegment(layout.code, [rows], tagger, segment, source)[0])
  }
}

function recordBy({ keys, random }, object, slot, fields, signer = keys.member) {
  const { header, records } = object.manifest
  const { peer, member } = records[slot].value
  const usual = { header: hashOf(header), slot, epoch: 0, generation: 0, peer, member }
  return signRecord({ ...usual, ...fields }, object.rowsOf([slot]).get(slot), object.access, signer, random)
}

function grantBy({ keys }, { header, records }, fields) {
  const usual = { v: 1, header: hashOf(header), keepers: [], former: [], standing: records.map(shareIdOf), paired: [] }
  return grantFormat.sign({ ...usual, ...fields }, keys.member)
}

/** Stores garbage on `names`, under another header with the object's root. */
async function storeTwin({ cast, laptop, thief }, id, names, fields = {}) {
  const entry = await catalogueEntryOf(laptop, id)
  const [object, once] = [new KeptObject(entry), keyPairFromSeed(thief.random(32))]
  const header = headerFormat.sign(
    { ...entry.manifest.header.value, once: once.publicKey, ...fields },
    thief.keys.member
  )
  const signer = { publicKey: thief.me.member, sign: once.sign }
  const records = names.map((name, slot) =>
    recordBy(thief, object, slot, { header: hashOf(header), ...placeOf(cast, name) }, signer)
  )
  const twin = { v: 1, header, records }
  for (const [slot, name] of names.entries()) {
    const terms = { alpha: object.layout.code.spec.alpha, expectedBytes: object.layout.shareBytes }
    const upload = await SlotUpload.open(thief, slot, placeOf(cast, name), terms)
    await pushGarbage(upload, object, object.rowsOf([slot]).get(slot))
    await upload.commit(twin)
  }
  return { twin, real: entry.manifest }
}

/** Returns the object that it pretends to carry. */
async function storeBogusCopy({ laptop, thief }, id, vault?) {
  const first = originalOf(await catalogueEntryOf(laptop, id))
  const size = carriedOffset(new Layout(first.shape))
  const placement = await choosePlacement(thief, {}, size)
  const copyId = widerId(parseContentId(id), placement.code.spec.n, 0)
  async function* content() {
    yield sampleBytes(size, 'garbage')
  }
  async function* entries() {
    yield { path: '', type: 'file', mode: 0o600, mtimeMs: null, content: content() }
  }
  const recodes = { id: copyId, serial: Number.MAX_SAFE_INTEGER, root: first.root, storedAt: 1 }
  await storeObject(thief, placement, { name: '', vault, size, recodes, entries: entries() })
  return first
}

describe("a machine's records and grants", () => {
  it('cannot pass for first ones, or count beyond their era', async () => {
    const { laptop, thief } = await twoMachines()
    const object = await keptObject(laptop, (await laptop.put(bytes)).id)
    const { manifest } = object
    const parsed = changed => () => parseManifest(encodeManifest(changed))
    expect(manifest.records.every(record => isFirstRecord(manifest, record))).toBe(true)
    expect(isFirstRecord(manifest, recordBy(thief, object, 0, {}))).toBe(false)
    const unwarranted = { publicKey: thief.me.member, sign: thief.keys.member.sign }
    expect(parsed(withRecord(manifest, recordBy(thief, object, 0, {}, unwarranted)))).toThrow('forged')
    expect(parsed({ ...manifest, grant: grantBy(thief, manifest, { epoch: eraStart(1) - 1 }) })).not.toThrow()
    expect(parsed({ ...manifest, grant: grantBy(thief, manifest, { epoch: eraStart(1) }) })).toThrow('another era')
  })

  it('lose their keepers at the retirement, and change nothing after it', async () => {
    const { cast, server, laptop, thief, retire } = await twoMachines('A B C helper')
    const { id } = await server.put(bytes)
    const object = await keptObject(laptop, id)
    const [helper, ...honest] = ['helper', 'A', 'B', 'C'].map(name => placeOf(cast, name).member)
    const grant = grantBy(thief, object.manifest, { epoch: eraStart(1) - 1, keepers: [helper], former: honest })
    await publish(startRound(thief), { ...object.manifest, grant })
    await expect(server.addKeeper(cast.id('A'), id)).rejects.toThrow('weft machine retire')

    await retire()
    const { manifest } = await catalogueEntryOf(server, id)
    expect(manifest.grant.value).toMatchObject({ epoch: eraStart(1), keepers: [honest[0]], former: [] })
    const holder = cast.swarm.peer(manifest.records[0].value.peer)
    const { transport, signal } = cast.peer('helper').operations.lasting
    const moved = recordBy(thief, object, 0, { generation: MAX_GENERATION, ...placeOf(cast, 'helper') })
    for (const late of [withRecord(manifest, moved), withRecord({ ...object.manifest, grant }, moved)])
      await tellNews(transport, holder.id, { manifest: encodeManifest(late) }, signal)
    const answer = await tellNews(server.operations.lasting.transport, holder.id, { locator: locatorOf(id) }, signal)
    expect(answer.manifest).toEqual(new Uint8Array(encodeManifest(manifest)))
  })

  it('leave no member barred, though another machine has copied that', async () => {
    const { cast, server, laptop, thief, retire } = await twoMachines()
    const { id } = await server.put(bytes)
    const { manifest } = await keptObject(laptop, id)
    const former = ['B', 'C'].map(name => placeOf(cast, name).member)
    await publish(startRound(thief), { ...manifest, grant: grantBy(thief, manifest, { epoch: 5, former }) })
    await server.addKeeper(cast.id('A'), id)
    const grantNow = async () => (await catalogueEntryOf(server, id)).manifest.grant.value
    expect(await grantNow()).toMatchObject({ epoch: 6, former })

    await retire()
    expect(await grantNow()).toMatchObject({ keepers: [placeOf(cast, 'A').member], former: [] })
  })

  it('that framed a keeper do not cost it its job for good', async () => {
    const { cast, server, laptop, thief, retire } = await twoMachines()
    const { id } = await server.put(bytes, { n: 3, k: 2 })
    await server.addKeeper(cast.id('A'), id)
    const keeper = placeOf(cast, 'A')
    const object = await keptObject(laptop, id)
    const slot = object.manifest.records.findIndex(({ value }) => value.member === keeper.member)
    const rows = object.rowsOf([slot]).get(slot)
    const upload = await beginShare(thief, object, { slot, ...keeper })
    await pushGarbage(upload, object, rows)
    await commitShare(thief, object, upload, rows)
    await server.repair(id)
    const grantNow = async () => (await catalogueEntryOf(server, id)).manifest.grant.value
    expect((await grantNow()).former).toEqual([keeper.member])

    await retire()
    expect((await grantNow()).former).toEqual([])
    await server.repair(id)
    expect(await server.list()).toMatchObject([{ id, health: 'healthy' }])
  })

  it('let no keeper of its choice store anything after the retirement', async () => {
    const { cast, laptop, thief, lockOut } = await twoMachines()
    const { id } = await laptop.put(bytes, { n: 2, k: 1 })
    const { manifest } = await keptObject(laptop, id)
    const helper = cast.peer('B').operations.lasting
    const grant = grantBy(thief, manifest, { epoch: 9, keepers: [helper.me.member] })
    const terms = { alpha: 1, expectedBytes: 1000, manifest: { ...manifest, grant } }
    const open = async () => (await SlotUpload.open(helper, 0, placeOf(cast, 'C'), terms)).close()
    await open()
    await lockOut()
    await expect(open()).rejects.toMatchObject({ reason: 'not-allowed' })
  })

  it('that replaced every share with confirmed garbage are undone, and nobody is blamed', async () => {
    const { cast, server, laptop, thief, retire } = await twoMachines()
    const { id } = await server.put(bytes, { n: 3, k: 2 })
    await cast.join('E F G')
    const object = await keptObject(laptop, id)
    const rows = object.rowsOf(range(3))
    for (const [slot, name] of ['E', 'F', 'G'].entries()) {
      const upload = await beginShare(thief, object, { slot, ...placeOf(cast, name) })
      await pushGarbage(upload, object, rows.get(slot))
      await commitShare(thief, object, upload, rows.get(slot))
    }
    const news = { manifest: encodeManifest(object.manifest), confirmed: object.manifest.records.map(shareIdOf) }
    for (const name of 'ABCEFG') await tellNews(thief.transport, cast.id(name), news, thief.signal)
    await cast.reconcile()
    await expect(reads(server, id)).rejects.toThrow()

    await cast.off('B C')
    await retire()
    await server.repair(id)
    expect(await server.list()).toMatchObject([{ id, health: 'lost', unreachable: true }])
    await cast.on('B C')
    for (const name of 'ABC') await cast.peer(name).parts.chores.bin.run()
    await reads(server, id)
    await server.repair(id)
    const { records } = (await catalogueEntryOf(server, id)).manifest
    expect(records.map(({ value }) => value.by.value.peer)).toEqual(range(3).map(() => server.id))
    expect(await server.get(id, { checkAll: true }).then(got => got.bytes().then(() => got.liars))).toEqual([])
    expect(await bannedIn(cast.swarm)).toEqual([])
  })
})

it('shares that were rebuilt before a theft are found under heaps of garbage', async () => {
  const [n, k] = [3, 2]
  const names = range(n).map(i => `H${i}`)
  const { cast, server, laptop, thief, retire } = await twoMachines(names.join(' '))
  const { id } = await laptop.put(bytes, { n, k })
  const object = await keptObject(laptop, id)
  const [rows, firsts] = [object.rowsOf(range(n)), object.manifest.records]
  const holdingsAt = slot => cast.swarm.peer(firsts[slot].value.peer).parts.holder.holdings
  for (const name of names) await cast.peer(name).parts.chores.reconcile.stop()
  async function rebuild(slot, fill) {
    const { peer, member } = firsts[slot].value
    const upload = await beginShare(thief, object, { slot, peer, member })
    await fill(upload)
    await commitShare(thief, object, upload, rows.get(slot))
  }
  for (const slot of range(n)) {
    const [info] = holdingsAt(slot).sharesOf(object.manifest.header.value)
    const share = await holdingsAt(slot).store.open(info)
    await rebuild(slot, async upload => {
      for (const segment of range(share.layout.segments))
        await upload.push(Buffer.concat(await share.readFragments(segment, range(share.layout.code.spec.alpha))))
    })
    await share.close()
    await holdingsAt(slot).drop(info)
  }
  await reads(server, id)
  for (const _ of range(5))
    for (const slot of range(n)) await rebuild(slot, upload => pushGarbage(upload, object, rows.get(slot)))
  await retire()
  await reads(server, id)
  await server.repair(id)
  const { records } = (await catalogueEntryOf(server, id)).manifest
  expect(records.map(({ value }) => value.by.value.peer)).toEqual(range(n).map(() => server.id))
  await reads(server, id)
})

describe('a second header for an object', () => {
  it.each(['server', 'laptop'])('of the %s stops no read, and gives way in the catalogue', async writer => {
    const home = await twoMachines()
    const { cast, server, retire } = home
    const { id } = await cast.peer(writer).put(bytes, { n: 3, k: 2 })
    await cast.join('E F G')
    const { twin, real } = await storeTwin(home, id, ['E', 'F', 'G'])
    const headerAt = async peer => hashOf((await catalogueEntryOf(peer, id)).manifest.header)
    async function mislead(peer) {
      await peer.operations.lasting.catalogue.forget(twin.header.value)
      await adopt(peer.operations.lasting, twin)
      expect(await headerAt(peer)).toBe(hashOf(twin.header))
    }
    await mislead(server)
    await reads(server, id)
    await reads(cast.peer('E'), id)

    await retire()
    expect(await headerAt(server)).toBe(hashOf(real.header))
    await mislead(server)
    await recoverCatalogue(server.operations.lasting)
    expect(await headerAt(server)).toBe(hashOf(real.header))
    expect(await bannedIn(cast.swarm)).toEqual([])
  })

  it('whose note does not open leaves the object alone, while an object that has no other goes to the bin', async () => {
    const home = await twoMachines()
    const { cast, server, thief, lockOut } = home
    const { id } = await server.put(bytes, { n: 3, k: 2 })
    await cast.join('E F G')
    const [note, locator] = [thief.random(476), 'ab'.repeat(32)]
    await storeTwin(home, id, ['E', 'F', 'G'], { note })
    await storeTwin(home, id, ['E', 'F', 'G'], { note, locator })
    const nonsense = () => cast.peer('E').parts.holder.holdings.store.under(locator)
    await lockOut()
    await cast.join('new', { ...IDLE, as: 'server' })
    await cast.off('A B C')
    await cast.peer('new').parts.chores.histories.run()
    expect(nonsense()).toHaveLength(1)

    await cast.on('A B C')
    await cast.peer('new').parts.chores.histories.run()
    expect(nonsense()).toEqual([])
    expect(allShares(cast.swarm, id)).toHaveLength(6)
    await reads(cast.peer('new'), id)
  })
})

it('finds the shares of a recoded copy right when it has to check them by reading', async () => {
  const { cast, server } = await twoMachines('A B')
  const { id } = await server.put(bytes)
  await cast.join('C D E F')
  const context = startRound(server.operations.lasting)
  await recode(context, await context.catalogue.summary({ locator: locatorOf(id), owner: context.me.member }))
  const { copies } = await context.catalogue.object({ locator: locatorOf(id), owner: context.me.member })
  const entry = await context.catalogue.get(copies[0])
  expect(copies[0].locator).not.toBe(locatorOf(id))
  const judgements = await judgeRebuilt(context, new KeptObject(entry), entry.note.id, [0, 1], [])
  expect([...judgements.values()]).toEqual(['right', 'right'])
})

describe('a bogus recoded copy', () => {
  it('with the highest serial takes the place of no other, and goes', async () => {
    const { cast, server, laptop, thief, retire } = await twoMachines()
    const { id } = await server.put(bytes)
    const first = await storeBogusCopy({ laptop, thief }, id)

    await retire()
    const copies = async () => (await server.operations.lasting.catalogue.object(first.key)).copies
    expect((await copies()).map(({ own }) => own.serial)).toEqual([eraStart(1) - 1, 0])
    await server.repair()
    expect((await copies()).map(({ locator }) => locator)).toEqual([locatorOf(id)])
    await reads(cast.peer('A'), id)
  })
})

it.each([
  ['a second header', (home, id) => storeTwin(home, id, ['E', 'F', 'G'])],
  ['a bogus recoded copy', storeBogusCopy]
])('what a retired machine has binned comes back, though %s is listed in its place', async (_, storeDecoy) => {
  const home = await twoMachines()
  const { cast, server, thief, lockOut } = home
  const { id } = await server.put(bytes)
  await cast.join('E F G')
  await storeDecoy(home, id)
  const tombstone = tombstoneFormat.sign({ v: 1, locator: locatorOf(id), owner: thief.me.member }, thief.keys.member)
  for (const name of 'ABC') await tellNews(thief.transport, cast.id(name), { tombstone }, thief.signal)

  await lockOut()
  await cast.off('server')
  const recovered = await cast.join('new', { ...IDLE, as: 'server' }).then(() => cast.peer('new'))
  await recovered.list()
  await recovered.undoRemovals({ by: home.laptop.id })
  await reads(recovered, id)
})

describe('a stolen machine cannot keep what it has binned from coming back', () => {
  const packOf = ({ keys, random }) => ({ v: 1, id: keys.newVaultId(random), kind: 'pack' })

  async function bin({ cast, thief }, locator, names) {
    const tombstone = tombstoneFormat.sign({ v: 1, locator, owner: thief.me.member }, thief.keys.member)
    for (const name of names) await tellNews(thief.transport, cast.id(name), { tombstone }, thief.signal)
  }

  async function expectToUndo({ server, laptop }, id) {
    expect((await server.undoRemovals({ by: laptop.id })).restored).toEqual([id])
    await reads(server, id)
  }

  it.each(['calls it a pack', "has another object's ID"])('by a second header that %s', async lie => {
    const home = await twoMachines()
    const { cast, server, laptop, thief, lockOut } = home
    const [{ id }, other] = [await laptop.put(bytes), await laptop.put(sampleBytes(10))]
    await cast.join('E F G')
    const { note, manifest } = await catalogueEntryOf(laptop, lie === 'calls it a pack' ? id : other.id)
    const sealed = sealNote({ ...note, vault: packOf(thief) }, thief.keys, locatorOf(id), thief.random)
    const { root, tagCheck } = manifest.header.value
    await storeTwin(home, id, ['E', 'F', 'G'], { note: sealed, root, tagCheck })
    await bin(home, locatorOf(id), 'ABCEFG')
    await lockOut()
    await cast.off('A B C')
    await listBin(server.operations.lasting)
    await cast.on('A B C')
    await expectToUndo(home, id)
  })

  it('by a second header whose note does not open, on more members', async () => {
    const home = await twoMachines()
    const { id } = await home.laptop.put(bytes, { n: 3, k: 2 })
    await home.cast.join('E F G')
    await storeTwin(home, id, ['E', 'F', 'G'], { note: home.thief.random(476) })
    await bin(home, locatorOf(id), 'ABCEFG')
    await home.lockOut()
    await home.cast.off('C')
    await expectToUndo(home, id)
  })

  it('by a recoded copy that calls it a pack', async () => {
    const home = await twoMachines()
    const { id } = await home.laptop.put(bytes)
    const { key } = await storeBogusCopy(home, id, packOf(home.thief))
    const [copy] = (await home.thief.catalogue.object(key)).copies
    await bin(home, locatorOf(id), 'ABC')
    await bin(home, copy.locator, 'ABC')
    for (const name of 'ABC') {
      const { holdings } = home.cast.peer(name).parts.holder
      const binning = { replaced: false, binnedAt: Date.now() - 600_000 }
      for (const info of holdings.store.binnedOf(key)) await holdings.store.bin(info, binning)
    }
    await home.lockOut()
    await expectToUndo(home, id)
  })

  /** `listing` is given the holder's true rows, and what makes up more. */
  async function expectToUndoWith(listing) {
    const home = await twoMachines('A')
    const { cast, laptop, thief } = home
    const { holdings } = cast.peer('A').parts.holder
    const { id } = await laptop.put(bytes)
    await bin(home, locatorOf(id), 'A')
    await home.lockOut()
    const rowsOf = holdings.bin.rowsOf.bind(holdings.bin)
    const madeUp = count =>
      range(count).map(() => ({ locator: toHex(thief.random(32)), bytes: 4096, ageMs: 0, replaced: true }))
    holdings.bin.rowsOf = (...args) => listing(rowsOf(...args), madeUp)
    await expectToUndo(home, id)
  }

  it('by replaced shares, for which a holder has no header to show', () =>
    expectToUndoWith(async function* (rows, madeUp) {
      yield* madeUp(100)
      yield* rows
    }))

  it('by more rows than a holder can list in time', () =>
    expectToUndoWith(async function* (rows, madeUp) {
      yield* rows
      yield* madeUp(600)
      throw new Error('cut short')
    }))

  it('by a version of a vault that it has made up', async () => {
    const home = await twoMachines()
    const { laptop, thief } = home
    const { id } = await laptop.put(bytes)
    const note = {
      v: 1,
      id: '0'.repeat(32),
      kind: 'version',
      sequence: 1,
      at: 1,
      size: 1,
      files: 1,
      digest: '0'.repeat(32)
    }
    const { object } = await storeVaultObject(thief, await choosePlacement(thief, {}, 100), {
      note,
      size: 100,
      content: sampleBytes(100)
    })
    for (const locator of [locatorOf(id), object.locator]) await bin(home, locator, 'ABC')
    await home.lockOut()
    expect((await home.server.undoRemovals({ by: laptop.id })).restored).toContain(id)
  })
})

it('a prune leaves an object alone, though a recoded copy calls it a pack', async () => {
  const home = await twoMachines()
  const { server, retire } = home
  const { id } = await server.put(bytes)
  await server.backup(folderOf({ a: 'one' }).path)
  await storeBogusCopy(home, id, { v: 1, id: (await vaultOf(server)).id, kind: 'pack' })
  await retire()
  await server.prune('photos')
  await reads(server, id)
})

it("does not give out a retired machine's object for a repeated put", async () => {
  const { server, laptop, retire } = await twoMachines()
  const theirs = await laptop.put(bytes, { name: 'taxes' })
  await retire()
  const mine = await server.put(bytes, { name: 'taxes' })
  expect(mine.id).not.toBe(theirs.id)
  expect((await server.put(bytes, { name: 'taxes' })).id).toBe(mine.id)
})

it('an object is recoded if second headers keep every other member from taking its lost share', async () => {
  const home = await twoMachines('A B C')
  const { cast, server, laptop, retire } = home
  const { id } = await laptop.put(bytes)
  await cast.join('D')
  await storeTwin(home, id, ['D', 'D', 'D'])
  await retire()
  await cast.peer('A').revoke(cast.id('C'), { key: cast.keyOf('A') })
  await cast.off('C')
  await until(() => server.parts.network.roster.isRevoked(placeOf(cast, 'C')))
  for (let passes = 0; passes < 3; passes++) await server.parts.chores.keep.run()
  expect(await server.list()).toMatchObject([{ id, health: 'healthy', survives: 1 }])
})

it('spares of garbage do not make an object seem readable', async () => {
  const { cast, server, laptop, thief, retire } = await twoMachines()
  const { id } = await server.put(bytes, { n: 3, k: 2 })
  const object = await keptObject(laptop, id)
  const [rows, firsts] = [object.rowsOf(range(3)), object.manifest.records]
  for (const name of 'ABC') await cast.peer(name).parts.chores.reconcile.stop()
  for (const [slot, { value }] of firsts.entries()) {
    const { holdings } = cast.swarm.peer(value.peer).parts.holder
    await holdings.drop(holdings.sharesOf(object.manifest.header.value)[0])
    for (const _ of range(2)) {
      const upload = await beginShare(thief, object, { slot, peer: value.peer, member: value.member })
      await pushGarbage(upload, object, rows.get(slot))
      await commitShare(thief, object, upload, rows.get(slot))
    }
  }
  await retire()
  await server.repair(id)
  expect(await server.list()).toMatchObject([{ id, health: 'lost' }])
})

it("a spare from before a retirement outlasts the owner's own repair, which may be built on garbage", async () => {
  const { cast, server, laptop, thief, lockOut } = await twoMachines('A B')
  const { id } = await laptop.put(bytes, { n: 2, k: 1 })
  const { holdings } = cast.peer('A').parts.holder
  const slot = sharesAt(cast.peer('A'), id)[0].slot
  await loseShare(cast.peer('A'), id)
  await laptop.repair(id)
  const [{ share: sound }] = sharesAt(cast.peer('A'), id)
  async function spoil(peer, context) {
    await peer.objectStatus(id)
    const object = await keptObject(peer, id)
    const rows = object.rowsOf([slot]).get(slot)
    const upload = await beginShare(context, object, { slot, ...placeOf(cast, 'A') })
    await pushGarbage(upload, object, rows)
    await commitShare(context, object, upload, rows)
    await publish(startRound(context), object.manifest)
    await cast.reconcile()
  }
  await spoil(laptop, thief)
  await lockOut()
  await cast.peer('A').parts.chores.bin.run()
  await spoil(server, server.operations.lasting)
  expect(holdings.store.under(locatorOf(id)).map(({ share }) => share)).toContain(sound)
})
