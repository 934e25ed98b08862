// The objects that this peer keeps for others. Their keys are sealed to its member in their grants, so any of that
// member's machines can take them up, from the holders alone.
import pMap from 'p-map'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import { openAsKeeper } from '../../../protocols/format/keeper-seal.ts'
import { parseManifest, type Manifest } from '../../../protocols/format/manifest.ts'
import { MAX_KEPT_PER_OWNER } from '../../../protocols/wire/keep.ts'
import { MINUTE_MS } from '../../base/units.ts'
import { within } from '../../base/waiting.ts'
import { tellNews } from '../../swarm/services/exchange.ts'
import { compareInventory, MAX_EXTRA_ROWS } from '../../swarm/services/inventory.ts'
import type { MemberContext } from './context.ts'
import { byHolder } from './summary.ts'

const PEERS_AT_ONCE = 8
const OBJECTS_AT_ONCE = 4
/** No holder keeps a pass waiting for longer. What is left is fetched in the next. */
const LISTING_MS = 2 * MINUTE_MS
/** Rows of one holder that come to nothing. */
const MOST_PASSED_OVER = 200_000

type Base = Omit<MemberContext, 'signal'>

export function keepsFor({ me, config, network, standingOf }: Base, owner: string): boolean {
  return (
    config().keepForOthers && owner !== me.member && network.roster.isMember(owner) && standingOf(owner) !== 'banned'
  )
}

/** The members of whom this peer keeps at least one object. It reads only memory. */
export async function membersKeptFor(context: Base): Promise<string[]> {
  const owners = new Set((await context.catalogue.summaries()).map(({ owner }) => owner))
  return [...owners].filter(owner => keepsFor(context, owner))
}

/** Lists an object whose manifest has been checked. Says whether its grant has the keys for this member. */
export async function takeUp({ catalogue, me, keys, now }: Base, manifest: Manifest): Promise<boolean> {
  const opened = keys.keepingSecrets.map(secret => openAsKeeper(manifest, me.member, secret)).find(Boolean)
  if (opened !== undefined) await catalogue.add({ manifest, ...opened, auditedAt: Math.floor(now()) })
  return opened !== undefined
}

/** `kept` has the locators that are listed, by owner. Rejects unless the holder answers in full. */
async function takeUpFrom(
  context: MemberContext,
  peer: string,
  expected: readonly ObjectKey[],
  kept: Map<string, Set<string>>
): Promise<void> {
  const { transport, signal } = context
  async function fetch({ locator, owner }: ObjectKey): Promise<void> {
    if (!keepsFor(context, owner)) return
    const theirs = kept.get(owner) ?? new Set()
    kept.set(owner, theirs)
    if (theirs.has(locator) || theirs.size >= MAX_KEPT_PER_OWNER) return
    const answer = await tellNews(transport, peer, { locator, owner }, signal)
    if (answer === undefined) throw new Error('the peer stopped answering')
    const manifest = answer.manifest && parseManifest(answer.manifest)
    if (manifest === undefined || objectName(manifest.header.value) !== objectName({ locator, owner })) return
    if (await takeUp(context, manifest)) theirs.add(locator)
  }

  let rows = expected.map(({ locator, owner }) => ({ locator, owner }))
  while (rows.length < expected.length + MOST_PASSED_OVER) {
    const { extra } = await compareInventory(context, peer, 'sealed', rows, MAX_EXTRA_ROWS)
    await pMap(extra, fetch, { concurrency: OBJECTS_AT_ONCE, signal })
    if (extra.length < MAX_EXTRA_ROWS) return
    rows = [...rows, ...extra]
  }
}

/** Adds to the catalogue what `peers` hold and this member is to keep. Returns the peers that answered in full. */
export async function recoverKept(
  context: MemberContext,
  peers: readonly string[] = [context.me.peer, ...context.network.mesh.online()]
): Promise<string[]> {
  const { catalogue, me, config } = context
  if (me.role === 'reader' || !config().keepForOthers || peers.length === 0) return []
  const summaries = (await catalogue.summaries()).filter(({ owner }) => owner !== me.member)
  const kept = new Map<string, Set<string>>()
  for (const { owner, locator } of summaries) kept.set(owner, (kept.get(owner) ?? new Set<string>()).add(locator))
  const held = byHolder(summaries)
  const answered = await pMap(
    peers,
    peer =>
      within(LISTING_MS, context.signal, signal =>
        takeUpFrom({ ...context, signal }, peer, held.get(peer) ?? [], kept)
      ).then(
        () => [peer],
        () => []
      ),
    { concurrency: PEERS_AT_ONCE }
  )
  context.signal.throwIfAborted()
  return answered.flat()
}
