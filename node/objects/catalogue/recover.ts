import pMap from 'p-map'
import { accessOf, type ContentId } from '../../../protocols/format/content-id.ts'
import { objectName, openNote, tagKeyOf } from '../../../protocols/format/header.ts'
import { parseManifest, type Manifest } from '../../../protocols/format/manifest.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import { tellNews } from '../../swarm/services/exchange.ts'
import { compareInventory, MAX_EXTRA_ROWS } from '../../swarm/services/inventory.ts'
import { settleDispute } from './disputes.ts'
import { byHolder } from './summary.ts'
import { truerThan } from './twins.ts'
import type { CatalogueEntry } from './entry.ts'
import type { MemberContext } from './context.ts'
import { everyCopy } from '../read/copies.ts'

/**
 * A comparison has a deadline, so a long list is fetched in several. Each goes over the whole list, and has more time
 * for every locator seen so far, so they grow.
 */
const LEAST_PER_ROUND = 1024

/** Lists one of my objects again, from its header alone. */
export async function adopt({ keys, me, catalogue, now }: MemberContext, manifest: Manifest): Promise<CatalogueEntry> {
  const { value: header } = manifest.header
  const note = header.owner === me.member ? openNote(header, keys) : undefined
  if (note === undefined) throw new Refusal('malformed')
  const entry = {
    manifest,
    accessSeed: accessOf(note.id).seed,
    tagKey: tagKeyOf(header, note, keys),
    note,
    listedAt: Math.floor(now())
  }
  await catalogue.add(entry)
  return entry
}

/** Lists the object under another header, if a retired machine signed this one and the other has the better claim. */
export async function withTrueHeader(context: MemberContext, entry: CatalogueEntry): Promise<CatalogueEntry> {
  const truer = await truerThan(context, entry.manifest)
  if (truer === undefined) return entry
  await context.catalogue.forget(truer.header.value)
  return await adopt(context, truer)
}

/** `listed` has the peers that gave each locator unexpectedly. One that is no holder may have a second header. */
async function settleTwins(context: MemberContext, listed: ReadonlyMap<string, Set<string>>): Promise<void> {
  const { catalogue, me } = context
  for (const [locator, peers] of listed) {
    const summary = await catalogue.summary({ locator, owner: me.member })
    const isStray = (peer: string): boolean => summary?.slots.every(slot => slot.peer !== peer) === true
    const entry = summary && [...peers].some(isStray) && (await catalogue.get(summary))
    if (entry) await withTrueHeader(context, entry)
  }
}

/** Says whether the peer has accounted for a locator that it listed. Rejects if it does not answer. */
async function recoverOne(context: MemberContext, peer: string, locator: string, known: Set<string>): Promise<boolean> {
  const { transport, catalogue, me, signal } = context
  const tombstone = await catalogue.buried.get(objectName({ locator, owner: me.member }))
  const answer = await tellNews(transport, peer, tombstone === undefined ? { locator } : { tombstone }, signal)
  // Each further question would wait as long.
  if (answer === undefined) throw new Error('the peer stopped answering')
  if (tombstone !== undefined && answer.manifest === undefined) return true
  // It may have been deleted just now, or be unreadable there.
  const manifest = answer.manifest && parseManifest(answer.manifest)
  if (manifest?.header.value.locator !== locator) return false
  // It is nonsense, or of an era whose secret is not here. It must not hide the rest.
  if (openNote(manifest.header.value, context.keys) === undefined) return manifest.header.value.owner === me.member
  const living = tombstone === undefined ? manifest : await settleDispute(context, peer, tombstone, manifest)
  if (living === undefined) return true
  await adopt(context, living)
  known.add(locator)
  return true
}

/**
 * Says whether it had all. A share that is damaged there must not hide the others, but most locators must come with a
 * header that I signed, so no peer can keep this going.
 */
async function recoverFrom(
  context: MemberContext,
  peer: string,
  known: Set<string>,
  expected: string[],
  listed?: Map<string, Set<string>>
): Promise<boolean> {
  const seen = new Set(expected)
  let unaccounted = 0
  for (;;) {
    const rows = [...seen].map(locator => ({ locator, owner: context.me.member }))
    const enough = Math.min(MAX_EXTRA_ROWS, Math.max(LEAST_PER_ROUND, seen.size - expected.length))
    const { extra } = await compareInventory(context, peer, 'stored', rows, enough)
    for (const { locator } of extra) {
      if (seen.has(locator)) return false
      seen.add(locator)
      listed?.set(locator, (listed.get(locator) ?? new Set<string>()).add(peer))
      if (!known.has(locator) && !(await recoverOne(context, peer, locator, known))) unaccounted++
    }
    if (extra.length < enough) return unaccounted === 0
    if (2 * unaccounted > seen.size + LEAST_PER_ROUND) return false
  }
}

/**
 * Adds to the catalogue whatever `peers` hold of mine: after a recovery, after damage to the database, or when
 * another of my peers stored it. One that was deleted meanwhile drops out again as soon as its holders are asked.
 * Returns the peers that answered in full.
 */
export async function recoverCatalogue(
  context: MemberContext,
  peers: readonly string[] = [context.me.peer, ...context.network.mesh.online()]
): Promise<string[]> {
  if (context.me.role === 'reader' || peers.length === 0) return []
  const known = await context.catalogue.locatorsOf(context.me.member)
  const held = byHolder((await context.catalogue.summaries()).filter(summary => summary.owner === context.me.member))
  const expectedAt = (peer: string): string[] => held.get(peer)?.map(summary => summary.locator) ?? []
  const hasRetired = context.network.roster.retirementsOf(context.me.member).length > 0
  const listed = hasRetired ? new Map<string, Set<string>>() : undefined
  const answered = await pMap(
    peers,
    async peer =>
      await recoverFrom(context, peer, known, expectedAt(peer), listed).then(
        isWhole => (isWhole ? [peer] : []),
        () => []
      ),
    { concurrency: 8 }
  )
  context.signal.throwIfAborted()
  if (listed !== undefined) await settleTwins(context, listed)
  return answered.flat()
}

/** Lists the copies of an object that the swarm has, if it is mine. */
export async function adoptCopies(context: MemberContext, id: ContentId): Promise<void> {
  for (const { manifest } of await everyCopy(context, id))
    if (manifest.header.value.owner === context.me.member && openNote(manifest.header.value, context.keys))
      await adopt(context, manifest)
}
