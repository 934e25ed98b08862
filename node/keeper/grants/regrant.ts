import { WeftError } from '../../../protocols/errors.ts'
import { MAX_FORMER_KEEPERS, MAX_KEEPERS } from '../../../protocols/format/grant.ts'
import { eraOfManifest, holdersOf, type Manifest } from '../../../protocols/format/manifest.ts'
import { eraOfSigner } from '../../../protocols/format/warrant.ts'
import type { KeeperOrder, CatalogueEntry } from '../../objects/catalogue/entry.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import { DefaultKeepers } from '../../objects/catalogue/default-keepers.ts'
import { gatherEvidence } from '../../objects/catalogue/evidence.ts'
import { chosenKeepers, grantTo, tellKeepers } from '../../objects/catalogue/keepers.ts'
import { withTrueHeader } from '../../objects/catalogue/recover.ts'
import { keeperFactsOf, outlineOf } from '../../objects/catalogue/summary.ts'
import { publish } from '../../objects/catalogue/publish.ts'
import { maySignGrant } from '../../objects/catalogue/verdict.ts'
import { exchange } from '../../swarm/services/exchange.ts'
import { startRound, type Round } from '../../swarm/streams/transport.ts'

export interface Regranted {
  state: 'changed' | 'unchanged' | 'waiting'
  /** Holders that could not be told. */
  unreached: string[]
}

/** Only the owner's own order brings back a keeper that was dismissed, perhaps by another of its peers meanwhile. */
function keepersAfter({ grant }: Manifest, orders: readonly KeeperOrder[]): string[] {
  const keepers = new Set(grant?.value.keepers)
  for (const { member, keeps, bySwarm } of orders) {
    if (!keeps) keepers.delete(member)
    else if (bySwarm !== true || grant?.value.former.includes(member) !== true) keepers.add(member)
  }
  return [...keepers]
}

function fits({ grant }: Manifest): boolean {
  return (
    grant === undefined ||
    (grant.value.keepers.length <= MAX_KEEPERS && grant.value.former.length <= MAX_FORMER_KEEPERS)
  )
}

/** Nothing if the keepers are too many for a grant. */
function grantFor(context: MemberContext, entry: CatalogueEntry, orders: readonly KeeperOrder[]): Manifest | undefined {
  const named = orders.filter(({ keeps, bySwarm }) => keeps && bySwarm !== true).map(({ member }) => member)
  const chosen = [...chosenKeepers(context, keeperFactsOf(entry)), ...named]
  const granted = grantTo(context, entry, keepersAfter(entry.manifest, orders), chosen)
  return fits(granted) ? granted : undefined
}

/**
 * Former keepers take no slots, so a thief can stop all repairs by calling every member one, and my other machines copy
 * that into their grants. Only those that were dismissed by hand on this machine stay former in a new era.
 */
async function withOwnDismissals({ catalogue }: MemberContext, manifest: Manifest): Promise<Manifest> {
  const { grant } = manifest
  const refused = await catalogue.refusedKeepers.keys()
  const former = grant?.value.former.filter(member => refused.includes(member)) ?? []
  return { ...manifest, grant: grant && { ...grant, value: { ...grant.value, former } } }
}

/** A retired machine's grant is not believed. The object gets the keepers that a new one would get, and my own orders. */
async function grantInPlaceOfRetired(
  context: MemberContext,
  entry: CatalogueEntry,
  grant: NonNullable<Manifest['grant']>,
  orders: readonly KeeperOrder[]
): Promise<Manifest | undefined> {
  const manifest = { ...entry.manifest, grant: { ...grant, value: { ...grant.value, keepers: [], terms: [] } } }
  const named = await context.catalogue.keepers.keys()
  const bySwarm = (await DefaultKeepers.current(context)).missingFrom({ ...outlineOf(manifest), keepers: named })
  return grantFor(context, { ...entry, manifest }, [
    ...named.map(member => ({ member, keeps: true })),
    ...bySwarm.map(member => ({ member, keeps: true, bySwarm: true })),
    ...orders.filter(order => order.bySwarm !== true)
  ])
}

/**
 * A grant that only this peer had would surface much later, and void every repair made meanwhile. So others get it
 * first.
 */
async function reachesAnotherHolder(
  context: Round<MemberContext>,
  granted: Manifest,
  found: readonly string[]
): Promise<boolean> {
  const { me, silent } = context
  const isAnother = (peer: string): boolean =>
    peer !== me.peer && !context.network.roster.isRetired({ member: me.member, peer })
  if (![...holdersOf(granted), ...found].some(isAnother)) return true
  const { agreed } = await exchange(startRound(context, [...silent, me.peer]), context.network.roster, granted, found)
  return agreed.size > 0
}

/**
 * Carries out the changes of keepers that are noted in an entry, unless the object is unreachable: then they stay
 * noted, and upkeep tries again. It also brings the grant into this era. This is the one place that signs a grant for a
 * stored object. The caller has its lock.
 */
export async function regrant(context: Round<MemberContext>, listed: CatalogueEntry): Promise<Regranted> {
  const { catalogue, silent } = context
  const { keeperOrders: orders = [] } = listed
  const isBehind = eraOfManifest(listed.manifest) < eraOfSigner(context.keys.member)
  const entry = isBehind ? await withTrueHeader(context, listed) : listed
  const [evidence] = await gatherEvidence(context, [entry], { everyone: true })
  if (evidence === undefined) return { state: 'unchanged', unreached: [] }
  const concerned = [...holdersOf(evidence.manifest), ...(entry.unaware ?? [])]
  if (!maySignGrant(evidence)) return { state: 'waiting', unreached: concerned.filter(peer => silent.has(peer)) }

  const isOfEarlierEra = eraOfManifest(evidence.manifest) < eraOfSigner(context.keys.member)
  const manifest = isOfEarlierEra ? await withOwnDismissals(context, evidence.manifest) : evidence.manifest
  const newest = { ...entry, manifest }
  const { grant } = newest.manifest
  const granted =
    grant !== undefined && context.network.roster.isByRetired(grant, context.me.member)
      ? await grantInPlaceOfRetired(context, newest, grant, orders)
      : grantFor(context, newest, orders)
  if (granted === undefined) {
    await catalogue.update(entry.manifest.header.value, before => ({ ...before, keeperOrders: undefined }))
    throw new WeftError(
      'too-large',
      `An object has at most ${MAX_KEEPERS} keepers, and ${MAX_FORMER_KEEPERS} former ones.`
    )
  }
  if (granted !== evidence.manifest) {
    if (!(await reachesAnotherHolder(context, granted, evidence.swarm?.holders ?? [])))
      return { state: 'waiting', unreached: concerned.filter(peer => silent.has(peer)) }
    await publish(context, await catalogue.learn(granted))
  }
  await catalogue.update(granted.header.value, before => ({ ...before, keeperOrders: undefined }), true)
  const [before, after] = [evidence.manifest, granted].map(({ grant }) => grant?.value.keepers ?? [])
  if (granted !== evidence.manifest) await tellKeepers(context, granted, [...before, ...after])
  return {
    state: before.join() === after.join() ? 'unchanged' : 'changed',
    unreached: concerned.filter(peer => silent.has(peer))
  }
}
