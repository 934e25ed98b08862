import { fromHex } from '../../../protocols/format/bytes.ts'
import { baseNameOf } from '../../../protocols/format/entry.ts'
import { formatContentId } from '../../../protocols/format/content-id.ts'
import { sizeOf, type TreeEntry } from '../../../protocols/vault/tree.ts'
import { ignore } from '../../base/environment.ts'
import type { ShareResult } from '../../contract/vault-results.ts'
import { findSpelling } from '../../objects/read/get.ts'
import { put } from '../../objects/write/put.ts'
import { contentOfVersion } from '../read/download.ts'
import { entryAt, subtree } from '../read/folders.ts'
import { VersionReader } from '../read/version-reader.ts'
import { withCache } from '../state/cache.ts'
import type { VaultContext } from '../state/context.ts'
import type { PartOf } from '../state/parts.ts'
import { locatorOfPack, readVersion, type Vault } from '../state/vault.ts'
import { Draft } from './draft.ts'
import { Repacker } from './repack.ts'
import { filledWith, storeVersion } from './store-version.ts'

/** Up to this size a copy is cheaper than the packs that a share would keep from being pruned. */
const COPIED_BYTES = 4 * 1024 * 1024

async function copy(
  context: VaultContext,
  vault: Vault,
  reader: VersionReader,
  top: TreeEntry,
  name: string
): Promise<ShareResult> {
  const { info, entries } = await contentOfVersion(reader, top.path, {})
  const { id, warnings } = await put(
    context,
    { name, size: info.size, entries: () => entries },
    vault.settings.at(-1)?.note.flags ?? {}
  )
  return { id, warnings }
}

async function* withEveryChunk(reader: VersionReader, top: TreeEntry): AsyncGenerator<TreeEntry> {
  for await (const entry of subtree(reader, top, ignore)) yield await reader.tree.withAllSpans(entry)
}

/** An ID for one file or folder of a version. Its pages are new, so nothing of its neighbours shows. */
export async function storeShare(
  context: VaultContext,
  vault: Vault,
  from: PartOf<'version'>,
  path: string
): Promise<ShareResult> {
  const reader = new VersionReader(context, await readVersion(context, from))
  const top = await findSpelling(path, spelling => entryAt(reader, spelling))
  const name = top.path === '' ? from.name : baseNameOf(top.path)
  const size = top.type === 'folder' ? await reader.tree.sizeBeneath(top.path) : sizeOf(top.spans)
  if (size <= COPIED_BYTES) return await copy(context, vault, reader, top, name)

  return await withCache(context, vault.id, async cache => {
    const draft = new Draft(context, vault, cache, ignore)
    for (const [number, row] of reader.version.packs) {
      const pack = vault.packs.get(locatorOfPack(row))
      if (pack !== undefined) draft.packs.set(number, pack)
      draft.nextNumber(number)
    }
    try {
      const note = { v: 1, id: vault.id, kind: 'share', size } as const
      const { part, warnings } = await storeVersion(draft, {
        name,
        note: () => note,
        loose: false,
        ...filledWith(draft, withEveryChunk(reader, top), new Repacker(draft))
      })
      // Its pages are no part of an interrupted backup.
      for (const [number, { locator }] of draft.packs)
        if (!reader.version.packs.has(number)) await cache.delete('packs', fromHex(locator))
      return { id: formatContentId(part.id), warnings }
    } finally {
      await draft.abandon()
    }
  })
}
