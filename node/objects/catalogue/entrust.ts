import { encodeManifest, epochOf } from '../../../protocols/format/manifest.ts'
import { KEEP, keepRequest, type KeepRequest } from '../../../protocols/wire/keep.ts'
import { done, refusalOf } from '../../../protocols/wire/protocol.ts'
import { within } from '../../base/waiting.ts'
import { ask, converse, type Round } from '../../swarm/streams/transport.ts'
import type { Listing } from './catalogue.ts'
import type { CatalogueContext } from './context.ts'

const TELL_MS = 15_000

/** Says whether the keeper took it in. */
export async function tellKeeper(
  { transport, signal, silent }: Round,
  peer: string,
  request: KeepRequest
): Promise<boolean> {
  return (
    !silent.has(peer) &&
    (await within(
      TELL_MS,
      signal,
      async deadline =>
        await converse(transport, peer, KEEP, deadline, async channel => await ask(channel, keepRequest, request, done))
    ).then(
      () => true,
      (error: unknown) => {
        if (refusalOf(error) === undefined) silent.add(peer)
        return false
      }
    ))
  )
}

/**
 * Gives an object's keys to those of its keepers that lack them, or with `again` to all, in case one has lost its
 * catalogue. Returns the peers still without them.
 */
export async function entrust(
  context: Round<CatalogueContext>,
  listing: Listing,
  again: boolean = false
): Promise<string[]> {
  const { manifest, accessSeed, tagKey, note } = listing
  const missed: string[] = []
  for (const member of note === undefined ? [] : (manifest.grant?.value.keepers ?? [])) {
    const known = listing.keepers?.find(keeper => keeper.member === member)
    if ((known?.epoch !== undefined && !again) || context.standingOf(member) === 'banned') continue
    // After a recovery only the member is known, not which of its peers was named.
    const peer =
      known?.peer ?? context.network.mesh.online().find(each => context.network.roster.peer(each)?.member === member)
    if (peer === undefined) continue
    if (
      !(await tellKeeper(context, peer, { kind: 'entrust', manifest: encodeManifest(manifest), accessSeed, tagKey }))
    ) {
      missed.push(peer)
    } else if (known?.epoch === undefined) {
      await context.catalogue.update(manifest.header.value, before => ({
        ...before,
        keepers: [
          ...(before.keepers?.filter(keeper => keeper.member !== member) ?? []),
          { member, peer, epoch: epochOf(manifest) }
        ]
      }))
    }
  }
  return missed
}
