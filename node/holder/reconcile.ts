import pMap from 'p-map'
import { objectName, type ObjectKey } from '../../protocols/format/header.ts'
import { manifestDigest, shareNameOf, type Manifest } from '../../protocols/format/manifest.ts'
import { Chore } from '../base/chore.ts'
import { HOUR_MS } from '../base/units.ts'
import { askPresence, exchange, presenceOf, showsNews } from '../swarm/services/exchange.ts'
import type { Mesh } from '../swarm/connections/mesh.ts'
import type { HolderContext } from './handlers/holder-context.ts'
import type { ShareInfo } from './disk/share-store.ts'
import { startRound, type Round } from '../swarm/streams/transport.ts'

const SWEEP_MS = 6 * HOUR_MS
const BATCH_OBJECTS = 256
/** The keeper spreads its own news first; this only makes sure. */
const SETTLE_MS = 1000
const RETRY_MS = 60_000

type Pass = Round & HolderContext

function supersededIn({ holdings }: HolderContext, manifest: Manifest): ShareInfo[] {
  return holdings
    .sharesOf(manifest.header.value)
    .filter(info => info.slot >= manifest.records.length || shareNameOf(manifest, info.slot).share !== info.share)
}

/** Whether the slot's holder says that it has the new share, under this very manifest. */
async function hasSuccessor({ transport, signal }: Pass, manifest: Manifest, { slot }: ShareInfo): Promise<boolean> {
  const successor = manifest.records.at(slot)?.value.peer
  if (successor === undefined) return true
  const answer = (await askPresence(transport, successor, [shareNameOf(manifest, slot)], signal)).at(0)
  return answer?.state === 'ok' && answer.digest === manifestDigest(manifest)
}

/**
 * Swaps news of one object with its holders. A superseded share goes only when most of the holders have
 * the record that replaces it, and its successor is in place. Says whether nothing is left to do.
 */
async function settle(context: Pass, key: ObjectKey): Promise<boolean> {
  const { holdings, log } = context
  const known = await holdings.manifest(key)
  if (known === undefined) return true
  const { manifest, agreed, tombstone } = await exchange(context, known)
  if (tombstone !== undefined) return await holdings.bury(tombstone).then(() => true)
  await holdings.learn(manifest)
  // Members are counted, not slots, which a dishonest keeper could all sign over to itself.
  const members = new Set([...agreed].map(peer => context.roster.peer(peer)?.member))
  if (2 * members.size <= manifest.header.value.allocation.length) return false

  for (const info of supersededIn(context, manifest)) {
    if (!(await hasSuccessor(context, manifest, info))) continue
    // A newer grant can make this share the slot's own again, and its successor the one to go.
    if (!(await holdings.dropIfCurrent(info, manifest))) return false
    log.info({ locator: info.locator, slot: info.slot }, 'dropped a share that has been rebuilt elsewhere')
  }
  return supersededIn(context, manifest).length === 0
}

/**
 * The objects on which some fellow holder has other news, that nobody could be asked about, or with a superseded share
 * here.
 */
async function* outOfStep(context: Pass): AsyncGenerator<ObjectKey> {
  const { holdings, me } = context
  const keys = [...new Map(holdings.store.all().map(info => [objectName(info), info])).values()]
  while (keys.length > 0) {
    const manifests = (
      await pMap(keys.splice(0, BATCH_OBJECTS), async key => await holdings.manifest(key), { concurrency: 4 })
    ).filter(each => each !== undefined)
    for (const [i, answers] of (await presenceOf(context, manifests)).entries()) {
      const fellows = answers.filter((_, slot) => manifests[i].records[slot].value.peer !== me.peer)
      const unheard = 2 * fellows.filter(answer => answer === undefined).length > fellows.length
      if (showsNews(manifests[i], fellows) || unheard || supersededIn(context, manifests[i]).length > 0)
        yield manifests[i].header.value
    }
  }
}

/** Keeps this holder in step with its fellows, so that it needs no owner to learn of deletions and repairs. */
export function reconciler(context: HolderContext, mesh: Mesh): Chore {
  const unsettled = new Map<string, ObjectKey>()
  const add = ({ locator, owner }: ObjectKey): void => {
    unsettled.set(objectName({ locator, owner }), { locator, owner })
  }
  let sweptAt = -Infinity

  const chore = new Chore(
    'reconcile',
    () => (unsettled.size > 0 ? RETRY_MS : SWEEP_MS),
    context.log,
    async signal => {
      const pass = startRound({ ...context, signal }, mesh.absent())
      if ((await context.holdings.store.problem()) !== undefined) return
      if (performance.now() - sweptAt >= SWEEP_MS) {
        for await (const key of outOfStep(pass)) add(key)
        sweptAt = performance.now()
      }
      await pMap(
        [...unsettled],
        async ([name, key]) => {
          unsettled.delete(name)
          if (!(await settle(pass, key).catch(() => false))) add(key)
        },
        { concurrency: 2, signal }
      )
    }
  )

  const settleSoon = (key: ObjectKey): void => {
    add(key)
    chore.soon(SETTLE_MS)
  }
  context.holdings.on('news', manifest => {
    if (supersededIn(context, manifest).length > 0) settleSoon(manifest.header.value)
  })
  // If its keeper dies now, this peer is the only one that knows of a rebuilt share.
  context.holdings.on('stored', (info, generation) => {
    if (generation > 0) settleSoon(info)
  })
  mesh.on('connected', () => {
    if (mesh.online().length <= 1) sweptAt = -Infinity
    if (unsettled.size > 0 || sweptAt === -Infinity) chore.soon(SETTLE_MS)
  })
  return chore
}
