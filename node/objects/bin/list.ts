// What the holders have in their bins of mine. Nothing here is trusted to delete anything.
import pMap from 'p-map'
import type { ObjectKey } from '../../../protocols/format/header.ts'
import { parseManifest, type Manifest } from '../../../protocols/format/manifest.ts'
import { isTombstoneOf, stronger, type Tombstone } from '../../../protocols/format/tombstone.ts'
import { machineOf } from '../../../protocols/format/warrant.ts'
import { BIN, binRequest, binRows, MAX_BIN_MESSAGES, type BinRow } from '../../../protocols/wire/bin.ts'
import { ignore } from '../../base/environment.ts'
import { MINUTE_MS } from '../../base/units.ts'
import { within } from '../../base/waiting.ts'
import { tellNews } from '../../swarm/services/exchange.ts'
import { ask, converse } from '../../swarm/streams/transport.ts'
import type { MemberContext } from '../catalogue/context.ts'
import { ownerFactsOf, type OwnerFacts } from '../catalogue/summary.ts'
import { soundNoteOf } from '../catalogue/twins.ts'

const LISTING_MS = 2 * MINUTE_MS
const AT_ONCE = 8
/** A holder that cannot show this many of the objects that it has named is asked for no more. */
const MOST_UNSHOWN = 64

/** One copy of an object, of which some shares are in the bin. */
export interface BinnedObject extends ObjectKey {
  /** Absent if no holder has shown a header whose note opens. Its `locator` is that of the first copy. */
  own?: OwnerFacts
  /** `widened`: the object lives on in another copy. `replaced`: this copy lives on, with other shares. */
  why: 'removed' | 'widened' | 'replaced'
  /** The holders that have shares of it in their bins. */
  peers: string[]
  bytes: number
  /** By this machine's clock. */
  removedAt: number
  /** The different ones that its holders have. */
  tombstones: Tombstone[]
  /** The machines that signed them. */
  by: string[]
  byHand: boolean
}

export interface Bin {
  objects: BinnedObject[]
  /** The peers that answered in full. */
  heard: string[]
}

/** A listing that is cut short counts as far as it goes, so that a bin of any size can be undone or emptied in parts. */
async function listingAt(
  { transport, signal }: MemberContext,
  peer: string
): Promise<{ rows: Map<string, BinRow>; isWhole: boolean }> {
  const rows = new Map<string, BinRow>()
  const isWhole = await within(LISTING_MS, signal, deadline =>
    converse(transport, peer, BIN, deadline, async channel => {
      let some = await ask(channel, binRequest, { action: 'list' }, binRows)
      for (let left = MAX_BIN_MESSAGES; some.length > 0 && left > 0; left--, some = await channel.receive(binRows))
        for (const row of some) rows.set(row.locator, row)
      return some.length === 0
    })
  ).catch(() => false)
  return { rows, isWhole }
}

/** The manifest that a holder has of one of my objects, in its bin or not. */
export async function manifestAt(context: MemberContext, peer: string, locator: string): Promise<Manifest | undefined> {
  const answer = await tellNews(context.transport, peer, { locator }, context.signal)
  try {
    const manifest = answer?.manifest && parseManifest(answer.manifest)
    const isIt = manifest?.header.value.locator === locator && manifest.header.value.owner === context.me.member
    return isIt ? manifest : undefined
  } catch {
    return undefined
  }
}

/** What a header says of an object. */
interface Claim {
  own: OwnerFacts
  isByRetired: boolean
  header?: Manifest['header']
}

function claimIn(context: MemberContext, header: Manifest['header'] | undefined): Claim[] {
  const manifest: Manifest | undefined = header && { v: 1, header, records: [] }
  try {
    const own = manifest && soundNoteOf(context, manifest) && ownerFactsOf({ manifest }, context.keys)
    return own
      ? [{ own, header, isByRetired: context.network.roster.isByRetired(manifest.header, context.me.member) }]
      : []
  } catch {
    return []
  }
}

/**
 * How surely `bin ls` shows such an object, and `bin undo` brings it back. A thief can sign a second header or a recoded
 * copy that calls an object a pack, so where they disagree, the most prominent counts.
 */
export function prominenceOf({ vault }: OwnerFacts): number {
  return ['journal', 'share', 'version'].indexOf(vault?.kind ?? 'version')
}

function bestOf(claims: readonly Claim[]): Claim | undefined {
  return claims.toSorted((a, b) => +a.isByRetired - +b.isByRetired || prominenceOf(b.own) - prominenceOf(a.own)).at(0)
}

