import type { ObjectKey } from '../../../protocols/format/header.ts'
import {
  encodeManifest,
  mayKeep,
  parseManifest,
  peekManifest,
  type Manifest
} from '../../../protocols/format/manifest.ts'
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

async function newsOf({ holdings }: HolderContext, key: ObjectKey, manifest: Manifest | undefined): Promise<News> {
  return manifest === undefined ? { tombstone: await holdings.tombstone(key) } : { manifest: encodeManifest(manifest) }
}

async function answer(context: HolderContext, told: News, caller: string): Promise<News> {
  const { holdings } = context
  const { manifest, tombstone, locator, owner = caller, confirmed } = told
  if (tombstone !== undefined) return await takeTombstone(context, tombstone, caller)
  if (locator !== undefined) {
    const known = await holdings.manifest({ locator, owner })
    const isEntitled = owner === caller || (known !== undefined && mayKeep(known, caller))
    return isEntitled ? await newsOf(context, { locator, owner }, known) : {}
  }
  if (manifest === undefined) throw new Refusal('malformed')
  const key = peekManifest(manifest)
  if (confirmed !== undefined && key.owner !== caller) throw new Refusal('not-allowed')
  const merged = await holdings.learn(parseManifest(manifest, await holdings.manifest(key)))
  return { ...(await newsOf(context, key, merged)), confirmed: confirmed && (await holdings.confirm(key, confirmed)) }
}

export function servePlacement(context: HolderContext): Handler {
  return async (channel, caller) => {
    const told = await channel.receive(news)
    await context.holdings.requireAvailable()
    await channel.send(news, await answer(context, told, caller.member))
  }
}
