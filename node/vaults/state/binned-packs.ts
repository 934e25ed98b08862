// How a writer and a pruner keep out of each other's way, even if both believe that they are the only peer.
//
// A pruner gives the peers a pack's tombstone, and then asks them for their versions. A writer gives them its version, or a
// head that names it, and then asks them for tombstones. So wherever both have been, one sees the other, and revives the
// pack. If they have met nowhere, the pack waits in the bin until a machine of the owner has heard of both.
import pMap from 'p-map'
import { accessOf } from '../../../protocols/format/content-id.ts'
import type { PackRow } from '../../../protocols/vault/version.ts'
import { ignore } from '../../base/environment.ts'
import { reviveKeys } from '../../objects/bin/revive.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import { gatherEvidence } from '../../objects/catalogue/evidence.ts'
import { recoverCatalogue } from '../../objects/catalogue/recover.ts'
import { HolderAnswers } from '../../objects/read/holder-answers.ts'
import { askPresence } from '../../swarm/services/exchange.ts'
import { startRound } from '../../swarm/streams/transport.ts'
import { wasRemoved } from './adopt.ts'

const PEERS_AT_ONCE = 16

function peersOnline({ me, network }: MemberContext): string[] {
  return [me.peer, ...network.mesh.online()]
}

/** Asks every peer online, since the only ones that know may hold no share. A tombstone counts once it has been shown. */
export async function learnTombstones(context: MemberContext, locators: readonly string[]): Promise<void> {
  const { catalogue, transport, signal, me } = context
  const copies = []
  for (const locator of locators)
    copies.push(...((await catalogue.object({ locator, owner: me.member }))?.copies ?? []))
  if (copies.length === 0) return
  const names = copies.map(({ locator, owner }) => ({ locator, owner }))
  const answers = await pMap(peersOnline(context), peer => askPresence(transport, peer, names, signal), {
    concurrency: PEERS_AT_ONCE
  })
  signal.throwIfAborted()
  const entries = []
  for (const [i, name] of names.entries())
    if (answers.some(some => some.at(i)?.state === 'deleted')) entries.push(await catalogue.get(name))
  const suspects = entries.filter(entry => entry !== undefined)
  await gatherEvidence(startRound(context, context.network.mesh.absent()), suspects, { everyone: true })
}

async function unlistedAmong({ catalogue, me }: MemberContext, locators: readonly string[]): Promise<string[]> {
  const unlisted = []
  for (const locator of locators)
    if ((await catalogue.object({ locator, owner: me.member })) === undefined) unlisted.push(locator)
  return unlisted
}

/** Revives those of the packs that are in the bin. Returns them, and those that no peer has any more. */
export async function revivePacks(
  context: MemberContext,
  locators: readonly string[]
): Promise<{ revived: string[]; absent: string[] }> {
  await learnTombstones(context, locators)
  // Another of my peers may have stored or recoded one, or the catalogue may be damaged.
  if ((await unlistedAmong(context, locators)).length > 0) await recoverCatalogue(context)
  const keys = (await unlistedAmong(context, locators)).map(locator => ({ locator, owner: context.me.member }))
  const revived = await reviveKeys(context, keys)
  return { revived: [...revived], absent: keys.map(({ locator }) => locator).filter(each => !revived.has(each)) }
}

/** Whether this peer has, or any peer online can show, my tombstone for a pack. */
export async function hasTombstone(context: MemberContext, { id }: Pick<PackRow, 'id'>): Promise<boolean> {
  const [access, owner] = [accessOf(id), context.me.member]
  if (await wasRemoved(context, { locator: access.locator, owner })) return true
  const answers = new HolderAnswers(context, access, () => false)
  await pMap(peersOnline(context), peer => answers.ask(peer).catch(ignore), { concurrency: PEERS_AT_ONCE })
  context.signal.throwIfAborted()
  const tombstone = answers.tombstones.get(owner)
  return tombstone !== undefined && tombstone.value.widened !== true
}
