import { offerAnswer, offerRequest } from '../../../protocols/wire/offer.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'

export function serveOffer({ holdings, space, takesSharesOf }: HolderContext): Handler {
  return async (channel, caller) => {
    const { owner, repair } = await channel.receive(offerRequest)
    await holdings.requireAvailable()
    const repairer = caller.member === owner ? 'owner' : 'keeper'
    const room = await space.freeFor(owner, repair === true ? repairer : undefined)
    await channel.send(offerAnswer, { holding: takesSharesOf(owner), ...room })
  }
}
