import { WeftError } from '../../../protocols/errors.ts'
import { accessOf, formatContentId, type ContentId } from '../../../protocols/format/content-id.ts'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import { holdersOf } from '../../../protocols/format/manifest.ts'
import { isTombstoneOf, tombstoneFormat, type Revival } from '../../../protocols/format/tombstone.ts'
import { ignore } from '../../base/environment.ts'
import type { Removal } from '../../contract/results.ts'
import { unlessDiskFull } from '../../repo/full-disk.ts'
import { summaryOf, objectOf, originalOf, type CatalogueObject } from './summary.ts'
import type { CatalogueEntry } from './entry.ts'
import type { MemberContext } from './context.ts'
import { myOtherPeers } from '../../swarm/context.ts'
import { nextTurn, recordDeletion, repeatDeletion, tellTombstone } from './deletion.ts'
import { gatherEvidence } from './evidence.ts'
import { listedCopies, ownCopies } from './named-entries.ts'
import { adoptCopies } from './recover.ts'
import { wasNeverStored, type Evidence } from './verdict.ts'
import { tellNews } from '../../swarm/services/exchange.ts'
import { startRound } from '../../swarm/streams/transport.ts'

function nobodyHeard(): WeftError {
  return new WeftError(
    'no-peers',
    'No other member could be told, so the object is not deleted: your other peers would not know of it.\nTry again when a member is online.'
  )
}

/** The online peers that would pass a tombstone on to my other peers. My own do not count: a repeat does not wait for them. */
function witnessesOnline({ network: { roster, mesh }, me }: MemberContext): string[] {
  const hasOtherMembers = roster.peers().some(peer => peer.member !== me.member && !roster.isRevoked(peer))
  return mesh.online().filter(peer => !hasOtherMembers || roster.peer(peer)?.member !== me.member)
}

export interface DeleteOptions {
  /** Peers that may have shares, though no manifest says so. */
  alsoTell?: readonly string[]
  /** Judges the fresh evidence. If it says no, nothing is deleted. */
  onlyIf?: (evidence: Evidence) => boolean
  /** Only this copy goes, and the object lives on in another. */
  widened?: true
  /** The user asked for just this. */
  byHand?: true
  /** The revivals of the object's other copies, which it must outrank too. */
  rivals?: readonly Revival[]
}

/**
 * Signs an object's tombstone. It asks the swarm who has shares, and returns those that could not be told.
 * A member with several peers may not keep a tombstone to itself, since another of them could give out the ID again.
 */
export async function deleteObject(
  context: MemberContext,
  entry: CatalogueEntry,
  { alsoTell = [], onlyIf, widened, byHand, rivals = [] }: DeleteOptions = {}
): Promise<string[]> {
  const { catalogue, keys, me } = context
  const { locator, owner } = entry.manifest.header.value
  const needsWitness = myOtherPeers(context).length > 0
  const round = startRound(context)
  const { silent } = round
  const [evidence] = await gatherEvidence(round, [entry], { everyone: true })
  if (evidence === undefined) return await repeatDeletion(context, { locator, owner }, holdersOf(entry.manifest))
  if (onlyIf?.(evidence) === false) return []
  const witnesses = needsWitness ? witnessesOnline(context).filter(peer => !silent.has(peer)) : []
  if (needsWitness && witnesses.length === 0) throw nobodyHeard()

  const turn = nextTurn(context, [evidence.manifest.revival, entry.manifest.revival, ...rivals])
  if (widened !== true)
    await catalogue.update({ locator, owner }, before => ({ ...before, removing: true }), true).catch(unlessDiskFull)
  const tombstone = tombstoneFormat.sign({ v: 1, locator, owner, turn, widened, byHand }, keys.member)
  const found = (evidence.swarm?.holders ?? []).filter(peer => peer !== me.peer)
  const recorded = [
    ...holdersOf(evidence.manifest),
    ...holdersOf(entry.manifest),
    ...(entry.unaware ?? []),
    ...alsoTell
  ]
  const holders = [...new Set([...found, ...recorded])].filter(peer => peer !== me.peer)
  const asked = [...new Set([...holders, ...witnesses])].filter(peer => !silent.has(peer))
  const missed = await tellTombstone(context, tombstone, asked)
  context.signal.throwIfAborted()
  if (needsWitness && witnesses.every(peer => missed.includes(peer))) throw nobodyHeard()

  const pending = [
    ...holders.filter(peer => silent.has(peer) || missed.includes(peer)),
    ...(await tellTombstone(context, tombstone, [me.peer]))
  ]
  await recordDeletion(context, tombstone, pending).catch(unlessDiskFull)
  return pending
}

