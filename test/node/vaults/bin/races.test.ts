import { describe, expect, it } from 'vitest'
import { saying, tagOf } from '../../../../protocols/vault/history.ts'
import { sweep } from '../../../../node/vaults/prune/sweep.ts'
import { commit } from '../../../../node/vaults/write/commit.ts'
import { STORE } from '../../../../protocols/wire/store.ts'
import { IDLE } from '../../../support/cast.ts'
import { sampleBytes } from '../../../support/data.ts'
import { overriding } from '../../../support/overriding.ts'
import {
  asRead,
  binPacks,
  emptyAll,
  folderOf,
  objectsIn,
  onDisk,
  ownerAmong,
  vaultOf
} from '../../../support/vaults.ts'

const content = seed => sampleBytes(200_000, seed)
const EVERYTHING = { keepLast: 1, includeHeld: true }

describe('a writer, when another machine prunes in the middle of its backup,', () => {
  async function race(afterPrune) {
    const { cast, owner } = await ownerAmong('A B C')
    const { path, change } = folderOf({ file: content('old') })
    await owner.backup(path)
    await cast.join('laptop', { ...IDLE, as: 'owner' })
    const laptop = cast.peer('laptop')
    let interfered
    async function interfere() {
      await laptop.takeVault('photos')
      await laptop.backup(folderOf({ file: 'laptop' }).path, { yes: true })
      expect((await laptop.prune('photos', EVERYTHING)).freedBytes).toBeGreaterThan(200_000)
      await afterPrune(laptop)
      await cast.off('laptop')
    }
    await cast.off('owner')
    await cast.on('owner', {
      transport: plain =>
        overriding(plain, {
          open: async (peer, protocol, signal) => {
            if (protocol === STORE) await (interfered ??= interfere())
            return await plain.open(peer, protocol, signal)
          }
        })
    })
    change({ more: 'more' })
    const { id, storedBytes } = await cast.peer('owner').backup(path)
    await cast.off('owner')
    expect(await asRead(cast.peer('A'), id)).toEqual(onDisk(path))
    return storedBytes
  }

  it('revives what that took', async () => {
    expect(await race(() => {})).toBeLessThan(100_000)
  })

  it('stores it again if the bin has been emptied', async () => {
    expect(await race(emptyAll)).toBeGreaterThan(200_000)
  })
})

describe('a pruner, when another machine comes to need a pack just before its tombstone,', () => {
  /** The laptop read the old version before that was removed, and stores a version with its pack after the comparison. */
  async function race(afterTombstone) {
    const { cast, owner } = await ownerAmong('A B C')
    const folder = folderOf({ file: content('old') })
    await owner.backup(folder.path)
    const [reached, released] = [Promise.withResolvers(), Promise.withResolvers()]
    let isArmed = false
    await cast.join('laptop', {
      ...IDLE,
      as: 'owner',
      transport: plain =>
        overriding(plain, {
          open: async (peer, protocol, signal) => {
            if (protocol === STORE && isArmed) await Promise.all([reached.resolve(0), released.promise])
            return await plain.open(peer, protocol, signal)
          }
        })
    })
    await cast.peer('laptop').takeVault('photos')
    const theirs = folderOf({ file: content('old'), more: 'more' })
    isArmed = true
    const backup = cast.peer('laptop').backup(theirs.path, { yes: true })
    await reached.promise

    const [pack] = (await vaultOf(owner)).packs.values()
    await owner.takeVault('photos')
    folder.change({ file: 'new' })
    await owner.backup(folder.path, { yes: true })
    const { catalogue } = owner.parts.context
    const [update, bury] = [catalogue.update.bind(catalogue), catalogue.bury.bind(catalogue)]
    catalogue.update = async (key, ...rest) => {
      if (key.locator === pack.locator && rest[1] && cast.isOn('laptop')) {
        released.resolve(0)
        await backup.then(() => cast.off('laptop'))
      }
      return await update(key, ...rest)
    }
    catalogue.bury = tombstone =>
      bury(tombstone).then(() => tombstone.value.locator === pack.locator && afterTombstone())
    const pruned = await owner.prune('photos', EVERYTHING).catch(error => error)
    Object.assign(catalogue, { update, bury })
    const read = async () => asRead(cast.peer('A'), (await backup).id)
    return { cast, pruned, read, tree: onDisk(theirs.path) }
  }

  it('revives it', async () => {
    const { pruned, read, tree } = await race(() => {})
    expect(pruned.freedBytes).toBeLessThan(100_000)
    expect(await read()).toEqual(tree)
  })

  it('revives it at its next start, if it is killed first', async () => {
    const { cast, read, tree } = await race(() => Promise.reject(new Error('killed')))
    await expect(read()).rejects.toThrow()
    await cast.off('owner').then(() => cast.on('owner'))
    await cast.peer('owner').parts.chores.sweep.run()
    expect(await read()).toEqual(tree)
  })
})

it('a writer revives a pack whose tombstone only a member without shares has heard of', async () => {
  const { cast, owner } = await ownerAmong('A B C')
  await cast.join('witness', IDLE)
  const { path, change } = folderOf({ file: content('old') })
  await owner.backup(path)
  await cast.join('laptop', { ...IDLE, as: 'owner' })
  await cast.peer('laptop').list()
  await cast.off('A B C owner')
  await binPacks(cast.peer('laptop'))
  await cast.off('laptop').then(() => cast.on('A B C owner'))

  change({ more: 'more' })
  const { id } = await cast.peer('owner').backup(path)
  await cast.off('owner').then(() => cast.on('laptop'))
  await cast.peer('laptop').parts.chores.retryDeletions.run()
  expect(await asRead(cast.peer('A'), id)).toEqual(onDisk(path))
})

it('a history that calls a version removed, or its vault ended, has nothing binned', async () => {
  const { cast, owner } = await ownerAmong('A B C')
  const { path, change } = folderOf({ file: content('old') })
  const [old, tree] = [await owner.backup(path), onDisk(path)]
  change({ file: content('new') })
  await owner.backup(path)
  const [context, vault] = [owner.operations.lasting, await vaultOf(owner)]

  await commit(context, vault, saying([tagOf(vault.versions[0])], { removedAt: 1 }))
  expect(await owner.prune('photos')).toMatchObject({ freedBytes: 0 })
  const settings = { ...vault.settings, sequence: vault.settings.sequence + 1, ended: true }
  await commit(context, vault, { ...saying(vault.versions.map(tagOf), { removedAt: 1 }), settings })
  expect(await sweep(context, vault.id)).toMatchObject({ freedBytes: 0 })
  expect(objectsIn(cast)).toBe(4)
  expect(await asRead(cast.peer('A'), old.id)).toEqual(tree)
})
