import { describe, expect, it } from 'vitest'
import { listBin } from '../../../node/objects/bin/list.ts'
import { deleteObject } from '../../../node/objects/catalogue/remove.ts'
import { recode } from '../../../node/objects/write/recode.ts'
import { choosePlacement, storeObject } from '../../../node/objects/write/store-object.ts'
import { HeadBook } from '../../../node/swarm/services/heads.ts'
import { LinkBook, LINKS_PER_MEMBER } from '../../../node/swarm/services/links.ts'
import { startRound } from '../../../node/swarm/streams/transport.ts'
import { renewVaults } from '../../../node/vaults/after-retirement.ts'
import { isStray } from '../../../node/vaults/state/strays.ts'
import { currentVaults } from '../../../node/vaults/state/current.ts'
import { commit } from '../../../node/vaults/write/commit.ts'
import { storeVaultObject } from '../../../node/vaults/write/store-vault-object.ts'
import { cidOf, formatContentId } from '../../../protocols/format/content-id.ts'
import { eraOf, eraStart } from '../../../protocols/format/warrant.ts'
import { foldStateOf, isFolded, NOTHING_FOLDED, sealFoldState } from '../../../protocols/vault/fold-state.ts'
import { headFormat } from '../../../protocols/vault/head.ts'
import { factsOf, mergeHistories, saying, tagOf } from '../../../protocols/vault/history.ts'
import { sealJournal } from '../../../protocols/vault/journal.ts'
import { linkFormat } from '../../../protocols/vault/link.ts'
import { HEADS_PER_MEMBER } from '../../../protocols/wire/heads.ts'
import { IDLE } from '../../support/cast.ts'
import { digest, sampleBytes } from '../../support/data.ts'
import { filesOf } from '../../support/history.ts'
import { bucketAmong, md5 } from '../../support/s3.ts'
import { asRead, folderOf, onDisk, vaultOf } from '../../support/vaults.ts'
import { twoMachines } from './household.ts'

const HUGE = Number.MAX_SAFE_INTEGER
const idsOn = async peer => (await peer.versions('photos')).map(({ id }) => id)
const hex = (number, bytes = 16) => number.toString(16).padStart(2 * bytes, '0')

async function withVersions(writer = 'server') {
  const home = await twoMachines()
  const folder = folderOf(filesOf(12))
  const ids = []
  for (const day of ['monday', 'tuesday']) {
    folder.change({ day })
    ids.push((await home.cast.peer(writer).backup(folder.path)).id)
  }
  const [vault] = await currentVaults(home.thief)
  return { ...home, folder, ids, vault }
}

function headBy({ keys, me }, vault, fields = {}) {
  const usual = { v: 1, owner: me.member, vault, machine: me.peer, sequence: 1, before: [], at: 1 }
  return headFormat.sign({ ...usual, sealed: new Uint8Array(40), ...fields }, keys.member)
}

describe('a history that a stolen machine has spoilt', () => {
  it('is written afresh from the versions, though another machine had copied it', async () => {
    const { cast, server, thief, folder, ids, vault, retire } = await withVersions()
    const note = { ...vault.versions[1].note, sequence: HUGE }
    const invented = factsOf({ id: cidOf(thief.random(32)), locator: hex(7, 32), note })
    const settings = { ...vault.settings, name: 'mine', writer: thief.me.peer, flags: { n: 1, k: 1 } }
    await commit(thief, vault, {
      ...mergeHistories([saying(vault.versions.map(tagOf), { removedAt: 1, turn: HUGE }), invented]),
      settings: { ...settings, sequence: HUGE },
      run: { sequence: HUGE, at: HUGE, changes: 0, losses: [] }
    })
    await commit(server.operations.lasting, (await currentVaults(server.operations.lasting))[0])
    expect(await server.vaults()).toMatchObject([{ name: 'mine' }])

    await retire()
    expect(await idsOn(server)).toEqual(ids)
    expect((await vaultOf(server)).settings).toEqual(expect.objectContaining({ writer: server.id, flags: {} }))
    folder.change({ day: 'wednesday' })
    const { id } = await server.backup(folder.path)
    await cast.join('new', { ...IDLE, as: 'server' })
    expect(await idsOn(cast.peer('new'))).toEqual([...ids, id])
    expect((await server.prune('photos', { keepLast: 1 })).removed).toEqual(ids)
  })

  it('says how many missing versions it forgets', async () => {
    const { server, thief, ids, vault, retire } = await withVersions()
    const { note } = vault.versions[0]
    await commit(thief, vault, factsOf({ id: cidOf(thief.random(32)), locator: hex(7, 32), note }))
    await server.vaults()
    expect((await retire()).warnings.join()).toContain('No member has 1 version')
    expect(await idsOn(server)).toEqual(ids)
  })

  it('has its vault and its holds back', async () => {
    const { server, thief, folder, ids, retire } = await withVersions()
    folder.change(Object.fromEntries(Object.keys(filesOf(12)).map(name => [name, null])))
    await server.backup(folder.path)
    const [vault] = await currentVaults(thief)
    await commit(thief, vault, saying(vault.versions.map(tagOf), { released: HUGE }))
    const held = async () => (await server.versions('photos')).filter(each => each.held).map(({ id }) => id)
    expect(await held()).toEqual([])
    await commit(thief, vault, { settings: { ...vault.settings, sequence: HUGE, ended: true } })

    await retire()
    expect(await held()).toEqual([ids[1]])
  })

  it('with no number left fails a backup by naming the cure, and the next pass of any machine mends it', async () => {
    const { cast, server, thief, folder, ids, vault, lockOut } = await withVersions()
    const head = headBy(thief, vault.id, { sequence: HUGE })
    for (const peer of cast.swarm.running) await peer.operations.lasting.heads.offer(head.bytes)
    await expect(server.renameVault('photos', 'pictures')).rejects.toThrow('weft machine retire')
    await expect(server.backup(folder.path)).rejects.toThrow('weft machine retire')

    await lockOut()
    await cast.off('server')
    await cast.join('new', { ...IDLE, as: 'server' })
    await cast.peer('new').parts.chores.histories.run()
    const { heads } = cast.peer('A').operations.lasting
    await heads.offer(headBy(thief, vault.id, { sequence: HUGE, at: 2 }).bytes)
    expect(heads.of(thief.me.member).get(vault.id).map(eraOf)).toEqual([1])
    await cast.on('server')
    folder.change({ day: 'wednesday' })
    const { id } = await cast.peer('server').backup(folder.path)
    expect(await idsOn(cast.peer('new'))).toEqual([...ids, id])
  })
})

