import { expect } from 'vitest'
import { askPresence, tellNews } from '../../../../node/swarm/services/exchange.ts'
import { ask, converse } from '../../../../node/swarm/streams/transport.ts'
import { range } from '../../../../protocols/coding/subsets.ts'
import { grantFormat } from '../../../../protocols/format/grant.ts'
import { encodeManifest, shareNameOf } from '../../../../protocols/format/manifest.ts'
import { hashOf } from '../../../../protocols/format/signed.ts'
import { done } from '../../../../protocols/wire/protocol.ts'
import { STORE, storeRequest, storeStep } from '../../../../protocols/wire/store.ts'
import { sampleBytes, shareFiles } from '../../../support/data.ts'
import { catalogueEntryOf } from '../../../support/objects.ts'
import { startSwarm, until } from '../../../support/swarm.ts'

export const [OWNER, HOLDER] = [0, 1]
const never = new AbortController().signal
let drawn = 0

export const freshKey = () => sampleBytes(32, `key ${drawn++}`).toString('hex')
export const holdingsOf = swarm => swarm.peer(HOLDER).parts.holder.holdings
export const problemsOf = async swarm => (await swarm.peer(HOLDER).status()).problems
export const fileOf = (swarm, { key }) => shareFiles(swarm.repo(HOLDER)).find(path => path.includes(key.locator))
const transportOf = swarm => swarm.peer(OWNER).parts.context.transport
export const tell = (swarm, news) => tellNews(transportOf(swarm), swarm.ids[HOLDER], news, never)
const connected = swarm => until(() => swarm.peer(OWNER).parts.network.mesh.online().length === 1)

/** An owner that holds nothing and mends nothing, and the one holder of its objects, which has these options. */
export async function ownerAndHolder(options = {}) {
  const swarm = await startSwarm({ peers: 1, transient: true, settings: { holding: false } })
  await swarm.add({ transient: false, settings: {}, ...options })
  await connected(swarm)
  return swarm
}

export async function restartHolder(swarm, options = {}) {
  await swarm.stop(HOLDER)
  await swarm.start(HOLDER, options)
  await connected(swarm)
}

export async function storeObject(swarm, size = 2000) {
  const bytes = sampleBytes(size, freshKey())
  const { id } = await swarm.peer(OWNER).put(bytes)
  const { manifest } = await catalogueEntryOf(swarm.peer(OWNER), id)
  return { id, bytes, manifest, key: manifest.header.value }
}

export const pairs = count => range(count).map(() => ({ member: freshKey(), slot: 0 }))

/** Valid, and 50 KB longer. */
export function padded(swarm, manifest) {
  const terms = { header: hashOf(manifest.header), epoch: 1, keepers: [], former: [], standing: [] }
  return {
    ...manifest,
    grant: grantFormat.sign({ v: 1, ...terms, paired: pairs(1024) }, swarm.peer(OWNER).parts.context.keys.member)
  }
}

/** What the holder says of each object's share; none of them if it will not answer. */
export async function statesOf(swarm, objects) {
  const names = objects.map(({ manifest }) => shareNameOf(manifest, 0))
  return (await askPresence(transportOf(swarm), swarm.ids[HOLDER], names, never)).map(({ state }) => state)
}

export async function outcomeOf(swarm, { id }) {
  return (await swarm.peer(OWNER).audit(id)).objects[0].slots[0].outcome
}

export async function piecesOf(swarm, info) {
  const share = await holdingsOf(swarm).store.open(info)
  expect(share, 'a listed share opens').toBeDefined()
  const pieces = []
  for (const segment of range(share.layout.segments)) {
    pieces.push(Buffer.concat(await share.readFragments(segment, range(share.layout.code.spec.alpha))))
  }
  await share.close()
  return pieces
}

/** Resolves when the holder has acknowledged the pieces as the share of slot 0. */
export async function upload(swarm, manifest, pieces, isRepair = false) {
  await converse(transportOf(swarm), swarm.ids[HOLDER], STORE, never, async channel => {
    await ask(
      channel,
      storeRequest,
      {
        alpha: manifest.header.value.shape.code.alpha,
        expectedBytes: 0,
        manifest: isRepair ? encodeManifest(manifest) : undefined
      },
      done
    )
    for (const piece of pieces) await channel.sendBulk(piece)
    await ask(channel, storeStep, { step: 'commit', slot: 0, manifest: encodeManifest(manifest) }, done)
  })
}