/** The first header will do, unless a retired machine signed it: then all of `peers` are asked. */
async function ownerFactsFor(
  context: MemberContext,
  key: ObjectKey,
  peers: readonly string[],
  unshown: Map<string, number>
): Promise<OwnerFacts | undefined> {
  const { catalogue, network } = context
  const { locator, owner } = key
  const { own, writer = '' } = (await catalogue.summary(key)) ?? {}
  if (own !== undefined && !network.roster.isRetired({ member: owner, peer: writer })) return own
  const claims = claimIn(context, await catalogue.binnedHeaders.get(locator))
  const known = claims.at(0)
  const shownBy = new Set(known && catalogue.headersShownBy.get(locator))
  for (const peer of peers) {
    if (bestOf(claims)?.isByRetired === false) break
    if (shownBy.has(peer) || (unshown.get(peer) ?? 0) >= MOST_UNSHOWN) continue
    const header = (await manifestAt(context, peer, locator))?.header
    if (header === undefined) unshown.set(peer, (unshown.get(peer) ?? 0) + 1)
    else shownBy.add(peer)
    claims.push(...claimIn(context, header))
  }
  const best = bestOf(claims)
  if (best?.header !== undefined && best !== known)
    await catalogue.binnedHeaders.put(locator, best.header).catch(() => shownBy.clear())
  if (best?.isByRetired === true) catalogue.headersShownBy.set(locator, [...shownBy])
  return bestOf(own === undefined ? claims : [{ own, isByRetired: true }, ...claims])?.own
}

function describe({ now }: MemberContext, key: ObjectKey, rows: ReadonlyMap<string, BinRow>): BinnedObject {
  const all = [...rows.values()]
  const distinct = new Map(all.flatMap(({ tombstone: t }) => (t ? [[Buffer.from(t.bytes).toString('latin1'), t]] : [])))
  const tombstones = [...distinct.values()].filter(tombstone => isTombstoneOf(tombstone, key))
  const strongest = tombstones.reduce<Tombstone | undefined>(stronger, undefined)
  const ended = all.filter(({ replaced }) => replaced !== true)
  // The median, since a holder may have heard late, or may lie.
  const ages = (ended.length > 0 ? ended : all).map(({ ageMs }) => ageMs).sort((a, b) => a - b)
  const ifEnded = strongest?.value.widened === true ? 'widened' : 'removed'
  return {
    ...key,
    why: ended.length === 0 ? 'replaced' : ifEnded,
    peers: [...rows.keys()],
    bytes: all.reduce((sum, { bytes }) => Math.min(Number.MAX_SAFE_INTEGER, sum + bytes), 0),
    removedAt: Math.max(0, Math.floor(now() - ages[ages.length >> 1])),
    tombstones,
    by: [...new Set(tombstones.flatMap(tombstone => machineOf(tombstone) ?? []))],
    byHand: tombstones.some(({ value }) => value.byHand === true)
  }
}

/** Asks every peer online. `only` narrows it to the copies of some objects, by the locators of their first IDs. */
export async function listBin(context: MemberContext, only?: ReadonlySet<string>): Promise<Bin> {
  const { catalogue, network, me } = context
  if (me.role === 'reader') return { objects: [], heard: [] }
  const peers = [me.peer, ...network.mesh.online()]
  const listings = await pMap(peers, peer => listingAt(context, peer), { concurrency: AT_ONCE })
  context.signal.throwIfAborted()
  const byLocator = new Map<string, Map<string, BinRow>>()
  for (const [i, { rows }] of listings.entries())
    for (const [locator, row] of rows)
      byLocator.set(locator, (byLocator.get(locator) ?? new Map<string, BinRow>()).set(peers[i], row))

  const unshown = new Map<string, number>()
  async function named([locator, rows]: [string, Map<string, BinRow>]): Promise<BinnedObject[]> {
    const key = { locator, owner: me.member }
    // One that has only replaced shares shows no header, and that must not count against it.
    const showing = [...rows].flatMap(([peer, { replaced }]) => (replaced === true ? [] : peer))
    const own = await ownerFactsFor(context, key, showing, unshown)
    return only?.has(own?.locator ?? locator) === false ? [] : [{ ...describe(context, key, rows), own }]
  }
  const objects = (await pMap(byLocator, named, { concurrency: AT_ONCE, signal: context.signal })).flat()
  const heard = peers.filter((_, i) => listings[i].isWhole)
  if (heard.length > 1)
    for (const locator of await catalogue.binnedHeaders.keys())
      if (!byLocator.has(locator)) await catalogue.binnedHeaders.delete(locator).catch(ignore)
  return { objects, heard }
}
