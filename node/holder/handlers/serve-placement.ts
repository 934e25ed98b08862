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
import { unlessDiskFull } from '../../repo/full-disk.ts'
import type { Handler } from '../../swarm/streams/transport.ts'
import type { HolderContext } from './holder-context.ts'

async function newsOf({ holdings }: HolderContext, key: ObjectKey, manifest: Manifest | undefined): Promise<News> {
  return manifest === undefined ? { tombstone: await holdings.tombstone(key) } : { manifest: encodeManifest(manifest) }
}

/** One that does not count is answered with what stands against it. */
async function takeTombstone(context: HolderContext, tombstone: Tombstone, caller: string): Promise<News> {
  const { holdings } = context
  const key = tombstone.value
  if (!isTombstoneOf(tombstone, key)) throw new Refusal('not-allowed')
  if (!(await holdings.bury(tombstone))) {
    const known = await holdings.manifest(key)
    // A tombstone gets about, so having one does not entitle a member to the manifest.
    return await newsOf(context, key, known !== undefined && mayKeep(known, caller) ? known : undefined)
  }
  const isInBin = holdings.store.binnedOf(key).length > 0
  if (caller === key.owner) await holdings.tombstones.witness(tombstone).catch(isInBin ? unlessDiskFull : undefined)
  return { tombstone }
}

async function newsForOwner(context: HolderContext, key: ObjectKey): Promise<News> {
  const binned = await context.holdings.bin.manifest(key)
  if (binned === undefined) return await newsOf(context, key, await context.holdings.manifest(key))
  return { manifest: encodeManifest(binned), binned: true, tombstone: await context.holdings.tombstone(key) }
}

async function answer(context: HolderContext, told: News, caller: string): Promise<News> {
  const { holdings, roster } = context
  const { manifest, tombstone, locator, owner = caller, confirmed } = told
  if (tombstone !== undefined) return await takeTombstone(context, tombstone, caller)
  if (locator !== undefined) {
    if (owner === caller) return await newsForOwner(context, { locator, owner })
    const known = await holdings.manifest({ locator, owner })
    return known !== undefined && mayKeep(known, caller) ? { manifest: encodeManifest(known) } : {}
  }
  if (manifest === undefined) throw new Refusal('malformed')
  const key = peekManifest(manifest)
  if (confirmed !== undefined && key.owner !== caller) throw new Refusal('not-allowed')
  // Before any wait: a word that is still on its way when its machine is retired must end with the earlier ones.
  const word = confirmed && { shares: confirmed, retirements: roster.retirementsOf(caller).length }
  const merged = await holdings.learn(parseManifest(manifest, await holdings.manifest(key)))
  return { ...(await newsOf(context, key, merged)), confirmed: word && (await holdings.confirm(key, word)) }
}

export function servePlacement(context: HolderContext): Handler {
  return async (channel, caller) => {
    const told = await channel.receive(news)
    await context.holdings.requireAvailable()
    if (context.roster.isRetired(caller)) throw new Refusal('not-allowed')
    await channel.send(news, await answer(context, told, caller.member))
  }
}
