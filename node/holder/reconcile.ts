import pMap from 'p-map'
import { objectName, type ObjectKey } from '../../protocols/format/header.ts'
import { manifestDigest, shareNameOf, type Manifest } from '../../protocols/format/manifest.ts'
import { Chore } from '../base/chore.ts'
import { HOUR_MS } from '../base/units.ts'
import { askPresence, exchange } from '../swarm/services/exchange.ts'
import type { Mesh } from '../swarm/connections/connections.ts'
import type { HolderContext } from './handlers/holder-context.ts'
import { sparesToKeep } from './handlers/spares.ts'
import type { InventoryList } from './inventory-list.ts'
import { compareInventory } from '../swarm/services/inventory.ts'
import type { InventoryRow } from '../../protocols/wire/inventory.ts'
import type { ShareInfo } from './disk/share-store.ts'
import { startRound, type Round } from '../swarm/streams/transport.ts'

const SWEEP_MS = 6 * HOUR_MS
const FELLOWS_AT_ONCE = 4
/** The keeper spreads its own news first; this only makes sure. */
const SETTLE_MS = 1000
const RETRY_MS = 60_000

type Pass = Round & HolderContext

/** The superseded shares that need not stay as spares. */
async function dispensable(context: HolderContext, manifest: Manifest): Promise<ShareInfo[]> {
  const superseded = context.holdings.supersededIn(manifest)
  const kept = await sparesToKeep(context, manifest)
  return superseded.filter(info => !kept.includes(info))
}

/** Whether the slot's holder says that it has the new share, under this very manifest. */
async function hasSuccessor({ transport, signal }: Pass, manifest: Manifest, { slot }: ShareInfo): Promise<boolean> {
  const successor = manifest.records.at(slot)?.value.peer
  if (successor === undefined) return true
  const answer = (await askPresence(transport, successor, [shareNameOf(manifest, slot)], signal)).at(0)
  return answer?.state === 'ok' && answer.digest === manifestDigest(manifest)
}

/**
 * Swaps news of one object with its holders. A superseded share goes to the bin only when most of the holders have
 * the record that replaces it, and its successor is in place. Says whether nothing is left to do.
 */
async function settle(context: Pass, key: ObjectKey): Promise<boolean> {
  const { holdings, log } = context
  const known = await holdings.manifest(key)
  if (known === undefined) return true
  const { manifest, agreed, tombstone } = await exchange(context, context.roster, known)
  // The manifest comes first, since its revival may outrank the tombstone.
  if (tombstone === undefined || manifest.revival !== undefined) await holdings.learn(manifest)
  if (tombstone !== undefined && (await holdings.bury(tombstone))) return true
  // Members are counted, not slots, which a dishonest keeper could all sign over to itself.
  const members = new Set([...agreed].map(peer => context.roster.peer(peer)?.member))
  if (2 * members.size <= manifest.header.value.allocation.length) return false

  for (const info of await dispensable(context, manifest)) {
    if (!(await hasSuccessor(context, manifest, info))) continue
    // The owner may have confirmed it, or retired a machine, while the successor's holder took its time.
    const retirements = context.roster.retirementsOf(key.owner).length
    if (!(await dispensable(context, manifest)).includes(info)) continue
    if (context.roster.retirementsOf(key.owner).length !== retirements) return false
    // A newer grant can make this share the slot's own again, and its successor the one to go.
    if (!(await holdings.binIfCurrent(info, manifest))) return false
    log.info({ locator: info.locator, slot: info.slot }, 'binned a share that has been rebuilt elsewhere')
  }
  return (await dispensable(context, manifest)).length === 0
}

/** Those of `rows` on which a fellow holder has other news. Rejects unless it answers in full. */
async function disputedWith(context: Pass, peer: string, rows: readonly InventoryRow[]): Promise<InventoryRow[]> {
  const { transport, signal } = context
  const { changed } = await compareInventory(context, peer, 'holds', rows)
  const asked = rows.filter(row => changed.has(objectName(row)))
  const names = asked.map(({ locator, owner }) => ({ locator, owner }))
  const answers = await askPresence(transport, peer, names, signal)
  if (answers.length < names.length) throw new Error('the peer stopped answering')
  return asked.filter(({ digest }, i) => answers[i].state === 'deleted' || (answers[i].digest ?? digest) !== digest)
}

async function sparesThatMayGo(context: HolderContext): Promise<ObjectKey[]> {
  const keys = []
  for (const info of context.holdings.spares()) {
    const manifest = await context.holdings.manifest(info)
    if (manifest !== undefined && (await dispensable(context, manifest)).includes(info)) keys.push(info)
  }
  return keys
}

/** Keeps this holder in step with its fellows, so that it needs no owner to learn of deletions and repairs. */
export function reconciler(context: HolderContext, inventory: InventoryList, mesh: Mesh): Chore {
  const unsettled = new Map<string, ObjectKey>()
  const add = ({ locator, owner }: ObjectKey): void => {
    unsettled.set(objectName({ locator, owner }), { locator, owner })
  }
  /** The fellows that this sweep has yet to hear. Each is asked as soon as it can be. */
  let unheard = new Set<string>()
  let sweptAt = -Infinity

  async function sweep(pass: Pass): Promise<void> {
    const isDue = performance.now() - sweptAt >= SWEEP_MS
    if (isDue || [...unheard].some(peer => !pass.silent.has(peer))) {
      const fellows = await inventory.withFellows()
      unheard = new Set([...fellows.keys()].filter(peer => isDue || unheard.has(peer)))
      if (isDue) sweptAt = performance.now()
      async function hear(peer: string): Promise<void> {
        for (const key of await disputedWith(pass, peer, fellows.get(peer) ?? [])) add(key)
        unheard.delete(peer)
      }
      const reachable = [...unheard].filter(peer => !pass.silent.has(peer))
      await pMap(reachable, peer => hear(peer).catch(() => pass.silent.add(peer)), { concurrency: FELLOWS_AT_ONCE })
    }
    if (isDue || !context.config().holding) for (const key of await sparesThatMayGo(context)) add(key)
  }

  const chore = new Chore(
    'reconcile',
    () => (unsettled.size > 0 ? RETRY_MS : SWEEP_MS),
    context.log,
    async signal => {
      const pass = startRound({ ...context, signal }, mesh.absent())
      if ((await context.holdings.store.problem()) !== undefined) return
      await sweep(pass)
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
    if (context.holdings.supersededIn(manifest).length > 0) settleSoon(manifest.header.value)
  })
  // If its keeper dies now, this peer is the only one that knows of a rebuilt share.
  context.holdings.on('stored', (info, generation) => {
    if (generation > 0) settleSoon(info)
  })
  mesh.on('connected', peer => {
    if (mesh.online().length <= 1) sweptAt = -Infinity
    if (unsettled.size > 0 || sweptAt === -Infinity || unheard.has(peer)) chore.soon(SETTLE_MS)
  })
  return chore
}
