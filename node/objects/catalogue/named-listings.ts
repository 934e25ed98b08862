// The listings that a user's ID or locator stands for.
import pMap from 'p-map'
import { WeftError } from '../../../protocols/errors.ts'
import { accessOf, parseContentId, type ContentId } from '../../../protocols/format/content-id.ts'
import type { ObjectKey } from '../../../protocols/format/header.ts'
import type { MemberContext } from './context.ts'
import type { Listing } from './listing.ts'
import { adoptCopies, recoverCatalogue } from './recover.ts'

/** The listings of all the copies of one of my objects, widest first. Nothing if another member owns it. */
export async function ownCopies(context: MemberContext, id: ContentId): Promise<Listing[]> {
  const { catalogue, me } = context
  const key = { locator: accessOf(id).locator, owner: me.member }
  if ((await catalogue.copiesOf(key)).length === 0) await adoptCopies(context, id)
  return await listedCopies(context, key)
}

/** From the catalogue alone. */
export async function listedCopies(
  { catalogue }: Pick<MemberContext, 'catalogue'>,
  key: ObjectKey
): Promise<Listing[]> {
  const listings = await pMap(await catalogue.copiesOf(key), brief => catalogue.get(brief))
  return listings.filter(listing => listing !== undefined)
}

export function isLocator(text: string): boolean {
  return /^\s*[0-9a-f]{64}\s*$/.test(text)
}

/** The listings for a content ID, widest first, or the one for a locator, by which a keeper knows an object. */
export async function copiesFor(context: MemberContext, text: string): Promise<Listing[]> {
  const id = isLocator(text) ? undefined : parseContentId(text)
  const listed = await context.catalogue.under(id === undefined ? text.trim() : accessOf(id).locator, context.me.member)
  if (listed !== undefined && (id === undefined || listed.note === undefined)) return [listed]
  const copies = id === undefined ? [] : await ownCopies(context, id)
  if (copies.length > 0) return copies
  throw new WeftError(
    'not-allowed',
    "Only an object's owner and keepers have the key for that, and this peer is neither.\n`weft check` works for anyone."
  )
}

/** Some objects, or all that this peer owns or keeps. */
export async function* listingsFor(
  context: MemberContext,
  ids: readonly string[] | undefined
): AsyncGenerator<Listing> {
  for (const id of ids ?? []) yield* await copiesFor(context, id)
  if (ids !== undefined) return
  await recoverCatalogue(context)
  // Others' objects may have holders that stall, so mine go first.
  for (const mine of [true, false]) {
    for await (const listing of context.catalogue.all()) if (mine === (listing.note !== undefined)) yield listing
  }
}
