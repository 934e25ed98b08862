import { MAX_SLOTS } from '../../protocols/coding/code.ts'
import { provenLocator } from '../../protocols/format/access-proof.ts'
import { encodeManifest } from '../../protocols/format/manifest.ts'
import { finding, findRequest, MAX_FINDINGS, type Finding } from '../../protocols/wire/find.ts'
import { Refusal } from '../../protocols/wire/protocol.ts'
import type { Handler } from '../swarm/transport.ts'
import type { HolderContext } from './holder-context.ts'
import type { Holdings } from './holdings.ts'

async function * findingsUnder (holdings: Holdings, locator: string): AsyncGenerator<Finding> {
  for (const owner of new Set(holdings.store.under(locator).map(info => info.owner))) {
    const manifest = await holdings.manifest({ locator, owner })
    const shares = holdings.sharesOf({ locator, owner }).filter(info => !info.damaged).map(info => info.share).slice(-2 * MAX_SLOTS)
    if (manifest !== undefined) yield { manifest: encodeManifest(manifest), shares }
  }
  for await (const tombstone of holdings.tombstones.under(locator)) yield { tombstone }
}

export function serveFind ({ holdings }: HolderContext): Handler {
  return async (channel, caller) => {
    const locator = provenLocator((await channel.receive(findRequest)).proof, caller.peer)
    if (locator === undefined) throw new Refusal('not-allowed')
    await holdings.requireAvailable()
    let sent = 0
    for await (const each of findingsUnder(holdings, locator)) {
      await channel.send(finding, each)
      if (++sent === MAX_FINDINGS) return
    }
  }
}
