import { MAX_OFFER_BYTES, MAX_OFFER_OWNERS, offerAnswer, offerRequest } from '../../../protocols/wire/offer.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import { privilegeOf } from '../disk/space.ts'
import type { HolderContext } from './holder-context.ts'

export function serveOffer({ holdings, space, config, takesSharesOf }: HolderContext): Handler {
  return async (channel, caller) => {
    const request = await channel.receive(offerRequest)
    await holdings.requireAvailable()
    const { store } = holdings
    const { owner = caller.member } = request
    const room = await space.freeFor(
      owner,
      privilegeOf(request.repair === true, request.history === true, caller.member === owner)
    )
    const owners = request.owner === undefined ? store.owners() : [owner]
    const held = owners
      .map(each => ({ owner: each, bytes: store.usedBytes(each), binnedBytes: store.usage(each).binnedBytes }))
      .sort((a, b) => b.bytes - a.bytes)
    const { holding, capacity } = config()
    // A capacity beyond the disk's is no offer.
    const offered = holding ? Math.min(capacity, store.usedBytes() + (await store.diskFreeBytes())) : 0
    await channel.send(offerAnswer, {
      holding: takesSharesOf(owner),
      ...room,
      binnedBytes: store.usage(owner).binnedBytes,
      capacityBytes: Math.min(MAX_OFFER_BYTES, Math.floor(offered)),
      held: held.slice(0, MAX_OFFER_OWNERS)
    })
  }
}
