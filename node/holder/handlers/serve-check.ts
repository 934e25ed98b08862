import { setTimeout as sleep } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'
import { range } from '../../../protocols/coding/subsets.ts'
import { accountOf } from '../../../protocols/format/credential.ts'
import { RunningFingerprints } from '../../../protocols/integrity/fingerprint.ts'
import { CHECK_BYTES_PER_MS, checkRequest } from '../../../protocols/wire/check.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import { RateLimit } from '../../base/rate-limit.ts'
import type { Channel } from '../../swarm/streams/channel.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import { requestedShare } from '../disk/holdings.ts'
import type { Share } from '../disk/share-store.ts'
import type { HolderContext } from './holder-context.ts'

async function fingerprintsOf(channel: Channel, share: Share, seed: Uint8Array, limit: RateLimit): Promise<Uint8Array> {
  const { layout } = share
  const { alpha } = layout.code.spec
  const fingerprints = new RunningFingerprints(seed, alpha)
  for (let segment = 0; segment < layout.segments; segment++) {
    const waitMs = limit.book(alpha * layout.fragmentBytes(segment))
    if (waitMs > 0) await sleep(waitMs)
    channel.throwIfBroken()
    const fragments = await share.readFragments(segment, range(alpha))
    if (fragments === undefined) throw new Refusal('lost')
    fingerprints.add(fragments)
  }
  return fingerprints.bytes
}

/** A few bytes of request make a holder read a whole share, so all of an account's checks share one rate. */
export function serveCheck({ holdings }: HolderContext): Handler {
  const limits = new LRUCache<string, RateLimit>({ max: 1024 })
  return async (channel, caller) => {
    const request = await channel.receive(checkRequest)
    const limit = limits.get(accountOf(caller)) ?? new RateLimit(() => 1000 * CHECK_BYTES_PER_MS)
    limits.set(accountOf(caller), limit)
    await holdings.withShare(requestedShare(request, caller.peer), async share => {
      await channel.sendBulk(await channel.whileWorking(fingerprintsOf(channel, share, request.seed, limit)))
    })
  }
}
