import { describe, expect, it } from 'vitest'
import { DAY_MS } from '../../../../node/base/units.ts'
import { encodeManifest } from '../../../../protocols/format/manifest.ts'
import { tellNews } from '../../../../node/swarm/services/exchange.ts'
import { sampleBytes } from '../../../support/data.ts'
import { filesOf, Household } from '../../../support/history.ts'
import { locatorOf } from '../../../support/objects.ts'
import { asRead, onDisk } from '../../../support/vaults.ts'

const bytes = sampleBytes(50_000)
const kindsIn = async peer => (await peer.bin()).items.map(({ kind, name }) => `${kind} ${name}`)
const tell = (from, to, news) => tellNews(from.parts.context.transport, to, news, AbortSignal.timeout(60_000))

describe('an object in the bin', () => {
  it('does not read, and comes back under its ID, as often as it is removed', async () => {
    const { me, cast } = await Household.start('A B C')
    const { id } = await me.put(bytes, { name: 'letter' })
    for (let round = 0; round < 2; round++) {
      await me.remove(id)
      await expect(cast.peer('A').get(id)).rejects.toMatchObject({ code: 'not-found' })
      const { items, bytes: taken } = await me.bin()
      expect(items).toMatchObject([{ id, kind: 'object', name: 'letter', by: expect.any(String) }])
      expect([items[0].until - items[0].removedAt, taken > bytes.length]).toEqual([30 * DAY_MS, true])

      expect(await me.undoRemovals({ items: ['letter'] })).toMatchObject({ restored: [id], waiting: [] })
      await cast.expectToRead('A', id, bytes)
      expect(await me.list()).toMatchObject([{ id, health: 'healthy' }])
      expect(await me.bin()).toMatchObject({ items: [], bytes: 0 })
    }
  })

  it('is not removed again by its old tombstone, from a holder that was off or a member that kept it', async () => {
    const { me, cast } = await Household.start('A B C')
    const { id } = await me.put(bytes)
    await me.remove(id)
    const tombstone = await me.parts.context.catalogue.buried.get(`${locatorOf(id)}-${me.parts.context.me.member}`)
    await cast.off('C')
    await me.undoRemovals({ items: [id] })
    await cast.on('C')
    for (const name of ['A', 'B']) await tell(cast.peer('C'), cast.id(name), { tombstone })

    await cast.expectToRead('C', id, bytes)
    await cast.reconcile()
    expect(await me.list()).toMatchObject([{ id, health: 'healthy' }])
    expect(cast.holders(id)).toBe('A B C')
  })

  it('is not brought back by an earlier revival', async () => {
    const { me, cast } = await Household.start('A B C')
    const { id } = await me.put(bytes)
    await me.remove(id)
    await me.undoRemovals({ items: [id] })
    const { manifest } = await me.parts.context.catalogue.under(locatorOf(id), me.parts.context.me.member)
    await me.remove(id)
    for (const name of ['A', 'B', 'C'])
      await tell(cast.peer('A'), cast.id(name), { manifest: encodeManifest(manifest) })
    expect(cast.holders(id)).toBe('')
  })

  it('is listed again by my other machine and by its keeper', async () => {
    const home = await Household.start('A B C')
    const desk = await home.join('desk', { as: 'me' })
    const { id } = await home.me.put(bytes)
    await desk.list()
    await home.me.remove(id)
    await home.cast.peer('A').parts.chores.keep.run()
    expect([await desk.list(), (await home.cast.peer('A').keepers()).keeping]).toEqual([[], []])

    await home.me.undoRemovals({ since: 0 })
    expect(await desk.list()).toMatchObject([{ id, health: 'healthy' }])
    expect((await home.cast.peer('A').audit(id)).objects).toHaveLength(1)
  })

  it('comes back after it was recoded and its first copy has gone', async () => {
    const home = await Household.start('A B')
    const { me, cast } = home
    const { id } = await me.put(bytes)
    for (const name of ['C', 'D', 'E', 'F']) await home.join(name)
    await expect
      .poll(async () => {
        home.pass(2)
        await me.parts.chores.keep.run()
        return cast.holders(id)
      })
      .toBe('')
    await me.emptyBin({ key: cast.keyOf('me') })
    await me.remove(id)
    await expect(cast.peer('A').get(id)).rejects.toMatchObject({ code: 'not-found' })

    expect(await me.undoRemovals({ items: [id] })).toMatchObject({ restored: [id] })
    await me.parts.chores.keep.run()
    await cast.expectToRead('A', id, bytes)
    await me.remove(id)
    await expect(cast.peer('A').get(id)).rejects.toMatchObject({ code: 'not-found' })
  })

  it('is gone for good once the bin is emptied, which takes the key and spares what is younger', async () => {
    const home = await Household.start('A B C')
    const { me, cast } = home
    const sheet = await cast.saveKey('me')
    const [old, young] = [await me.put(bytes, { name: 'old' }), await me.put(sampleBytes(900), { name: 'young' })]
    await me.remove(old.id)
    for (const name of ['A', 'B', 'C']) await cast.peer(name).parts.chores.bin.run()
    home.pass(0.4)
    await me.remove(young.id)
    await expect(me.emptyBin()).rejects.toMatchObject({ code: 'bad-key' })

    expect((await me.emptyBin({ key: sheet, olderThan: 0.2 * DAY_MS })).freedBytes).toBeGreaterThan(bytes.length)
    expect(await kindsIn(me)).toEqual(['object young'])
    await expect(me.undoRemovals({ items: [young.id, old.id] })).rejects.toMatchObject({ code: 'not-found' })
    expect(await kindsIn(me)).toEqual(['object young'])
  })
})

