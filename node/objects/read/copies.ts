// An object that has been recoded lives under further IDs, which follow from its first one.
import pMap from 'p-map'
import { sameBytes } from '../../../protocols/format/bytes.ts'
import { accessOf, type ContentId } from '../../../protocols/format/content-id.ts'
import { sameHeader, type Manifest } from '../../../protocols/format/manifest.ts'
import { ends } from '../../../protocols/format/tombstone.ts'
import { ATTEMPT_TIERS, isDefaultCode, widerIds, WIDTHS } from '../../../protocols/format/wider.ts'
import { ignore } from '../../base/environment.ts'
import { atMost, within } from '../../base/waiting.ts'
import { UNPROMPTED_CONNECTIONS } from '../../swarm/connections/mesh.ts'
import { askPresence } from '../../swarm/services/exchange.ts'
import type { ReadContext } from './context.ts'
import { deletedByOwner, findById, lookUpHeader, type Lookup } from './lookup.ts'

const LATE_ANSWERS_MS = 500
const SLOW_ANSWERS_MS = 10_000
const DHT_MS = 5000
const AT_ONCE = 6
/** The widest come first, and a swarm that needs the DHT has the widest code. */
const MOST_DHT_QUERIES = 42

export interface Copy {
  id: ContentId
  lookup: Lookup
}

/** Asks each connected peer about all the locators at once. Once one has any, the slow ones get `lateMs`. */
async function heldNearby(
  context: ReadContext,
  locators: readonly string[],
  lateMs: number,
  owner?: string
): Promise<Set<string>> {
  const { transport, signal, me, network } = context
  const held = new Set<string>()
  const found = Promise.withResolvers<void>()
  async function ask(peer: string): Promise<void> {
    const names = locators.map(locator => ({ locator, owner }))
    for (const [i, { digest }] of (await askPresence(transport, peer, names, signal)).entries())
      if (digest !== undefined) held.add(names[i].locator)
    if (held.size > 0) found.resolve()
  }
  if (network.mesh.online().length === 0) await network.gather()
  const answered = Promise.all([me.peer, ...network.mesh.online()].map(ask))
  await Promise.race([answered, found.promise])
  await atMost(lateMs, answered)
  return held
}

async function isAnnounced({ network, signal }: ReadContext, locator: string): Promise<boolean> {
  return await within(DHT_MS, signal, async deadline => {
    return (await network.directory.holders(locator, deadline).next()).done !== true
  })
}

/** A caller that goes on past the quick answers, which may be lies or leftovers, gets the slow ones and the DHT's. */
async function* claimedAmong(
  context: ReadContext,
  ids: readonly ContentId[],
  mostAnnounced: number,
  owner?: string
): AsyncGenerator<ContentId[]> {
  const untried = new Map(ids.map(each => [accessOf(each).locator, each]))
  const likeliest = [...untried.keys()].slice(0, mostAnnounced)
  function take(locators: ReadonlySet<string>): ContentId[] {
    const found = [...untried].filter(([locator]) => locators.has(locator))
    for (const [locator] of found) untried.delete(locator)
    return found.map(([, each]) => each)
  }
  for (const lateMs of [LATE_ANSWERS_MS, SLOW_ANSWERS_MS]) {
    const held = await heldNearby(context, [...untried.keys()], lateMs, owner)
    if (held.size === 0) break
    yield take(held)
  }
  if (context.network.roster.peers().length <= UNPROMPTED_CONNECTIONS) return
  const locators = likeliest.filter(locator => untried.has(locator))
  const announced = await pMap(locators, locator => isAnnounced(context, locator), { concurrency: 3 * AT_ONCE })
  yield take(new Set(locators.filter((_, i) => announced[i])))
}

/**
 * The recoded copies of an object that some peer says it has, under any width. Each is still to be looked up. `first`
 * is the lookup of the ID itself.
 */
async function* recodedCopiesOf(context: ReadContext, id: ContentId, first: Lookup): AsyncGenerator<ContentId[]> {
  const header = first.answers.manifest?.header.value
  if (header !== undefined && !isDefaultCode(header.shape.code)) return
  for (const attempts of ATTEMPT_TIERS) {
    yield* claimedAmong(context, widerIds(id, WIDTHS, attempts), MOST_DHT_QUERIES, header?.owner)
    // A first copy is long gone by the time that a tier is used up.
    if (first.isReadable) return
  }
}

/** The same copy under each other header that some peer has shown, if k holders answer for it. */
async function* twinsOf(context: ReadContext, { id, lookup }: Copy): AsyncGenerator<Copy> {
  await lookup.lateAnswers()
  const shown = [...lookup.answers.twins.values()]
  for (const manifest of shown.filter((each, i) => shown.findIndex(other => sameHeader(other, each)) === i)) {
    const twin = lookUpHeader(context, id, manifest)
    await twin.readable().catch(ignore)
    if (twin.isReadable) yield { id, lookup: twin }
  }
}

