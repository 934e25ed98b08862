import { rmSync, statSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { honestManifestBytes } from '../../../../node/holder/disk/manifest-size.ts'
import { range } from '../../../../protocols/coding/subsets.ts'
import { MAX_FORMER_KEEPERS, MAX_KEEPERS } from '../../../../protocols/format/grant.ts'
import {
  encodeManifest,
  manifestDigest,
  parseManifest,
  withKeepers,
  withPairs,
  withRecord
} from '../../../../protocols/format/manifest.ts'
import { recordFormat } from '../../../../protocols/format/slot-record.ts'
import { sampleBytes, shareFiles } from '../../../support/data.ts'
import { catalogueEntryOf, sharesAt } from '../../../support/objects.ts'
import { startSwarm } from '../../../support/swarm.ts'
import {
  fileOf,
  freshKey,
  HOLDER,
  holdingsOf,
  OWNER,
  ownerAndHolder,
  padded,
  pairs,
  piecesOf,
  restartHolder,
  statesOf,
  storeObject,
  tell,
  upload
} from './lone-holder.ts'
import { empty } from './machines.ts'

const BLOCK = 4096
const QUOTA = 100_000
const settings = { capacity: '200KB' }

const ownerKey = swarm => swarm.peer(OWNER).parts.context.keys.member
const counted = async swarm => (await swarm.peer(HOLDER).status()).usedBytes
const onDisk = swarm =>
  shareFiles(swarm.repo(HOLDER)).reduce((sum, path) => sum + Math.ceil(statSync(path).size / BLOCK) * BLOCK, 0)

function repaired(swarm, manifest) {
  const { value } = manifest.records[0]
  return withRecord(manifest, recordFormat.sign({ ...value, generation: value.generation + 1 }, ownerKey(swarm)))
}

const offer = async (swarm, manifest) =>
  parseManifest((await tell(swarm, { manifest: encodeManifest(manifest) })).manifest)
const isTaken = async (swarm, manifest) => manifestDigest(await offer(swarm, manifest)) === manifestDigest(manifest)

describe('manifest files', () => {
  it('count against the quota when they come all at once, after a restart, and until their objects go', async () => {
    const swarm = await ownerAndHolder({ settings })
    const objects = []
    for (const _ of range(4)) objects.push(await storeObject(swarm, 1))
    const taken = await Promise.all(objects.map(({ manifest }) => isTaken(swarm, padded(swarm, manifest))))

    expect(taken.filter(Boolean)).toHaveLength(1)
    expect(await counted(swarm)).toBe(onDisk(swarm))
    await restartHolder(swarm)
    expect(await counted(swarm)).toBe(onDisk(swarm))
    await expect(storeObject(swarm, QUOTA / 2)).rejects.toMatchObject({ code: 'no-space' })

    const large = objects[taken.indexOf(true)]
    rmSync(shareFiles(swarm.repo(HOLDER)).find(path => path.includes(large.key.locator) && path.endsWith('.share')))
    expect(await statesOf(swarm, [large])).toEqual(['lost'])
    expect(await counted(swarm)).toBe(3 * BLOCK)
  })

  it('count against the capacity, whatever the quota', async () => {
    const swarm = await ownerAndHolder({ settings: { capacity: '50KB', quota: '1GB' } })
    expect(await isTaken(swarm, padded(swarm, (await storeObject(swarm, 1)).manifest))).toBe(false)
    expect(onDisk(swarm)).toBe(BLOCK)
  })

  it('count again in a share that comes with a shorter manifest than it will carry', async () => {
    const swarm = await ownerAndHolder({ settings })
    const { id, manifest } = await storeObject(swarm, 1)
    const pieces = await piecesOf(swarm, sharesAt(swarm.peer(HOLDER), id)[0])
    expect(await isTaken(swarm, padded(swarm, manifest))).toBe(true)

    await expect(upload(swarm, repaired(swarm, manifest), pieces)).rejects.toMatchObject({ reason: 'over-quota' })
    expect(onDisk(swarm)).toBeLessThanOrEqual(QUOTA)
  })
})

describe('a full holder', () => {
  it('takes no padding, yet learns of repairs, keepers and deletions', async () => {
    const swarm = await ownerAndHolder({ settings: { capacity: 3 * BLOCK, quota: '100%' } })
    const objects = [await storeObject(swarm, 1), await storeObject(swarm, 1), await storeObject(swarm, 1)]
    await expect(storeObject(swarm, 1)).rejects.toMatchObject({ code: 'no-space' })
    for (const { manifest } of objects) expect(await isTaken(swarm, padded(swarm, manifest))).toBe(false)
    expect(onDisk(swarm)).toBe(3 * BLOCK)

    let { manifest } = objects[0]
    for (const _ of range(1 + MAX_FORMER_KEEPERS / MAX_KEEPERS)) {
      manifest = withKeepers(
        repaired(swarm, manifest),
        range(MAX_KEEPERS).map(freshKey),
        ownerKey(swarm),
        range(MAX_KEEPERS).map(() => ({ sealed: new Uint8Array(124), chosen: true }))
      )
      expect(await isTaken(swarm, manifest)).toBe(true)
    }
    expect(await counted(swarm)).toBe(onDisk(swarm))

    const news = repaired(swarm, objects[1].manifest)
    const withPadding = range(8).reduce(each => withPairs(each, pairs(32), ownerKey(swarm)), news)
    expect(manifestDigest(await offer(swarm, withPadding))).toBe(manifestDigest(news))

    for (const { id } of objects) expect(await swarm.peer(OWNER).remove(id)).toMatchObject({ pending: [] })
    await empty(swarm, objects)
    expect([fileOf(swarm, objects[0]), await counted(swarm)]).toEqual([undefined, 0])
    expect(await holdingsOf(swarm).tombstone(objects[0].key)).toBeDefined()
  })

  it('has room, under secrecy, for every member to have been offered a slot', async () => {
    const swarm = await startSwarm({ peers: 4 })
    const { id } = await swarm.peer(OWNER).put(sampleBytes(1000), { code: 'mbr', n: 4, k: 2, d: 3, secrecy: 1 })
    const { manifest } = await catalogueEntryOf(swarm.peer(OWNER), id)
    const paired = pairs(200).reduce((each, pair) => withPairs(each, [pair], ownerKey(swarm)), manifest)
    const { length } = encodeManifest(withKeepers(paired, [freshKey()], ownerKey(swarm)))

    const shares = sharesAt(swarm.peer(HOLDER), id)
    expect(length).toBeLessThanOrEqual(honestManifestBytes(manifest, shares, 200))
    expect(length).toBeGreaterThan(honestManifestBytes(manifest, shares, 100))
  })
})
