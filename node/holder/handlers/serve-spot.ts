import pMap from 'p-map'
import { mayKeep } from '../../../protocols/format/manifest.ts'
import { foldLines, spotChallenge } from '../../../protocols/integrity/challenge.ts'
import { Refusal, refusalOf } from '../../../protocols/wire/protocol.ts'
import {
  MAX_SPOT_MESSAGES,
  spotAnswers,
  spotRequest,
  type Spot,
  type SpotAnswer
} from '../../../protocols/wire/spot.ts'
import type { Channel } from '../../swarm/streams/channel.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'
import { prove } from './prove.ts'

async function answer({ holdings }: HolderContext, channel: Channel, spot: Spot, caller: string): Promise<SpotAnswer> {
  try {
    return await holdings.withShare(spot, async (share, info) => {
      const manifest = await holdings.manifest(info)
      if (manifest === undefined || info.damaged) throw new Refusal('lost')
      // One of the two has yet to hear of a grant.
      if (!mayKeep(manifest, caller)) throw new Refusal('stale')
      const challenge = spotChallenge(spot)
      return foldLines(await prove(channel, share, challenge), challenge)
    })
  } catch (error) {
    const reason = refusalOf(error)
    if (reason === 'lost' || reason === 'stale') return reason
    if (reason === 'deleted') return 'lost'
    throw error
  }
}

export function serveSpot(context: HolderContext): Handler {
  return async (channel, caller) => {
    for await (const spots of channel.messages(spotRequest, MAX_SPOT_MESSAGES)) {
      const answers = pMap(spots, spot => answer(context, channel, spot, caller.member), { concurrency: 2 })
      await channel.send(spotAnswers, await channel.whileWorking(answers))
    }
  }
}