describe('a vault', () => {
  async function threeVersions() {
    const home = await Household.start('A B C', { files: filesOf(4) })
    const versions = []
    for (let day = 0; day < 3; day++) {
      home.folder.change({ notes: sampleBytes(300_000, `day ${day}`) })
      versions.push({ id: (await home.backUp()).id, tree: onDisk(home.folder.path) })
    }
    return { home, me: home.me, versions }
  }

  it('gets a pruned version back with its packs, and holds it against the rule', async () => {
    const { home, me, versions } = await threeVersions()
    await me.prune('photos', { keepLast: 1, includeHeld: true })
    expect(await kindsIn(me)).toEqual(['version photos', 'version photos'])

    expect(await me.undoRemovals({ items: [versions[0].id] })).toMatchObject({ restored: [versions[0].id] })
    expect(await asRead(home.cast.peer('A'), versions[0].id)).toEqual(versions[0].tree)
    expect(await me.prune('photos', { keepLast: 1 })).toMatchObject({ removed: [], held: [versions[0].id] })
    expect(await asRead(me, 'photos:')).toEqual(versions[2].tree)
    expect(await home.problems()).toBe('')
    expect((await me.prune('photos', { keepLast: 1, includeHeld: true })).removed).toContain(versions[0].id)
    expect(await home.ids()).not.toContain(versions[0].id)
  })

  it('comes back whole on a recovered machine, with no upload, and its ended share only by name', async () => {
    const { home, me, versions } = await threeVersions()
    const share = await me.share('photos:0.jpg')
    await me.remove(share.id)
    await me.removeVault('photos')
    await home.cast.off('me')
    const spare = await home.join('spare', { as: 'me', settings: { holding: false } })
    expect((await kindsIn(spare)).sort()).toEqual(['share 0.jpg', 'vault photos'])

    const before = spare.parts.network.gate.traffic.bytesOut
    const ids = versions.map(({ id }) => id)
    expect(await spare.undoRemovals({ by: me.id })).toMatchObject({ restored: ids, leftShares: [share.id] })
    expect(spare.parts.network.gate.traffic.bytesOut - before).toBeLessThan(300_000)
    expect(await spare.versions('photos')).toMatchObject(ids.map(id => ({ id, health: 'healthy', held: null })))
    for (const { id, tree } of versions) expect(await asRead(home.cast.peer('A'), id)).toEqual(tree)
    await expect(spare.get(share.id)).rejects.toMatchObject({ code: 'not-found' })
    expect(await spare.undoRemovals({ items: ['0.jpg'] })).toMatchObject({ restored: [share.id] })

    await home.cast.on('me')
    expect(await home.ids()).toEqual(ids)
    expect(await home.backUp()).toMatchObject({ id: ids[2], changed: false })
  })
})
