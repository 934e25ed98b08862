import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { range } from '../../../../protocols/coding/subsets.ts'
import { encodeManifest, epochOf, withKeepers } from '../../../../protocols/format/manifest.ts'
import { MiB, shareFiles } from '../../../support/data.ts'
import {
  fileOf,
  freshKey,
  HOLDER,
  holdingsOf,
  outcomeOf,
  OWNER,
  ownerAndHolder,
  problemsOf,
  restartHolder,
  storeObject,
  tell
} from './lone-holder.ts'
import { empty } from './machines.ts'
import { fewNames, noFolderSync, refusing, shortNames, smallFiles } from './odd-disks.ts'

const folderOf = swarm => join(swarm.repo(HOLDER), 'shares')
const isFlat = path => basename(dirname(path)) === 'shares'

/** Takes an object from `put` to `rm`, by way of a newer manifest, a restart and damage. Returns its share's path. */
async function liveOneLife(swarm) {
  const owner = swarm.peer(OWNER)
  const object = await storeObject(swarm)
  const path = fileOf(swarm, object)
  let { manifest } = object
  for (const _ of range(2)) {
    manifest = withKeepers(manifest, [freshKey()], owner.parts.context.keys.member)
    await tell(swarm, { manifest: encodeManifest(manifest) })
  }
  const { usedBytes } = await swarm.peer(HOLDER).status()
  await restartHolder(swarm)
  expect(await swarm.peer(HOLDER).status()).toMatchObject({ usedBytes, problems: [] })
  expect(epochOf(await holdingsOf(swarm).manifest(object.key))).toBe(2)
  expect(await (await owner.get(object.id)).bytes()).toEqual(object.bytes)

  writeFileSync(path, readFileSync(path).fill(0, 500, 520))
  expect(await outcomeOf(swarm, object)).toBe('lost')
  expect(await owner.remove(object.id)).toMatchObject({ pending: [] })
  expect(fileOf(swarm, object)).toBeUndefined()
  expect(await empty(swarm, [object])).toBeGreaterThan(0)
  return path
}

describe('a share folder works', () => {
  it('with flat names and no other subfolder, on an ordinary disk', async () => {
    const swarm = await ownerAndHolder()
    expect(isFlat(await liveOneLife(swarm))).toBe(true)
    expect(readdirSync(folderOf(swarm)).sort()).toEqual(['WEFT-SHARES.txt', 'incoming'])
  })

  it('where names are short, and when it is moved from there to an ordinary disk', async () => {
    const swarm = await ownerAndHolder({ disk: shortNames(143) })
    expect(isFlat(await liveOneLife(swarm))).toBe(false)

    const before = await storeObject(swarm)
    await restartHolder(swarm, { disk: undefined })
    const after = await storeObject(swarm)
    expect([before, after].map(object => isFlat(fileOf(swarm, object)))).toEqual([false, true])
    expect([await outcomeOf(swarm, before), await outcomeOf(swarm, after)]).toEqual(['ok', 'ok'])
  })

  it('where a folder takes only so many names', async () => {
    const swarm = await ownerAndHolder({ disk: fewNames(1010) })
    for (const i of range(1005)) writeFileSync(join(folderOf(swarm), `${i}.txt`), '')
    await restartHolder(swarm)
    const objects = []
    for (const _ of range(4)) objects.push(await storeObject(swarm))

    expect(objects.map(object => isFlat(fileOf(swarm, object)))).toEqual([true, true, false, false])
    expect(isFlat(await liveOneLife(swarm))).toBe(false)
    for (const object of objects) expect(await outcomeOf(swarm, object)).toBe('ok')
  })

  it('where folders cannot be synced', async () => {
    await liveOneLife(await ownerAndHolder({ disk: noFolderSync('EINVAL'), newDisk: true }))
  })
})

describe('the status says why shares are refused', () => {
  it('where files must be small, and no more is offered than fits in one', async () => {
    const swarm = await ownerAndHolder({ disk: smallFiles(MiB) })
    await expect(storeObject(swarm, 2 * MiB)).rejects.toMatchObject({ code: 'no-space' })
    expect(await problemsOf(swarm)).toEqual([expect.stringMatching(/takes no file over 1(\.\d+)? MB/)])
    expect(await swarm.peer(HOLDER).parts.holder.space.freeFor(freshKey())).toMatchObject({ freeBytes: MiB })
    expect(await outcomeOf(swarm, await storeObject(swarm, MiB / 2))).toBe('ok')
  })

  it('from the start, where the system says that the disk is FAT', async () => {
    const disk = plain => ({ ...plain, statfs: async path => ({ ...(await plain.statfs(path)), type: 0x4d44 }) })
    expect(await problemsOf(await ownerAndHolder({ disk }))).toEqual([expect.stringContaining('no file over 4.')])
  })

  it('where a folder sync fails, which is not the same as there being none', async () => {
    const swarm = await ownerAndHolder({ disk: noFolderSync('EIO') })
    await expect(storeObject(swarm)).rejects.toMatchObject({ code: 'holder-failed' })
    expect(await problemsOf(swarm)).toEqual([expect.stringContaining('failed: EIO')])
    expect(shareFiles(swarm.repo(HOLDER))).toEqual([])
  })

  it('where the disk has become read-only, and its shares are still served', async () => {
    const swarm = await ownerAndHolder()
    const object = await storeObject(swarm)
    let readOnly = true
    const writes = (method, flags) => ['rm', 'rename'].includes(method) || (method === 'open' && flags !== 'r')
    await restartHolder(swarm, { disk: refusing((method, _, flags) => readOnly && writes(method, flags) && 'EROFS') })
    expect(await problemsOf(swarm)).toEqual([expect.stringContaining('failed: EROFS')])
    expect(await outcomeOf(swarm, object)).toBe('ok')

    readOnly = false
    await storeObject(swarm)
    expect(await problemsOf(swarm)).toEqual([])
  })
})
