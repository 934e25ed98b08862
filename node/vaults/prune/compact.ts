import { tagOf } from '../../../protocols/vault/history.ts'
import type { TreeEntry } from '../../../protocols/vault/tree.ts'
import { ignore } from '../../base/environment.ts'
import type { VersionReader } from '../read/version-reader.ts'
import { withCache } from '../state/cache.ts'
import type { VaultContext } from '../state/context.ts'
import type { KeptVersion } from '../state/kept-versions.ts'
import { lineageOf, withTry } from '../state/local-vault.ts'
import type { VaultObjectOf } from '../state/vault-objects.ts'
import { locatorOfPack, readVersion, type Vault } from '../state/vault.ts'
import { loadReusable, noteAcknowledged } from '../write/base.ts'
import { VersionBuilder } from '../write/version-builder.ts'
import { isSparse, packsToLeave, Repacker, type PackUse } from '../write/repack.ts'
import { filledWith, storeVersion } from '../write/store-version.ts'

const BUDGET_BYTES = 1024 * 1024 * 1024
const LEAST_GAIN_BYTES = 1024 * 1024

async function* entriesOf({ version, tree }: VersionReader): AsyncGenerator<TreeEntry> {
  yield await tree.withAllSpans(version.top)
  for await (const entry of tree.withPrefix('')) yield await tree.withAllSpans(entry)
}

/** Leaving a pack frees nothing while an older version or a share needs it too. */
async function worthLeaving(
  context: VaultContext,
  vault: Vault,
  newest: KeptVersion,
  isPinned: (locator: string) => boolean
): Promise<PackUse[]> {
  const uses = [...(await readVersion(context, newest)).packs].flatMap(([number, row]) => {
    const object = isPinned(locatorOfPack(row)) ? undefined : vault.packs.get(locatorOfPack(row))
    return object === undefined ? [] : [{ number, object, usedBytes: row.usedBytes }]
  })
  const gain = uses.filter(isSparse).reduce((sum, { object, usedBytes }) => sum + object.size - usedBytes, 0)
  return gain < LEAST_GAIN_BYTES ? [] : uses
}

/**
 * Stores the newest version again without its mostly dead packs, if that is worth it. The old one keeps its ID and its
 * packs until the next prune.
 */
export async function compact(
  context: VaultContext,
  vault: Vault,
  newest: KeptVersion,
  isPinned: (locator: string) => boolean
): Promise<VaultObjectOf<'version'> | undefined> {
  const uses = await worthLeaving(context, vault, newest, isPinned)
  if (uses.length === 0) return undefined
  return await withCache(context, vault.id, async cache => {
    // An interrupted backup goes first: its packs must stay noted as unfinished.
    if ((await cache.keys('packs')).length > 0) return undefined
    const builder = new VersionBuilder(context, vault, cache, ignore)
    try {
      const { base } = await loadReusable(builder, newest)
      if (base?.object.locator !== newest.locator || !base.isSound) return undefined
      const repacker = new Repacker(builder, base.reader.chunks, packsToLeave(uses, 0, BUDGET_BYTES), BUDGET_BYTES)
      const note = { ...newest.note, sequence: newest.note.sequence + 1, parents: [tagOf(newest)], holds: undefined }
      const isOfThisFolder =
        lineageOf(vault, await context.vaults.local.get(vault.id)).parent?.locator === newest.locator
      if (isOfThisFolder) await context.vaults.update(vault.id, each => withTry(each, note.sequence))
      const { object, version, pages } = await storeVersion(builder, {
        name: vault.settings.name,
        note: () => note,
        loose: base.reader.version.loose,
        folded: base.reader.version.folded,
        ...filledWith(builder, entriesOf(base.reader), repacker)
      })
      await noteAcknowledged(builder, object, version, pages)
      return object
    } finally {
      await builder.abandon()
    }
  })
}
