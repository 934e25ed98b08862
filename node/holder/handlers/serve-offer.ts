import { offerAnswer, offerRequest } from '../../../protocols/wire/offer.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'

export function serveOffer({ holdings, space, takesSharesOf }: HolderContext): Handler {
  return async channel => {
    const { owner, repair } = await channel.receive(offerRequest)
    await holdings.requireAvailable()
    await channel.send(offerAnswer, { holding: takesSharesOf(owner), ...(await space.freeFor(owner, repair)) })
  }
}
