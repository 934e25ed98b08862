// A share is a part of its vault with an ID of its own, whatever its size. So no `put` is ever taken for one, and ending it
// ends nothing else.
import { createHash } from 'node:crypto'
import { WeftError } from '../../../protocols/errors.ts'
import { fromHex } from '../../../protocols/format/bytes.ts'
import { baseNameOf } from '../../../protocols/format/entry.ts'
import { formatContentId } from '../../../protocols/format/content-id.ts'
import { modeWithoutAcl } from '../../../protocols/vault/attributes.ts'
import { sizeOf, type TreeEntry } from '../../../protocols/vault/tree.ts'
import { encodeVersion, parseVersion, type Version } from '../../../protocols/vault/version.ts'
import { ignore } from '../../base/environment.ts'
import type { ShareResult } from '../../contract/vault-results.ts'
import { gatherEvidence } from '../../objects/catalogue/evidence.ts'
import { mayGiveIdAgain } from '../../objects/catalogue/verdict.ts'
import { entryIn } from '../../objects/read/tree.ts'
import { placementWarnings } from '../../objects/write/redundancy.ts'
import { myOtherPeers } from '../../swarm/context.ts'
import { startRound } from '../../swarm/streams/transport.ts'
import { versionTree } from '../read/download.ts'
import { subtree } from '../read/folders.ts'
import { VersionReader } from '../read/version-reader.ts'
import { withCache, type VaultCache } from '../state/cache.ts'
import type { VaultContext } from '../state/context.ts'
import type { KeptVersion } from '../state/kept-versions.ts'
import { retiredIn } from '../state/rebuild.ts'
import { examine } from '../state/vault-objects.ts'
import { locatorOfPack, readVersion, wasStored, type Vault } from '../state/vault.ts'
import { VersionBuilder } from './version-builder.ts'
import { Repacker } from './repack.ts'
import { checkPacks, filledWith, storeVersion } from './store-version.ts'

/** Up to this size a copy is cheaper than the packs that a share would keep from being pruned. */
const COPIED_BYTES = 4 * 1024 * 1024

/** Extended attributes stay behind: nobody sees them when sharing, and they say such things as where a file was downloaded from. */
async function* withEveryChunk(reader: VersionReader, top: TreeEntry): AsyncGenerator<TreeEntry> {
  for await (const entry of subtree(reader, top, ignore))
    yield {
      ...(await reader.tree.withAllSpans(entry)),
      mode: modeWithoutAcl(entry),
      attributes: undefined,
      mounts: undefined
    }
}

/** Of the path and all that a reader would get, wherever the chunks lie. */
async function digestOf(reader: VersionReader, top: TreeEntry): Promise<string> {
  const hash = createHash('sha256').update(JSON.stringify(top.path))
  // A version numbers its hard links across the whole tree, so a change elsewhere can renumber these.
  const firstNames = new Map<number | undefined, string>()
  for await (const { spans, hardLink, ...facts } of withEveryChunk(reader, top)) {
    if (hardLink !== undefined && !firstNames.has(hardLink)) firstNames.set(hardLink, facts.path)
    hash.update(JSON.stringify([facts, firstNames.get(hardLink), spans.length]))
    for (const { size, ref } of spans) hash.update(JSON.stringify([size, ref !== undefined])).update(ref?.key ?? '')
  }
  return hash.digest('hex').slice(0, 32)
}

function builderOver(context: VaultContext, vault: Vault, cache: VaultCache, { packs }: Version): VersionBuilder {
  const builder = new VersionBuilder(context, vault, cache, ignore)
  for (const [number, row] of packs) {
    const pack = vault.packs.get(locatorOfPack(row))
    if (pack !== undefined) builder.packs.set(number, pack)
    builder.nextNumber(number)
  }
  return builder
}

/** An earlier share of the same thing, if none of my peers has ended it and it passes the checks of a new one. */
async function findEarlier(
  context: VaultContext,
  vault: Vault,
  cache: VaultCache,
  digest: string
): Promise<ShareResult | undefined> {
  const alike = vault.shares
    .filter(share => share.note.digest === digest && retiredIn(context, share) === 0)
    .sort((a, b) => a.storedAt - b.storedAt)
  for (const { object, entry } of (await examine(context, alike)).filter(wasStored)) {
    const [evidence] = await gatherEvidence(startRound(context), [entry], { everyone: true })
    if (evidence === undefined || !mayGiveIdAgain(evidence, myOtherPeers(context))) continue
    try {
      const version = await readVersion(context, object)
      await checkPacks(builderOver(context, vault, cache, version), version)
      return { id: formatContentId(object.id), warnings: placementWarnings(context, entry) }
    } catch (error) {
      context.signal.throwIfAborted()
      if (!(error instanceof WeftError)) throw error
    }
  }
  return undefined
}

/** An ID for one file or folder of a version. Its pages are new, so nothing of its neighbours shows. */
export async function storeShare(
  context: VaultContext,
  vault: Vault,
  from: KeptVersion,
  path: string
): Promise<ShareResult> {
  // Its writer remembers a version as it was built, and the digest must be the same as for those who parse it.
  const reader = new VersionReader(context, parseVersion(encodeVersion(await readVersion(context, from))))
  const top = await entryIn(versionTree(reader), path)
  const name = top.path === '' ? vault.settings.name : baseNameOf(top.path)
  const size = top.type === 'folder' ? await reader.tree.sizeBeneath(top.path) : sizeOf(top.spans)
  const digest = await digestOf(reader, top)

  return await withCache(context, vault.id, async cache => {
    const earlier = await findEarlier(context, vault, cache, digest)
    if (earlier !== undefined) return earlier

    const builder = builderOver(context, vault, cache, reader.version)
    const copiedFrom = size <= COPIED_BYTES ? [...reader.version.packs.keys()] : []
    try {
      const note = { v: 1, id: vault.id, kind: 'share', size, digest } as const
      const { object, warnings } = await storeVersion(builder, {
        name,
        note: () => note,
        loose: false,
        ...filledWith(builder, withEveryChunk(reader, top), new Repacker(builder, reader.chunks, copiedFrom, Infinity))
      })
      // Its pages are no part of an interrupted backup.
      for (const [number, { locator }] of builder.packs)
        if (!reader.version.packs.has(number)) await cache.delete('packs', fromHex(locator))
      return { id: formatContentId(object.id), warnings }
    } finally {
      await builder.abandon()
    }
  })
}
