import { MAX_USAGE_BYTES, MAX_USAGE_OWNERS, usageAnswer, usageRequest } from '../../../protocols/wire/usage.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'

export function serveUsage({ holdings, config }: HolderContext): Handler {
  return async channel => {
    await channel.receive(usageRequest)
    await holdings.requireAvailable()
    const { store } = holdings
    const held = [...new Set(store.all().map(info => info.owner))]
      .map(owner => ({ owner, bytes: store.usedBytes(owner) }))
      .sort((a, b) => b.bytes - a.bytes)
    const { holding, capacity } = config()
    // A capacity beyond the disk's is no offer.
    const room = holding ? Math.min(capacity, store.usedBytes() + (await store.diskFreeBytes())) : 0
    await channel.send(usageAnswer, {
      capacityBytes: Math.min(MAX_USAGE_BYTES, Math.floor(room)),
      held: held.slice(0, MAX_USAGE_OWNERS)
    })
  }
}
