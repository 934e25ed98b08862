import { describe, expect, it } from 'vitest'
import { tellNews } from '../../../node/swarm/exchange.ts'
import { ask, converse } from '../../../node/swarm/transport.ts'
import { count } from '../../../protocols/format/cbor.ts'
import { encodeManifest, manifestDigest, withKeepers } from '../../../protocols/format/manifest.ts'
import { tombstoneFormat } from '../../../protocols/format/tombstone.ts'
import { done } from '../../../protocols/wire/protocol.ts'
import { STORE, storeRequest, storeStep } from '../../../protocols/wire/store.ts'
import { Database } from '../../../node/repo/database.ts'
import { silentLog } from '../../../node/base/environment.ts'
import { repoPaths } from '../../../node/repo/paths.ts'
import { sampleBytes, scratch, shareFiles } from '../../support/data.ts'
import { listingOf, sharesAt } from '../../support/objects.ts'
import { Power } from '../../support/power.ts'
import { startSwarm, until } from '../../support/swarm.ts'

const [OWNER, HOLDER] = [0, 1]
const never = new AbortController().signal

/** An owner that holds nothing and mends nothing, and the one holder of its objects. */
async function ownerAndHolder () {
  const swarm = await startSwarm({ peers: 1, transient: true, settings: { holding: false } })
  await swarm.add({ power: true, transient: false, settings: {} })
  await until(() => swarm.peer(OWNER).parts.network.mesh.online().length === 1)
  return swarm
}

const holdingsOf = swarm => swarm.peer(HOLDER).parts.holder.holdings
const tell = (swarm, news) => tellNews(swarm.peer(OWNER).parts.context.transport, swarm.ids[HOLDER], news, never)

async function piecesOf (swarm, info) {
  const share = await holdingsOf(swarm).store.open(info)
  expect(share, 'a listed share opens').toBeDefined()
  const fragments = [...Array(share.layout.code.spec.alpha).keys()]
  const pieces = []
  for (let segment = 0; segment < share.layout.segments; segment++) {
    pieces.push(Buffer.concat(await share.readFragments(segment, fragments)))
  }
  await share.close()
  return pieces
}

let objects = 0

async function storeObject (swarm) {
  const bytes = sampleBytes(2000, `object ${objects++}`)
  const { id } = await swarm.peer(OWNER).put(bytes)
  const { manifest } = await listingOf(swarm.peer(OWNER), id)
  return { id, bytes, manifest, key: manifest.header.value }
}

/**
 * Cuts the holder's power at each step of `act` in turn, and lastly just after its answer.
 * `check` runs on the restarted holder, and is told whether it had answered.
 */
async function cutAtEveryStep (swarm, seed, { prepare, act, check }) {
  for (let step = 1, finished = false; !finished; step++) {
    const subject = await prepare()
    swarm.cutPowerAt(HOLDER, step, seed && `${seed} ${step}`)
    const acknowledged = await act(subject)
    finished = swarm.hasPower(HOLDER)
    if (finished) expect({ acknowledged, wasCutBefore: step > 1 }).toEqual({ acknowledged: true, wasCutBefore: true })
    await swarm.cutPower(HOLDER, seed && `${seed} ${step}`)
    await swarm.start(HOLDER)
    await until(() => swarm.peer(OWNER).parts.network.mesh.online().length === 1)
    await check(subject, acknowledged)
  }
}

describe.each([
  ['all that was not synced', undefined],
  ['some of what was not synced', 'some']
])('a holder that loses %s in a power cut', (_, seed) => {
  it('keeps a share whose commit it acknowledged, and never has half of one', async () => {
    const swarm = await ownerAndHolder()
    const { id, manifest } = await storeObject(swarm)
    const pieces = await piecesOf(swarm, sharesAt(swarm.peer(HOLDER), id)[0])
    const { alpha } = manifest.header.value.shape.code
    const upload = async channel => {
      await ask(channel, storeRequest, { alpha, expectedBytes: 0 }, done)
      for (const piece of pieces) await channel.sendBulk(piece)
      await ask(channel, storeStep, { step: 'commit', slot: 0, manifest: encodeManifest(manifest) }, done)
    }
    const { transport } = swarm.peer(OWNER).parts.context

    await cutAtEveryStep(swarm, seed, {
      async prepare () {
        for (const info of sharesAt(swarm.peer(HOLDER), id)) await holdingsOf(swarm).drop(info)
      },
      act: () => converse(transport, swarm.ids[HOLDER], STORE, never, upload).then(() => true, () => false),
      async check (_, acknowledged) {
        const shares = sharesAt(swarm.peer(HOLDER), id)
        if (acknowledged) expect(shares).toHaveLength(1)
        for (const info of shares) expect(await piecesOf(swarm, info)).toEqual(pieces)
        expect(shareFiles(swarm.repo(HOLDER))).toHaveLength(shares.length)
      }
    })
  })

  it('keeps a manifest that it acknowledged, and otherwise the one before', async () => {
    const swarm = await ownerAndHolder()
    const { key } = await storeObject(swarm)
    const { member } = swarm.peer(OWNER).parts.context.keys
    const held = async () => await holdingsOf(swarm).manifest(key)
    const withNewKeeper = manifest => withKeepers(manifest, [sampleBytes(32, `${objects++}`).toString('hex')], member)
    await tell(swarm, { manifest: encodeManifest(withNewKeeper(await held())) })

    await cutAtEveryStep(swarm, seed, {
      prepare: async () => ({ before: await held(), after: withNewKeeper(await held()) }),
      act: async ({ after }) => await tell(swarm, { manifest: encodeManifest(after) }) !== undefined,
      async check ({ before, after }, acknowledged) {
        expect((acknowledged ? [after] : [before, after]).map(manifestDigest)).toContain(manifestDigest(await held()))
      }
    })
  })

  it('brings back nothing whose deletion it acknowledged, and keeps the other objects', async () => {
    const swarm = await ownerAndHolder()
    const kept = await storeObject(swarm)
    const { member } = swarm.peer(OWNER).parts.context.keys

    await cutAtEveryStep(swarm, seed, {
      async prepare () {
        const { key, manifest } = await storeObject(swarm)
        await tell(swarm, { manifest: encodeManifest(withKeepers(manifest, ['ab'.repeat(32)], member)) })
        return { key, tombstone: tombstoneFormat.sign({ v: 1, locator: key.locator, owner: key.owner }, member) }
      },
      act: async ({ tombstone }) => await tell(swarm, { tombstone }) !== undefined,
      async check ({ key, tombstone }, acknowledged) {
        if (!acknowledged) await tell(swarm, { tombstone })
        expect(shareFiles(swarm.repo(HOLDER)).filter(path => path.includes(key.locator))).toEqual([])
        expect(await holdingsOf(swarm).tombstone(key)).toBeDefined()
      }
    })
    expect(await (await swarm.peer(OWNER).get(kept.id)).bytes()).toEqual(kept.bytes)
  })
})

describe('a table in a power cut', () => {
  it.each(['put', 'delete'])('keeps a durable %s and all before it, and loses what came after', async last => {
    const repo = scratch()
    const power = new Power(repo, () => {})
    const open = () => Database.open(repoPaths(repo).database, silentLog, power.supply({}).database)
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