describe("a retired machine's versions", () => {
  it('stay, with their schedule, and stop pruning until the user has looked', async () => {
    const { server, laptop, folder, ids, retire } = await withVersions('laptop')
    await laptop.schedule('photos', 3_600_000, { keepDaily: 7 })
    folder.change({ day: 'ransom' })
    const newest = await laptop.backup(folder.path)

    expect((await retire()).warnings).toEqual([expect.stringContaining('weft vault release')])
    expect(await server.schedule('photos')).toMatchObject({ path: folder.path, keep: { keepDaily: 7 } })
    await server.takeVault('photos')
    expect(await server.prune('photos', { keepLast: 1 })).toMatchObject({
      removed: [],
      warnings: [expect.stringContaining('retired')]
    })
    expect((await server.get('photos:')).warnings.join()).toMatch(/by a machine that has been retired/)
    await server.remove(newest.id)
    expect((await server.get('photos:')).id).toBe(ids[1])
    await server.releaseVault('photos')
    expect((await server.prune('photos', { keepLast: 1 })).removed).toEqual([ids[0]])
  })

  it.each([false, true])('lend a backup their chunks only if those are genuine (forged: %s)', async isForged => {
    const { server, laptop, thief, folder, vault, retire } = await withVersions('laptop')
    const [real, wrong] = [sampleBytes(5000, 'real'), sampleBytes(5000, 'wrong')]
    const keys = thief.vaults.keysOf(vault.id)
    const chunkKey = keys.chunkKey.bind(keys)
    keys.chunkKey = plain => chunkKey(digest(plain) === digest(wrong) ? real : plain)
    folder.change({ will: isForged ? wrong : real })
    const theirs = await laptop.backup(folder.path)
    const shared = await laptop.share('photos:day')

    await retire()
    folder.change({ will: real })
    await server.takeVault('photos')
    const { id } = await server.backup(folder.path, { yes: true })
    expect(await asRead(server, id)).toEqual(onDisk(folder.path))
    const packs = (await vaultOf(server)).packs.values()
    expect([...packs].some(({ writer }) => writer === server.id)).toBe(isForged)
    expect((await idsOn(server)).slice(-2)).toEqual([theirs.id, id])
    expect((await server.share('photos:day')).id).not.toBe(shared.id)
  })

  it.each(['kept', 'pruned'])(
    'leave no forged chunk in later backups, though one was built on them (%s)',
    async fate => {
      const { server, laptop, thief, folder, vault, retire } = await withVersions('laptop')
      const [real, wrong] = [sampleBytes(5000, 'real'), sampleBytes(5000, 'wrong')]
      const keys = thief.vaults.keysOf(vault.id)
      const chunkKey = keys.chunkKey.bind(keys)
      keys.chunkKey = plain => chunkKey(digest(plain) === digest(wrong) ? real : plain)
      folder.change({ will: wrong })
      await laptop.backup(folder.path)
      await server.takeVault('photos')
      folder.change({ will: real, day: 'wednesday' })
      await server.backup(folder.path, { yes: true })
      if (fate === 'pruned') await server.prune('photos', { keepLast: 1, includeHeld: true })
      await retire()
      expect((await vaultOf(server)).suspectSince).toBe(fate === 'kept' ? 1 : 0)
      expect(await asRead(server, (await server.backup(folder.path)).id)).toEqual(onDisk(folder.path))
    }
  )

  it('call no journal of a later era folded', async () => {
    const { server, thief, vault, retire } = await withVersions()
    const state = { ...NOTHING_FOLDED, floor: HUGE, streams: [{ stream: hex(1, 8), sequence: HUGE }] }
    const sealed = sealFoldState(vault.keys.foldKey, state, thief.random)
    await retire()
    const opened = foldStateOf((await vaultOf(server)).keys, sealed)
    const folded = [-1, 0].map(step => isFolded(opened, { stream: hex(1, 8), sequence: eraStart(1) + step }))
    expect(folded).toEqual([true, false])
  })
})

