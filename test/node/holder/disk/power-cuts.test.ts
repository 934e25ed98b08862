import { describe, expect, it } from 'vitest'
import { silentLog } from '../../../../node/base/environment.ts'
import { readSettings, writeSettings } from '../../../../node/repo/config.ts'
import { Database } from '../../../../node/repo/database.ts'
import { repoPaths } from '../../../../node/repo/paths.ts'
import { count } from '../../../../protocols/format/cbor.ts'
import { encodeManifest, manifestDigest, withKeepers } from '../../../../protocols/format/manifest.ts'
import { tombstoneFormat } from '../../../../protocols/format/tombstone.ts'
import { scratch, shareFiles } from '../../../support/data.ts'
import { sharesAt } from '../../../support/objects.ts'
import { Power } from '../../../support/power.ts'
import { withStorage } from '../../../support/storage.ts'
import {
  freshKey,
  HOLDER,
  holdingsOf,
  OWNER,
  ownerAndHolder,
  piecesOf,
  restartHolder,
  storeObject,
  tell,
  upload
} from './lone-holder.ts'
import { push, revived, stateOf, tombstoneFor } from './machines.ts'
import { shortNames } from './odd-disks.ts'

/**
 * Cuts the holder's power at each step of `act` in turn, and lastly just after its answer.
 * `check` runs on the restarted holder, and is told whether it had answered.
 */
async function cutAtEveryStep(swarm, seed, { prepare, act, check }) {
  for (let step = 1, finished = false; !finished; step++) {
    const subject = await prepare()
    swarm.cutPowerAt(HOLDER, step, seed && `${seed} ${step}`)
    const acknowledged = await act(subject)
    finished = swarm.hasPower(HOLDER)
    if (finished) expect({ acknowledged, wasCutBefore: step > 1 }).toEqual({ acknowledged: true, wasCutBefore: true })
    await swarm.cutPower(HOLDER, seed && `${seed} ${step}`)
    await restartHolder(swarm)
    await check(subject, acknowledged)
  }
}

describe.each([
  ['all that was not synced', undefined, undefined],
  ['some of what was not synced, in subfolders,', 'some', shortNames(120)]
])('a holder that loses %s in a power cut', (_, seed, disk) => {
  it('keeps a share whose commit it acknowledged, and never has half of one', async () => {
    const swarm = await ownerAndHolder({ power: true, disk })
    const { id, manifest } = await storeObject(swarm)
    const pieces = await piecesOf(swarm, sharesAt(swarm.peer(HOLDER), id)[0])

    await cutAtEveryStep(swarm, seed, {
      async prepare() {
        for (const info of sharesAt(swarm.peer(HOLDER), id)) await holdingsOf(swarm).drop(info)
      },
      act: () =>
        upload(swarm, manifest, pieces).then(
          () => true,
          () => false
        ),
      async check(_, acknowledged) {
        const shares = sharesAt(swarm.peer(HOLDER), id)
        if (acknowledged) expect(shares).toHaveLength(1)
        for (const info of shares) expect(await piecesOf(swarm, info)).toEqual(pieces)
        expect(shareFiles(swarm.repo(HOLDER))).toHaveLength(shares.length)
      }
    })
  })

  it('keeps a manifest that it acknowledged, and otherwise the one before', async () => {
    const swarm = await ownerAndHolder({ power: true, disk })
    const { key } = await storeObject(swarm)
    const { member } = swarm.peer(OWNER).parts.context.keys
    const held = async () => await holdingsOf(swarm).manifest(key)
    const withNewKeeper = manifest => withKeepers(manifest, [freshKey()], member)
    await tell(swarm, { manifest: encodeManifest(withNewKeeper(await held())) })

    await cutAtEveryStep(swarm, seed, {
      prepare: async () => ({ before: await held(), after: withNewKeeper(await held()) }),
      act: async ({ after }) => (await tell(swarm, { manifest: encodeManifest(after) })) !== undefined,
      async check({ before, after }, acknowledged) {
        expect((acknowledged ? [after] : [before, after]).map(manifestDigest)).toContain(manifestDigest(await held()))
      }
    })
  })

  it('brings back nothing whose deletion it acknowledged, and keeps the other objects', async () => {
    const swarm = await ownerAndHolder({ power: true, disk })
    const kept = await storeObject(swarm)
    const { member } = swarm.peer(OWNER).parts.context.keys

    await cutAtEveryStep(swarm, seed, {
      async prepare() {
        const { key, manifest } = await storeObject(swarm)
        await tell(swarm, { manifest: encodeManifest(withKeepers(manifest, [freshKey()], member)) })
        return { key, tombstone: tombstoneFormat.sign({ v: 1, locator: key.locator, owner: key.owner }, member) }
      },
      act: async ({ tombstone }) => (await tell(swarm, { tombstone })) !== undefined,
      async check({ key, tombstone }, acknowledged) {
        if (!acknowledged) await tell(swarm, { tombstone })
        expect(shareFiles(swarm.repo(HOLDER)).filter(path => path.includes(key.locator))).toEqual([])
        expect(holdingsOf(swarm).store.binnedOf(key)).toHaveLength(1)
        expect(await holdingsOf(swarm).tombstone(key)).toBeDefined()
      }
    })
    expect(await (await swarm.peer(OWNER).get(kept.id)).bytes()).toEqual(kept.bytes)
  })

  it('serves what it acknowledged to have revived, and otherwise revives it when it is told again', async () => {
    const swarm = await ownerAndHolder({ power: true, disk })
    const { member } = swarm.peer(OWNER).parts.context.keys

    await cutAtEveryStep(swarm, seed, {
      async prepare() {
        const object = await storeObject(swarm)
        await tell(swarm, { tombstone: tombstoneFor(object, member) })
        return object
      },
      act: async object => (await push(swarm, revived(object, member, 1))) !== undefined,
      async check(object, acknowledged) {
        if (!acknowledged) await push(swarm, revived(object, member, 1))
        expect([await stateOf(swarm, object), await holdingsOf(swarm).tombstone(object.key)]).toEqual([
          'served',
          undefined
        ])
        expect(await (await swarm.peer(OWNER).get(object.id)).bytes()).toEqual(object.bytes)
      }
    })
  })
})

