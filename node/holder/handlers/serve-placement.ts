import { encodeManifest, parseManifest, peekManifest } from '../../../protocols/format/manifest.ts'
import { isTombstoneOf, type Tombstone } from '../../../protocols/format/tombstone.ts'
import { news, type News } from '../../../protocols/wire/placement.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'

async function takeTombstone({ holdings }: HolderContext, tombstone: Tombstone, caller: string): Promise<News> {
  if (!isTombstoneOf(tombstone, tombstone.value)) throw new Refusal('not-allowed')
  await holdings.bury(tombstone)
  if (caller === tombstone.value.owner) await holdings.tombstones.witness(tombstone)
  return { tombstone }
}

async function takeManifest({ holdings }: HolderContext, bytes: Uint8Array): Promise<News> {
  const key = peekManifest(bytes)
  const offered = parseManifest(bytes, await holdings.manifest(key))
  const manifest = await holdings.learn(offered)
  return manifest === undefined ? { tombstone: await holdings.tombstone(key) } : { manifest: encodeManifest(manifest) }
}

export function servePlacement(context: HolderContext): Handler {
  return async (channel, caller) => {
    const { manifest, tombstone } = await channel.receive(news)
    await context.holdings.requireAvailable()
    if (tombstone !== undefined) await channel.send(news, await takeTombstone(context, tombstone, caller.member))
    else if (manifest !== undefined) await channel.send(news, await takeManifest(context, manifest))
    else throw new Refusal('malformed')
  }
}
