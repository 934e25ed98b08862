// What a retired machine has stored that no catalogue can list. It takes quota, and no command could name it.
import type { Manifest } from '../../../protocols/format/manifest.ts'
import type { OwnerNote } from '../../../protocols/format/header.ts'
import { eraOf } from '../../../protocols/format/warrant.ts'
import { compareInventory, MAX_EXTRA_ROWS } from '../../swarm/services/inventory.ts'
import { isGone } from '../catalogue/gone.ts'
import type { MemberContext } from '../catalogue/context.ts'
import { deleteUnlisted } from '../catalogue/remove.ts'
import { headersUnder, soundNoteOf } from '../catalogue/twins.ts'

/**
 * Puts such objects in the bin, and those whose notes are `isUseless`. A tombstone ends every header under a locator, so
 * every peer must have answered, and none may have a sound one. Says whether that left nothing open.
 */
export async function binNonsense(
  context: MemberContext,
  isUseless: (note: Pick<OwnerNote, 'vault'>, era: number) => boolean
): Promise<boolean> {
  const { catalogue, network, me } = context
  const online = [me.peer, ...network.mesh.online()]
  const needed = network.roster.peers().filter(peer => peer.member !== me.member && !isGone(context, peer))
  if (needed.some(({ peer }) => !online.includes(peer))) return false
  function isNonsense(manifest: Manifest): boolean {
    const note = soundNoteOf(context, manifest)
    return network.roster.isByRetired(manifest.header, me.member) && (!note || isUseless(note, eraOf(manifest.header)))
  }

  const mine = (await catalogue.summaries()).filter(({ owner }) => owner === me.member)
  const sound = mine.filter(({ own, writtenIn }) => own !== undefined && !isUseless(own, writtenIn))
  const rows = sound.map(({ locator, owner }) => ({ locator, owner }))
  const doubted = new Set<string>()
  let isSettled = true
  for (const peer of online) {
    const listing = await compareInventory(context, peer, 'stored', rows, MAX_EXTRA_ROWS).catch(() => undefined)
    for (const { locator } of listing?.extra ?? []) doubted.add(locator)
    isSettled &&= listing !== undefined && listing.extra.length < MAX_EXTRA_ROWS
  }
  for (const locator of doubted) {
    const { twins, heard } = await headersUnder(context, locator)
    if (needed.some(({ peer }) => !heard.includes(peer))) return false
    if (twins.length === 0 || !twins.every(({ manifest }) => isNonsense(manifest))) continue
    await deleteUnlisted(context, { locator, owner: me.member })
  }
  return isSettled
}
