import { digestOfLines } from '../../../protocols/format/bytes.ts'
import { encodeManifest } from '../../../protocols/format/manifest.ts'
import { listedManifest, listRequest, locatorPage, LOCATORS_PER_PAGE } from '../../../protocols/wire/list.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'

export function serveList({ holdings }: HolderContext): Handler {
  return async (channel, { member: owner }) => {
    await holdings.requireAvailable()
    const locators = [
      ...new Set(
        holdings.store
          .all()
          .filter(info => info.owner === owner)
          .map(info => info.locator)
      )
    ].sort()
    for await (const { after = '', locator, unless } of channel.messages(listRequest, 2 * locators.length + 2, {
      idleMs: 60_000
    })) {
      if (unless !== undefined && unless === digestOfLines(locators)) {
        await channel.send(locatorPage, [])
      } else if (locator === undefined) {
        await channel.send(locatorPage, locators.filter(each => each > after).slice(0, LOCATORS_PER_PAGE))
      } else {
        const manifest = await holdings.manifest({ locator, owner })
        await channel.send(listedManifest, { manifest: manifest && encodeManifest(manifest) })
      }
    }
  }
}
