// The entries that a user's ID or locator stands for.
import pMap from 'p-map'
import { WeftError } from '../../../protocols/errors.ts'
import { accessOf, parseContentId, type ContentId } from '../../../protocols/format/content-id.ts'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import { ignore } from '../../base/environment.ts'
import type { Round } from '../../swarm/streams/transport.ts'
import type { MemberContext } from './context.ts'
import { gatherEvidence } from './evidence.ts'
import type { CatalogueEntry } from './entry.ts'
import { bestOf, stateOf } from './overview.ts'
import { recoverKept } from './kept.ts'
import { adoptCopies, recoverCatalogue } from './recover.ts'
import { originalOf } from './summary.ts'
import type { Evidence } from './verdict.ts'

/** The entries of all the copies of one of my objects, newest first. Nothing if another member owns it. */
export async function ownCopies(context: MemberContext, id: ContentId): Promise<CatalogueEntry[]> {
  const { catalogue, me } = context
  const key = { locator: accessOf(id).locator, owner: me.member }
  if ((await catalogue.object(key)) === undefined) await adoptCopies(context, id)
  return await listedCopies(context, key)
}

/** From the catalogue alone. */
export async function listedCopies(
  { catalogue }: Pick<MemberContext, 'catalogue'>,
  key: ObjectKey
): Promise<CatalogueEntry[]> {
  const entries = await pMap((await catalogue.object(key))?.copies ?? [], summary => catalogue.get(summary))
  return entries.filter(entry => entry !== undefined)
}

/** The newest copy that is wholly stored, or else the oldest. */
export async function settledEntry(
  context: Pick<MemberContext, 'catalogue'>,
  key: ObjectKey
): Promise<CatalogueEntry | undefined> {
  const copies = await listedCopies(context, key)
  return copies.find(({ unfinished }) => unfinished !== true) ?? copies.at(-1)
}

interface Examined<Key> {
  key: Key
  entry: CatalogueEntry
  evidence: Evidence
}

/** If any copy is being removed, the object is. One that is only half stored stands for it last. */
function bestCopy<Key>(copies: ReadonlyArray<Examined<Key>>): Examined<Key> {
  if (copies.length === 1) return copies[0]
  const finished = copies.filter(({ entry }) => entry.unfinished !== true)
  const states = (finished.length > 0 ? finished : copies).map(copy => ({ ...stateOf(copy.evidence), copy }))
  return copies.find(({ entry }) => entry.removing === true) ?? bestOf(states).copy
}

async function askAbout<Key extends ObjectKey>(
  context: Round<MemberContext>,
  keys: readonly Key[]
): Promise<{ found: Array<Examined<Key>>; deleted: Array<Omit<Examined<Key>, 'evidence'>> }> {
  const listed: Array<Omit<Examined<Key>, 'evidence'>> = []
  for (const key of keys) for (const entry of await listedCopies(context, key)) listed.push({ key, entry })
  const entries = listed.map(({ entry }) => entry)
  const answers = await gatherEvidence(context, entries)
  return {
    found: answers.flatMap((evidence, i) => (evidence === undefined ? [] : [{ ...listed[i], evidence }])),
    deleted: listed.filter((_, i) => answers[i] === undefined)
  }
}

/**
 * Asks the swarm about some of my objects, and gives the copy that stands for each. Those that are deleted drop out. One
 * that another of my peers has recoded is followed, since a pruner must never take it for deleted.
 */
export async function examineObjects<Key extends ObjectKey>(
  context: Round<MemberContext>,
  keys: readonly Key[]
): Promise<Array<Examined<Key>>> {
  const { catalogue } = context
  const { found, deleted } = await askAbout(context, keys)
  for (const { key, entry } of deleted) {
    const tombstone = await catalogue.buried.get(objectName(entry.manifest.header.value))
    const id = originalOf(entry)?.id
    if (tombstone?.value.widened !== true || id === undefined || found.some(each => each.key === key)) continue
    await adoptCopies(context, id).catch(ignore)
    found.push(...(await askAbout(context, [key])).found)
  }
  const examined = []
  for (const key of keys) {
    const copies = found.filter(each => each.key === key)
    // The tombstone of a first copy may just have ended the others.
    if (copies.length > 0 && (await catalogue.object(key)) !== undefined) examined.push(bestCopy(copies))
  }
  return examined
}

export function isLocator(text: string): boolean {
  return /^\s*[0-9a-f]{64}\s*$/.test(text)
}

/** The entries for a content ID, newest first, or the one for a locator, by which a keeper knows an object. */
export async function copiesFor(context: MemberContext, text: string): Promise<CatalogueEntry[]> {
  const id = isLocator(text) ? undefined : parseContentId(text)
  const locator = id === undefined ? text.trim() : accessOf(id).locator
  const listed = await context.catalogue.under(locator, context.me.member)
  if (listed !== undefined && (id === undefined || listed.note === undefined)) return [listed]
  const copies = id === undefined ? [] : await ownCopies(context, id)
  if (copies.length > 0) return copies
  await recoverKept(context)
  const kept = await context.catalogue.under(locator, context.me.member)
  if (kept !== undefined && kept.note === undefined) return [kept]
  throw new WeftError(
    'not-allowed',
    "Only an object's owner and keepers have the key for that, and this peer is neither.\n`weft check` works for anyone."
  )
}

/** Some objects, or all that this peer owns or keeps. */
export async function* entriesFor(
  context: MemberContext,
  ids: readonly string[] | undefined
): AsyncGenerator<CatalogueEntry> {
  for (const id of ids ?? []) yield* await copiesFor(context, id)
  if (ids !== undefined) return
  await Promise.all([recoverCatalogue(context), recoverKept(context)])
  // Others' objects may have holders that stall, so mine go first.
  for (const mine of [true, false]) {
    for await (const entry of context.catalogue.all()) if (mine === (entry.note !== undefined)) yield entry
  }
}
