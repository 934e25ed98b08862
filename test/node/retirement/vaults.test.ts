import { describe, expect, it } from 'vitest'
import { LINKS_PER_MEMBER } from '../../../node/swarm/services/links.ts'
import { currentVaults } from '../../../node/vaults/state/current.ts'
import { commit } from '../../../node/vaults/write/commit.ts'
import { cidOf } from '../../../protocols/format/content-id.ts'
import { eraOf, eraStart } from '../../../protocols/format/warrant.ts'
import { foldStateOf, isFolded, NOTHING_FOLDED, sealFoldState } from '../../../protocols/vault/fold-state.ts'
import { headFormat } from '../../../protocols/vault/head.ts'
import { factsOf, mergeHistories, saying, tagOf } from '../../../protocols/vault/history.ts'
import { linkFormat } from '../../../protocols/vault/link.ts'
import { HEADS_PER_MEMBER } from '../../../protocols/wire/heads.ts'
import { IDLE } from '../../support/cast.ts'
import { digest, sampleBytes } from '../../support/data.ts'
import { filesOf } from '../../support/history.ts'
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

    expect((await retire()).warnings).toEqual([expect.stringContaining('weft vault release photos')])
    expect(await server.schedule('photos')).toMatchObject({ path: folder.path, keep: { keepDaily: 7 } })
    await server.takeVault('photos')
    expect(await server.prune('photos', { keepLast: 1 })).toMatchObject({ removed: [], warnings: [/retired/] })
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

    await retire()
    folder.change({ will: real })
    await server.takeVault('photos')
    const { id } = await server.backup(folder.path, { yes: true })
    expect(await asRead(server, id)).toEqual(onDisk(folder.path))
    const packs = (await vaultOf(server)).packs.values()
    expect([...packs].some(({ writer }) => writer === server.id)).toBe(isForged)
    expect(await idsOn(server)).toContain(theirs.id)
  })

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

describe('after a retirement', () => {
  it('a link is revoked, and the retired machine can neither point nor outbid the next', async () => {
    const { cast, server, thief, ids, vault, retire } = await withVersions()
    const old = await server.link('photos')
    const address = { owner: thief.me.member, slot: vault.keys.linkSlot }
    const { sealed } = server.operations.lasting.links.get(address).value
    expect((await retire()).warnings).toEqual([expect.stringContaining('weft vault link photos')])
    await expect(cast.peer('A').get(old.link)).rejects.toThrow(/revoked/)

    const { link } = await server.link('photos')
    const terms = { v: 1, ...address, generation: 2 ** 48 - 1, sequence: HUGE, at: 1, sealed }
    await cast.peer('A').operations.lasting.links.offer(linkFormat.sign(terms, thief.keys.member).bytes)
    expect((await cast.peer('A').get(link)).id).toBe(ids[1])
  })

  it('floods of heads and links make way, and made-up vaults vanish', async () => {
    const { cast, server, thief, vault, retire } = await withVersions()
    const madeUp = thief.keys.newVaultId(thief.random)
    const id = typeof madeUp === 'string' ? madeUp : Buffer.from(madeUp).toString('hex')
    await commit(thief, { id, keys: thief.vaults.keysOf(id) }, { settings: { ...vault.settings, name: 'made-up' } })
    expect(await server.vaults()).toHaveLength(2)
    const { heads, links } = cast.peer('A').operations.lasting
    for (let i = 0; i < HEADS_PER_MEMBER; i++) await heads.add(headBy(thief, hex(i)))
    const linkAt = slot => ({ v: 1, owner: thief.me.member, slot: hex(slot), generation: 1, sequence: 1, at: 1 })
    for (let i = 0; i < LINKS_PER_MEMBER; i++) await links.add(linkFormat.sign(linkAt(i), thief.keys.member))

    await retire()
    await server.backup(folderOf({ a: 'text' }, 'letters').path)
    await server.link('letters')
    const vaults = await currentVaults(server.operations.lasting)
    expect(vaults.map(({ name }) => name)).toEqual(['letters', 'photos'])
    expect(heads.of(thief.me.member).has(vaults[0].id)).toBe(true)
    expect(links.get({ owner: thief.me.member, slot: vaults[0].keys.linkSlot })).toBeDefined()
    await heads.offer(headBy(thief, hex(0), { sequence: 99 }).bytes)
    expect(heads.of(thief.me.member).get(hex(0))[0].value.sequence).toBe(1)
  })
})
