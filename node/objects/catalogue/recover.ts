import pMap from 'p-map'
import { digestOfLines } from '../../../protocols/format/bytes.ts'
import { accessOf, type ContentId } from '../../../protocols/format/content-id.ts'
import { objectName, openNote } from '../../../protocols/format/header.ts'
import { parseManifest, type Manifest } from '../../../protocols/format/manifest.ts'
import { LIST, listedManifest, listRequest, locatorPage, LOCATORS_PER_PAGE } from '../../../protocols/wire/list.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import { tellNews } from '../../swarm/services/exchange.ts'
import { ask, converse } from '../../swarm/streams/transport.ts'
import { byHolder } from './brief.ts'
import type { Listing } from './listing.ts'
import type { MemberContext } from './context.ts'
import { everyCopy } from '../read/copies.ts'

const PAGE_PATIENCE = { idleMs: 8000 }

/** Lists one of my objects again, from its header alone. */
export async function adopt({ keys, me, catalogue, now }: MemberContext, manifest: Manifest): Promise<Listing> {
  const { value: header } = manifest.header
  const note = header.owner === me.member ? openNote(header, keys) : undefined
  if (note === undefined) throw new Refusal('malformed')
  const listing = {
    manifest,
    accessSeed: accessOf(note.id).seed,
    tagKey: keys.tagKey(note.nonce),
    note,
    listedAt: Math.floor(now())
  }
  await catalogue.add(listing)
  return listing
}

/** Every unknown locator must come with a header that I signed, so no peer can keep this going. Says whether it had all. */
async function recoverFrom(
  context: MemberContext,
  peer: string,
  known: Set<string>,
  expected: string[]
): Promise<boolean> {
  let isWhole = true
  await converse(context.transport, peer, LIST, context.signal, async channel => {
    for (let after: string | undefined, more = true; more && isWhole;) {
      await channel.send(listRequest, { after, unless: after === undefined ? digestOfLines(expected) : undefined })
      const page = await channel.receive(locatorPage, PAGE_PATIENCE)
      more = page.length === LOCATORS_PER_PAGE
      for (const locator of page) {
        if (locator <= (after ?? '')) throw new Refusal('malformed')
        after = locator
        if (known.has(locator)) continue
        const tombstone = await context.catalogue.buried.get(objectName({ locator, owner: context.me.member }))
        if (
          tombstone !== undefined &&
          (await tellNews(context.transport, peer, { tombstone }, context.signal)) !== undefined
        )
          continue
        const { manifest } = await ask(channel, listRequest, { locator }, listedManifest)
        const parsed = manifest && parseManifest(manifest)
        // It may have been deleted just now, or be unreadable there. Either way this listing is not whole.
        if (parsed === undefined) isWhole = false
        else if (parsed.header.value.locator !== locator) throw new Refusal('malformed')
        else await adopt(context, parsed).then(() => known.add(locator))
      }
    }
  })
  return isWhole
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
  const held = byHolder((await context.catalogue.briefs()).filter(brief => brief.owner === context.me.member))
  const expectedAt = (peer: string): string[] => held.get(peer)?.map(brief => brief.locator) ?? []
  const answered = await pMap(
    peers,
    async peer =>
      await recoverFrom(context, peer, known, expectedAt(peer)).then(
        isWhole => (isWhole ? [peer] : []),
        () => []
      ),
    { concurrency: 8 }
  )
  context.signal.throwIfAborted()
  return answered.flat()
}

/** Lists the copies of an object that the swarm has, if it is mine. */
export async function adoptCopies(context: MemberContext, id: ContentId): Promise<void> {
  for (const { manifest } of await everyCopy(context, id))
    if (manifest.header.value.owner === context.me.member) await adopt(context, manifest)
}
