import pMap from 'p-map'
import {
  ANY_OWNER,
  presenceAnswer,
  presenceRequest,
  type Presence,
  type ShareName
} from '../../../protocols/wire/presence.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'
import type { Holdings } from '../disk/holdings.ts'

async function presenceOf(holdings: Holdings, asked: ShareName): Promise<Presence> {
  const owner = asked.owner === ANY_OWNER ? holdings.store.under(asked.locator).at(0)?.owner : asked.owner
  if (owner === undefined) return { state: 'lost' }
  const name = { ...asked, owner }
  const info = holdings.find(name)
  const digest = await holdings.digest(name)
  if (typeof info !== 'string') return { state: (await holdings.store.isWhole(info)) ? 'ok' : 'lost', digest }
  return { state: (await holdings.tombstone(name)) === undefined ? info : 'deleted', digest }
}

export function servePresence({ holdings, config }: HolderContext): Handler {
  return async channel => {
    const names = await channel.receive(presenceRequest)
    await holdings.requireAvailable()
    const leaving = config().holding ? undefined : true
    await channel.send(
      presenceAnswer,
      await channel.whileWorking(
        pMap(
          names,
          async name => ({
            ...(await presenceOf(holdings, name)),
            shares: holdings.sharesOf(name).filter(info => !info.damaged).length,
            leaving
          }),
          { concurrency: 4 }
        )
      )
    )
  }
}
