// What a vault's objects say that its history does not. This is the migration from format 2, the mending after a crash,
// and the last resort when every head is lost.
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import { factsOf, mergeHistories, saying, tagOf, type History } from '../../../protocols/vault/history.ts'
import type { VaultContext } from './context.ts'
import type { KeptVersion } from './kept-versions.ts'
import type { VaultObjectOf } from './vault-objects.ts'

type VersionObject = VaultObjectOf<'version'>

/** Whether this peer has the tombstone that ends every copy. */
export async function wasRemoved({ catalogue }: Pick<VaultContext, 'catalogue'>, key: ObjectKey): Promise<boolean> {
  const tombstone = await catalogue.buried.get(objectName(key))
  return tombstone !== undefined && tombstone.value.widened !== true
}

export function isUnnamed({ versions }: History, object: VersionObject): boolean {
  const facts = versions.get(tagOf(object))
  return facts?.record === undefined && facts?.removedAt === undefined
}

function hasFork(versions: ReadonlyArray<Pick<KeptVersion, 'note'>>): boolean {
  const parents = versions.flatMap(({ note }) => note.parents ?? [])
  return new Set(parents).size < parents.length
}

/**
 * Where the notes cannot tell which version followed which, each is taken to have been replaced by the next. Format 2
 * names no parents, and without the whole history a removed version leaves a gap. A folded version is replaced only once
 * its S3 writes are known to be in the newest.
 */
export function adopting(found: readonly VersionObject[], kept: readonly KeptVersion[], isWhole: boolean): History {
  const all = [...kept, ...found].sort((a, b) => a.note.sequence - b.note.sequence)
  const chain = isWhole || hasFork(all) ? all.filter(({ note }) => note.parents === undefined) : all
  const isOpen = (each: KeptVersion | VersionObject): boolean =>
    each.note.droppedAt === undefined && ('isTip' in each ? each.isTip && each.note.parents === undefined : true)
  const ends = chain
    .slice(0, -1)
    .flatMap((each, i) => (isOpen(each) ? saying([tagOf(each)], { until: chain[i + 1].note.at }) : []))
  return mergeHistories([...found.map(factsOf), ...ends])
}