describe("a retired machine's version that turns up late", () => {
  /** Only `helper` has it, and shows it once the history has been written afresh. */
  async function planted(changes) {
    const home = await withVersions()
    const { cast, server, thief, vault, retire } = home
    await cast.join('helper')
    await cast.off('A B C')
    const newest = vault.versions[1]
    const note = { ...newest.note, sequence: eraStart(1) - 1, parents: [tagOf(newest)], ...changes(thief) }
    const placement = await choosePlacement(thief, {}, 100)
    async function* entries() {
      yield { path: '', type: 'file', mode: 0o600, mtimeMs: null, content: [sampleBytes(100)] }
    }
    const source = { name: 'photos', vault: note, size: 100, entries: entries() }
    const { entry } = await storeObject({ ...thief, now: () => 1 }, placement, source)
    await cast.off('helper')
    await cast.on('A B C')
    await retire()
    await cast.on('helper')
    await currentVaults(server.operations.lasting)
    return { ...home, key: entry.manifest.header.value, id: formatContentId(entry.note.id) }
  }

  it.each([{}, { parents: undefined }])('stays out of the history on one word alone (%o)', async fields => {
    const { server, ids, id } = await planted(() => fields)
    await server.releaseVault('photos')
    expect(await idsOn(server)).toEqual(ids)
    expect(await server.get('photos:')).toMatchObject({ id: ids[1], warnings: [expect.stringContaining(id)] })
    expect((await server.status({ ask: true })).problems.join()).toContain(id)
    await server.remove(id)
    expect((await server.get('photos:')).warnings).toBeUndefined()
  })

  it.each([{}, { sequence: eraStart(2) - 1 }])('does not pass for mine once it is recoded (%o)', async fields => {
    const { server, ids, key } = await planted(() => fields)
    const context = startRound(server.operations.lasting)
    if (await recode(context, await context.catalogue.summary(key)))
      await deleteObject(context, await context.catalogue.get(key), { widened: true })
    expect(await idsOn(server)).toEqual(ids)
  })

  it('joins the history if several members have had it all along', async () => {
    const { cast, server, laptop, folder, ids, retire } = await withVersions('laptop')
    await server.versions('photos')
    await cast.off('server')
    folder.change({ day: 'wednesday' })
    const { id } = await laptop.backup(folder.path)
    await cast.off('laptop A B C')
    await cast.on('server')
    await retire()
    await commit(cast.peer('server').operations.lasting, await vaultOf(cast.peer('server')))
    expect(await idsOn(cast.peer('server'))).toEqual(ids)
    await cast.on('A B C')
    expect(await idsOn(cast.peer('server'))).toEqual([...ids, id])
  })

  it('is no stray if it was listed in time, whether or not the new history could name it', async () => {
    const { server, thief, ids, vault, lockOut } = await withVersions('laptop')
    await commit(thief, vault, saying([tagOf(vault.versions[0])], { removedAt: 1 }))
    await server.vaults()
    await lockOut()
    const context = server.operations.lasting
    await renewVaults(context)
    const [renewed] = await currentVaults(context)
    const forgetful = { ...renewed.chronicle, history: { versions: new Map() } }
    expect(isStray(context, forgetful, renewed.versionObjects.get(vault.versions[0].locator))).toBe(false)
    expect(await idsOn(server)).toEqual(ids)
  })

  it('does not take the name of a vault for another', async () => {
    const { server, ids } = await planted(({ keys, random }) => ({ id: keys.newVaultId(random) }))
    expect(await idsOn(server)).toEqual(ids)
  })
})

