import { WeftError } from '../../protocols/errors.ts'
import { accessOf, formatContentId, parseContentId } from '../../protocols/format/content-id.ts'
import { objectName, type ObjectKey } from '../../protocols/format/header.ts'
import { holdersOf } from '../../protocols/format/manifest.ts'
import { tombstoneFormat, type Tombstone } from '../../protocols/format/tombstone.ts'
import { ignore } from '../base/environment.ts'
import { DAY_MS } from '../base/units.ts'
import type { Removal } from '../contract/results.ts'
import { tellNews } from '../swarm/exchange.ts'
import type { Deletion } from './catalogue.ts'
import type { Context } from './context.ts'
import { findById } from './lookup.ts'

/** After this long, a holder that is still away is left to hear of a deletion from its fellows. */
const RETRY_MS = 365 * DAY_MS

/** Returns the peers that have still not heard. */
async function tell ({ transport, signal }: Context, tombstone: Tombstone, peers: readonly string[]): Promise<string[]> {
  const answers = await Promise.all(peers.map(async peer => await tellNews(transport, peer, { tombstone }, signal)))
  return peers.filter((_, i) => answers[i] === undefined)
}

async function note ({ catalogue }: Context, deletion: Deletion): Promise<void> {
  const name = objectName(deletion.tombstone.value)
  await (deletion.peers.length === 0 ? catalogue.deletions.delete(name) : catalogue.deletions.put(name, deletion, true))
}

/** Drops an object from the catalogue and tells `peers`, now or when they return. Returns those not reached. */
export async function spreadDeletion (context: Context, tombstone: Tombstone, peers: readonly string[]): Promise<string[]> {
  const deletion = { tombstone, peers: [...new Set(peers)], since: context.now() }
  // With a full disk this cannot be noted until the shares here are gone.
  await note(context, deletion).catch(ignore)
  const bury = async (): Promise<void> => { await context.catalogue.buried.put(objectName(tombstone.value), tombstone) }
  await bury().catch(ignore)
  const pending = await tell(context, tombstone, deletion.peers)
  await bury()
  await context.catalogue.forget(tombstone.value)
  await note(context, { ...deletion, peers: pending })
  return pending
}

export async function deleteObject (context: Context, { locator, owner }: ObjectKey, peers: readonly string[]): Promise<string[]> {
  return await spreadDeletion(context, tombstoneFormat.sign({ v: 1, locator, owner }, context.keys.member), peers)
}

export async function remove (context: Context, text: string): Promise<Removal> {
  const id = parseContentId(text)
  const listing = await context.catalogue.get({ locator: accessOf(id).locator, owner: context.me.member })
  const lookup = await findById(context, id)
  const manifest = await lookup.answered().catch((error: unknown) => {
    if (listing === undefined || context.signal.aborted) throw error
    return listing.manifest
  })
  if (manifest.header.value.owner !== context.me.member) throw new WeftError('not-allowed', 'Only its owner can delete an object, and another member stored this one.')
  const peers = [...holdersOf(manifest), ...holdersOf(listing?.manifest ?? manifest), ...lookup.peersWithShares, ...listing?.unaware ?? []]
  const pending = await deleteObject(context, manifest.header.value, peers)
  context.emit({ type: 'removed', id: formatContentId(id) })
  return { id: formatContentId(id), pending }
}

/** Tells the holders that are back of what was deleted while they were away. */
export async function retryDeletions (context: Context): Promise<void> {
  const reachable = new Set([context.me.peer, ...context.network.mesh.online()])
  for await (const [, deletion] of context.catalogue.deletions.entries()) {
    await context.catalogue.forget(deletion.tombstone.value)
    const asked = deletion.peers.filter(peer => reachable.has(peer))
    for (const peer of await tell(context, deletion.tombstone, asked)) reachable.delete(peer)
    context.signal.throwIfAborted()
    const peers = context.now() - deletion.since > RETRY_MS ? [] : deletion.peers.filter(peer => !reachable.has(peer))
    if (peers.length < deletion.peers.length) await note(context, { ...deletion, peers })
  }
}
