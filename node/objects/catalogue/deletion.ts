import { WeftError } from '../../../protocols/errors.ts'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import { turnAfter, type Revival, type Tombstone } from '../../../protocols/format/tombstone.ts'
import { eraOfSigner } from '../../../protocols/format/warrant.ts'
import { Chore } from '../../base/chore.ts'
import { ignore } from '../../base/environment.ts'
import { DAY_MS, MINUTE_MS } from '../../base/units.ts'
import { tellNews } from '../../swarm/services/exchange.ts'
import type { Deletion } from './catalogue.ts'
import type { CatalogueContext, MemberContext } from './context.ts'

/** After this long, a holder that is still away is left to hear of a deletion from its fellows. */
const RETRY_MS = 365 * DAY_MS

/** For a tombstone or a revival that is to outrank these. */
export function nextTurn(
  { keys }: Pick<MemberContext, 'keys'>,
  rivals: ReadonlyArray<Tombstone | Revival | undefined>
): number | undefined {
  const turn = turnAfter(rivals, eraOfSigner(keys.member))
  if (turn !== undefined) return turn || undefined
  throw new WeftError(
    'not-allowed',
    'Another of your machines has made a change to this object that this one cannot outrank.\nIf it is not in your hands, lock it out with `weft machine retire`, and try again.'
  )
}

/** Returns the peers that have still not heard. */
export async function tellTombstone(
  { transport, signal }: CatalogueContext,
  tombstone: Tombstone,
  peers: readonly string[]
): Promise<string[]> {
  const answers = await Promise.all(peers.map(async peer => await tellNews(transport, peer, { tombstone }, signal)))
  return peers.filter((_, i) => answers[i] === undefined)
}

async function note({ catalogue }: CatalogueContext, deletion: Deletion): Promise<void> {
  const name = objectName(deletion.tombstone.value)
  await (deletion.peers.length === 0 ? catalogue.deletions.delete(name) : catalogue.deletions.put(name, deletion, true))
}

/** Drops an object from the catalogue, and notes the holders that have yet to be told. */
export async function recordDeletion(
  context: CatalogueContext,
  tombstone: Tombstone,
  pending: string[]
): Promise<void> {
  await note(context, { tombstone, peers: pending, since: context.now() })
  await context.catalogue.bury(tombstone)
}

/** For a tombstone that is in the swarm already: tells `peers`, now or when they return. */
export async function spreadDeletion(
  context: CatalogueContext,
  tombstone: Tombstone,
  peers: readonly string[]
): Promise<void> {
  // With a full disk this cannot be noted until the shares here are gone.
  await context.catalogue.bury(tombstone).catch(ignore)
  await recordDeletion(context, tombstone, await tellTombstone(context, tombstone, [...new Set(peers)]))
}

/** For an object that is deleted already: tells those who have yet to hear, and returns those who still have not. */
export async function repeatDeletion(
  context: CatalogueContext,
  key: ObjectKey,
  alsoTell: readonly string[] = []
): Promise<string[]> {
  const { catalogue } = context
  const tombstone = await catalogue.buried.get(objectName(key))
  if (tombstone !== undefined)
    await spreadDeletion(context, tombstone, [...(await catalogue.stillToTell(key)), ...alsoTell])
  return await catalogue.stillToTell(key)
}

async function retryDeletions(context: CatalogueContext): Promise<void> {
  const reachable = new Set([context.me.peer, ...context.network.mesh.online()])
  for await (const [, deletion] of context.catalogue.deletions.entries()) {
    await context.catalogue.bury(deletion.tombstone)
    // Holders would refuse it. Those that still have the object list it, and it is settled then.
    if (context.network.roster.isByRetired(deletion.tombstone, deletion.tombstone.value.owner)) deletion.peers = []
    if (deletion.peers.length === 0 || !(await context.catalogue.isDeleted(deletion.tombstone.value))) {
      await note(context, { ...deletion, peers: [] })
      continue
    }
    const asked = deletion.peers.filter(peer => reachable.has(peer))
    for (const peer of await tellTombstone(context, deletion.tombstone, asked)) reachable.delete(peer)
    context.signal.throwIfAborted()
    const peers = context.now() - deletion.since > RETRY_MS ? [] : deletion.peers.filter(peer => !reachable.has(peer))
    if (peers.length < deletion.peers.length) await note(context, { ...deletion, peers })
  }
}

/** Tells the holders that are back of what was deleted while they were away. */
export function deletionRetrier(base: Omit<CatalogueContext, 'signal'>): Chore {
  const chore = new Chore(
    'deletions',
    () => 5 * MINUTE_MS,
    base.log,
    async signal => {
      await retryDeletions({ ...base, signal })
    }
  )
  base.network.mesh.on('connected', () => {
    chore.soon(500)
  })
  return chore
}