describe('after a retirement', () => {
  it('a link is revoked, and the retired machine can neither point nor outbid the next', async () => {
    const { cast, server, thief, ids, vault, retire } = await withVersions()
    const old = await server.link('photos')
    const address = { owner: thief.me.member, slot: vault.keys.linkSlot }
    const { sealed } = server.operations.lasting.links.get(address).value
    expect((await retire()).warnings).toEqual([expect.stringContaining('weft vault link')])
    await expect(cast.peer('A').get(old.link)).rejects.toThrow(/revoked/)

    const { link } = await server.link('photos')
    const terms = { v: 1, ...address, generation: 2 ** 48 - 1, sequence: HUGE, at: 1, sealed }
    await cast.peer('A').operations.lasting.links.offer(linkFormat.sign(terms, thief.keys.member).bytes)
    expect((await cast.peer('A').get(link)).id).toBe(ids[1])
  })

  it('made-up vaults vanish', async () => {
    const { server, thief, vault, retire } = await withVersions()
    const id = thief.keys.newVaultId(thief.random)
    await commit(thief, { id, keys: thief.vaults.keysOf(id) }, { settings: { ...vault.settings, name: 'made-up' } })
    expect(await server.vaults()).toHaveLength(2)
    await retire()
    expect(await server.vaults()).toMatchObject([{ name: 'photos' }])
  })

  it("a flood of heads and links makes way, and none of the machine's is taken", async () => {
    const { cast, server, thief, lockOut } = await twoMachines('A')
    const [honest, { roster }] = [server.operations.lasting, cast.peer('A').parts.network]
    const { member } = thief.me
    const nowhere = { table: () => ({ entries: () => [], put: async () => {}, delete: async () => {} }) }
    const heads = await HeadBook.open(nowhere, nowhere, { roster, member: 'another', now: Date.now })
    const links = await LinkBook.open(nowhere, roster)
    const linkBy = ({ keys }, slot, sequence = 1) =>
      linkFormat.sign({ v: 1, owner: member, slot: hex(slot), generation: 1, sequence, at: 1 }, keys.member)
    for (let i = 0; i < HEADS_PER_MEMBER; i++) await heads.add(headBy(thief, hex(i)))
    for (let i = 0; i < LINKS_PER_MEMBER; i++) await links.add(linkBy(thief, i))
    async function areTaken() {
      await heads.offer(headBy(honest, hex(9999)).bytes)
      await links.offer(linkBy(honest, 9999).bytes)
      return [heads.of(member).has(hex(9999)), links.get({ owner: member, slot: hex(9999) }) !== undefined]
    }
    expect(await areTaken()).toEqual([false, false])

    await lockOut()
    expect(await areTaken()).toEqual([true, true])
    expect(heads.of(member).size).toBe(HEADS_PER_MEMBER)
    await heads.offer(headBy(thief, hex(0), { sequence: 99 }).bytes)
    await links.offer(linkBy(thief, 0, 99).bytes)
    expect(heads.of(member).get(hex(0))[0].value.sequence).toBe(1)
    expect(links.get({ owner: member, slot: hex(0) }).value.sequence).toBe(1)
  })

  it('the pages with which the machine took up room go with the next prune', async () => {
    const { server, thief, vault, retire } = await withVersions()
    const page = { note: { v: 1, id: vault.id, kind: 'history' }, size: 100, content: sampleBytes(100) }
    const { object } = await storeVaultObject(thief, await choosePlacement(thief, {}, 100), page)
    await retire()
    await server.prune('photos')
    const { objects } = await listBin(server.operations.lasting)
    expect(objects.map(({ locator }) => locator)).toContain(object.locator)
  })

  it("a bucket keeps the machine's writes, and goes on past its nonsense and its highest number", async () => {
    const { cast, s3, owner } = await bucketAmong()
    const [{ name }] = await owner.vaults()
    await s3.put(`${name}/before`, 'one')
    await cast.join('laptop', { ...IDLE, as: 'owner' })
    const thief = cast.peer('laptop').operations.lasting
    const [vault] = await currentVaults(thief)
    async function journal(stream, sequence, content) {
      const note = { v: 1, id: vault.id, kind: 'journal', stream: hex(stream, 8), sequence }
      await storeVaultObject(thief, await choosePlacement(thief, {}, 100), { note, size: content.length, content })
    }
    const changes = [{ op: 'put', key: 'theirs', at: 1, spans: [], facts: { etag: md5(''), headers: '' } }]
    await journal(
      1,
      eraStart(1) - 1,
      sealJournal(vault.keys.journalKey, [], { changes, packs: new Map() }, thief.random)
    )
    await journal(2, eraStart(1) - 2, sampleBytes(100))

    await cast.off('laptop')
    await cast.retire('owner', 'laptop')
    await s3.put(`${name}/after`, 'two')
    const expected = { before: digest('one'), after: digest('two'), theirs: digest('') }
    expect(await asRead(owner, `${name}:`)).toEqual(expected)
    await s3.put(`${name}/later`, 'three')
    expect(await asRead(owner, `${name}:`)).toEqual({ ...expected, later: digest('three') })
  })
})