/** Whichever recoded copy proves readable first, but for those that have `failed`, or else one that is with its spares. It rejects if none is. */
async function readableRecodedCopy(
  context: ReadContext,
  id: ContentId,
  first: Lookup,
  failed: readonly ContentId[] = []
): Promise<Copy> {
  let lastResort: Copy | undefined
  async function readableCopy(recoded: ContentId): Promise<Copy> {
    const lookup = await findById(context, recoded)
    const { header } = await lookup.readable()
    if (lookup.isReadable) return { id: recoded, lookup }
    for await (const twin of twinsOf(context, { id: recoded, lookup })) return twin
    if (lookup.answers.slotsOffered >= header.value.shape.code.k) lastResort ??= { id: recoded, lookup }
    throw new Error('too few holders have answered')
  }
  for await (const claimed of recodedCopiesOf(context, id, first)) {
    const ids = claimed.filter(each => !failed.some(other => sameBytes(each, other)))
    for (; ids.length > 0; context.signal.throwIfAborted()) {
      const copy = await Promise.any(ids.splice(0, AT_ONCE).map(readableCopy)).catch(ignore)
      if (copy !== undefined) return copy
    }
  }
  if (lastResort === undefined) throw new Error('no recoded copy can be read')
  return lastResort
}

/** The owner's tombstone on the first copy ends them all, unless it says otherwise. */
async function requireNotRemoved(first: Lookup, { lookup }: Copy): Promise<void> {
  const { answers } = first
  function isRemoved(): boolean {
    const tombstone = answers.tombstones.get(lookup.answers.manifest?.header.value.owner ?? '')
    return tombstone !== undefined && tombstone.value.widened !== true && ends(tombstone, answers.manifest)
  }
  // A slower peer may know that it has been brought back.
  if (isRemoved()) await first.lateAnswers()
  if (isRemoved()) throw deletedByOwner()
}

/** The object itself if its holders answer promptly, or else whichever copy can be read first. Failing that, itself again. */
export async function findCopy(
  context: ReadContext,
  id: ContentId,
  sparingBytes?: number
): Promise<Copy & { first: Lookup }> {
  const lookup = await findById(context, id, sparingBytes)
  const { answers } = lookup
  await lookup.headStart()
  if (answers.tombstone !== undefined && answers.tombstone.value.widened !== true) await lookup.lateAnswers()
  if (lookup.isReadable) return { id, lookup, first: lookup }
  if (answers.tombstone !== undefined && answers.tombstone.value.widened !== true) throw deletedByOwner()

  const searched = lookup.readable()
  const itself = searched.then(() => (lookup.isReadable ? { id, lookup } : Promise.reject(new Error('unreadable'))))
  const copy = await Promise.any([itself, readableRecodedCopy(context, id, lookup)]).catch(ignore)
  if (copy === undefined) return await searched.then(() => ({ id, lookup, first: lookup }))
  await requireNotRemoved(lookup, copy)
  return { ...copy, first: lookup }
}

/** What a read turns to, one after another, when the copy that it `found` does not give the bytes. */
export async function* otherCopies(
  context: ReadContext,
  id: ContentId,
  found: Copy & { first: Lookup }
): AsyncGenerator<Copy> {
  const { first } = found
  yield* twinsOf(context, found)
  if (found.lookup !== first) {
    await first.readable().catch(ignore)
    if (first.isReadable) yield { id, lookup: first }
    if (first.answers.tombstone === undefined) yield* twinsOf(context, { id, lookup: first })
  }
  for (const failed = [found.id]; ;) {
    const copy = await readableRecodedCopy(context, id, first, failed).catch(ignore)
    if (copy === undefined) return
    failed.push(copy.id)
    yield copy
    yield* twinsOf(context, copy)
  }
}

/** For work that wants all the copies, and waits for them. It fails as the first ID's lookup does if there is none. */
export async function everyCopy(context: ReadContext, id: ContentId): Promise<Array<Copy & { manifest: Manifest }>> {
  const lookup = await findById(context, id)
  const { answers } = lookup
  const itself = lookup.answered().then(manifest => [{ id, lookup, manifest }])
  itself.catch(ignore)
  await lookup.headStart()
  async function lookUp(recoded: ContentId): Promise<Array<Copy & { manifest: Manifest }>> {
    const found = await findById(context, recoded)
    return [{ id: recoded, lookup: found, manifest: await found.answered() }]
  }
  const recoded: Array<Copy & { manifest: Manifest }> = []
  for await (const ids of recodedCopiesOf(context, id, lookup)) {
    recoded.push(...(await pMap(ids, each => lookUp(each).catch(() => []), { concurrency: AT_ONCE })).flat())
    if (recoded.some(copy => copy.lookup.isReadable)) break
  }
  if (recoded.length === 0) return await itself
  await requireNotRemoved(lookup, recoded[0])
  return [...recoded, ...(answers.manifest === undefined ? [] : await itself.catch(() => []))]
}