/** If this peer has deleted the object already, and some holders have yet to hear: tells them. */
export async function pendingRemoval(context: MemberContext, id: ContentId): Promise<Removal | undefined> {
  const key = { locator: accessOf(id).locator, owner: context.me.member }
  const { catalogue } = context
  if ((await catalogue.object(key)) !== undefined || (await catalogue.stillToTell(key)).length === 0) return undefined
  return { id: formatContentId(id), pending: await repeatDeletion(context, key) }
}

/** For an object whose first copy was not listed. Whatever copy turns up later must go too. */
async function endEveryCopy(
  context: MemberContext,
  { locator, owner }: ObjectKey,
  { byHand, rivals = [] }: DeleteOptions
): Promise<void> {
  const { catalogue, keys, me, network } = context
  const buried = await catalogue.buried.get(objectName({ locator, owner }))
  if (buried !== undefined && !buried.value.widened) return
  const asked = [me.peer, ...network.mesh.online()]
  // Another of my peers may have revived the first copy, and then ended it as recoded.
  const news = await Promise.all(asked.map(peer => tellNews(context.transport, peer, { locator }, context.signal)))
  const earlier = news.map(each => each?.tombstone).filter(each => each && isTombstoneOf(each, { locator, owner }))
  const turn = nextTurn(context, [buried, ...earlier, ...rivals])
  const tombstone = tombstoneFormat.sign({ v: 1, locator, owner, turn, byHand }, keys.member)
  const missed = await tellTombstone(context, tombstone, asked)
  // If this peer has never seen it, any member that is off may still have it.
  const unheard = network.roster.peers().flatMap(({ peer }) => (asked.includes(peer) ? [] : [peer]))
  await recordDeletion(context, tombstone, buried === undefined ? [...missed, ...unheard] : [])
}

/** Deletes every copy of an object, by the key of its first ID. Returns the holders that could not be told. */
export async function deleteCopies(context: MemberContext, key: ObjectKey, byHand?: true): Promise<string[]> {
  const pending = []
  // The first copy goes first: its tombstone ends the others, should this be cut short.
  const copies = await listedCopies(context, key)
  const options = { byHand, rivals: copies.flatMap(({ manifest }) => manifest.revival ?? []) }
  for (const entry of copies.toReversed()) pending.push(...(await deleteObject(context, entry, options)))
  if (copies.length > 0) await endEveryCopy(context, key, options).catch(unlessDiskFull)
  return [...new Set(pending)]
}

/** For an object of mine that no peer has shown. Returns the peers that may have it, and could not be told. */
export async function deleteUnlisted(context: MemberContext, key: ObjectKey, byHand?: true): Promise<string[]> {
  await endEveryCopy(context, key, { byHand })
  return await context.catalogue.stillToTell(key)
}

/** An object that is to be deleted. */
export async function ownObject(context: MemberContext, id: ContentId): Promise<CatalogueObject> {
  const [entry] = await ownCopies(context, id)
  if (entry === undefined)
    throw new WeftError('not-allowed', 'Only its owner can delete an object, and another member stored this one.')
  const object = objectOf([summaryOf(entry, context.keys)])
  // Another of my peers may have recoded it, or this one before its repo was restored.
  if (object.own?.mayRecode === true) await adoptCopies(context, id).catch(ignore)
  return object
}

/** For a copy whose upload was cut short. The object lives on if it has another. */
export async function deleteIfNeverStored(context: MemberContext, entry: CatalogueEntry): Promise<void> {
  const first = originalOf(entry)?.key
  const isFirst = first?.locator === entry.manifest.header.value.locator
  const hasOtherCopy = !isFirst || ((await context.catalogue.object(first))?.copies.length ?? 0) > 1
  await deleteObject(context, entry, { onlyIf: wasNeverStored, widened: hasOtherCopy || undefined })
}