it('keeps the first share of a new subfolder through a power cut', async () => {
  const swarm = await ownerAndHolder({ power: true, disk: shortNames(143) })
  const { id, bytes } = await storeObject(swarm)
  await swarm.cutPower(HOLDER)
  await restartHolder(swarm)

  expect(await (await swarm.peer(OWNER).get(id)).bytes()).toEqual(bytes)
})

it('loses neither the only share nor the settings, wherever the power is cut in `leave`', async () => {
  const swarm = await ownerAndHolder({ power: true, settings: { capacity: '7GB' } })
  await swarm.stop(OWNER)
  const owner = await swarm.start(OWNER, { transient: false })
  const paths = repoPaths(swarm.repo(HOLDER))
  const before = await readSettings(paths)
  const setHolding = async (who, holding) => {
    const { paths } = swarm.peer(who).parts
    await writeSettings(paths, { ...(await readSettings(paths)), holding })
    await swarm.peer(who).reload()
  }
  await restartHolder(swarm)
  const seen = new Set()

  await cutAtEveryStep(swarm, undefined, {
    async prepare() {
      await setHolding(OWNER, false)
      await setHolding(HOLDER, true)
      const object = await storeObject(swarm)
      await setHolding(OWNER, true)
      return object
    },
    act: () =>
      swarm
        .peer(HOLDER)
        .leave()
        .then(
          ({ remaining }) => remaining === 0,
          () => false
        ),
    async check({ id, bytes }, acknowledged) {
      const { holding, ...others } = await readSettings(paths)
      const isHere = sharesAt(swarm.peer(HOLDER), id).length > 0
      const state = `${holding ? 'holding' : 'leaving'}, ${isHere ? 'with' : 'without'} its share`
      seen.add(state)
      if (acknowledged) expect(state).toBe('leaving, without its share')
      expect(others).toEqual(before)
      expect(await (await owner.get(id)).bytes()).toEqual(bytes)

      if (!holding) expect(await swarm.peer(HOLDER).leave()).toMatchObject({ remaining: 0 })
      expect(await (await owner.get(id)).bytes()).toEqual(bytes)
      expect(await owner.remove(id)).toMatchObject({ pending: [] })
    }
  })
  expect([...seen]).toEqual(['holding, with its share', 'leaving, with its share', 'leaving, without its share'])
})

describe('a table in a power cut', () => {
  it.each(['put', 'delete'])('keeps a durable %s and all before it, and loses what came after', async last => {
    const repo = scratch()
    const power = new Power(repo, () => {})
    const open = () => Database.open(repoPaths(repo).database, silentLog, withStorage(power.supply({})))
    let database = await open()
    const table = database.table('rows', count)
    await table.put('early', 1)
    await table.put('last', 2)
    await (last === 'put' ? table.put('last', 3, true) : table.delete('last', true))
    await table.put('late', 4)
    await table.delete('early')
    power.cut()
    await expect(table.put('after', 5, true)).rejects.toThrow('the power is off')
    await database.close()
    await power.dropUnsynced()

    database = await open()
    const rows = {}
    for await (const [key, value] of database.table('rows', count).entries()) rows[key] = value
    await database.close()
    expect(rows).toEqual(last === 'put' ? { early: 1, last: 3 } : { early: 1 })
  })
})
