// What a vault's objects say that its history does not. This is the migration from format 2, the mending after a crash,
// and the last resort when every head is lost.
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import { ends, rankOf } from '../../../protocols/format/tombstone.ts'
import { factsOf, mergeHistories, saying, tagOf, type History } from '../../../protocols/vault/history.ts'
import { listedCopies } from '../../objects/catalogue/named-entries.ts'
import type { VaultContext } from './context.ts'
import type { KeptVersion } from './kept-versions.ts'
import type { VaultObjectOf } from './vault-objects.ts'

type VersionObject = VaultObjectOf<'version'>

/** Whether this peer has the tombstone that ends every copy. A damaged database can bring back one that was undone. */
export async function wasRemoved({ catalogue }: Pick<VaultContext, 'catalogue'>, key: ObjectKey): Promise<boolean> {
  const tombstone = await catalogue.buried.get(objectName(key))
  if (tombstone === undefined || tombstone.value.widened === true) return false
  return ends(tombstone, (await catalogue.get(key))?.manifest)
}

/** Nothing unless this peer has a tombstone that is later than any revival that the history knows of. */
export async function removalOf(
  context: VaultContext,
  { versions }: History,
  version: KeptVersion
): Promise<History[]> {
  const tombstone = await context.catalogue.buried.get(objectName(version))
  if (tombstone === undefined || tombstone.value.widened === true) return []
  const turn = rankOf(tombstone)
  if (turn <= (versions.get(tagOf(version))?.turn ?? -1)) return []
  return [saying([tagOf(version)], { removedAt: context.vaults.clock.now(), turn: turn || undefined })]
}

/** The versions that have come back from the bin, and that the history does not have. Each was replaced by the next. */
export async function revivalsAmong(
  { catalogue }: VaultContext,
  history: History,
  objects: readonly VersionObject[],
  kept: readonly KeptVersion[]
): Promise<History[]> {
  const turns = new Map<VersionObject | KeptVersion, number>()
  for (const object of objects.filter(each => history.versions.get(tagOf(each))?.record === undefined)) {
    const revivals = (await listedCopies({ catalogue }, object)).flatMap(({ manifest }) => manifest.revival ?? [])
    const ofFirst = await catalogue.buried.get(objectName(object))
    const turn = Math.max(...[...revivals, ...(revivals.length > 0 && ofFirst ? [ofFirst] : [])].map(rankOf))
    if (turn > (history.versions.get(tagOf(object))?.turn ?? 0)) turns.set(object, turn)
  }
  if (turns.size === 0) return []
  const all = [...kept, ...turns.keys()].sort((a, b) => a.note.sequence - b.note.sequence)
  return all.flatMap((version, i) => {
    const [{ id, locator, note }, turn] = [version, turns.get(version)]
    const facts = { record: { id, locator, note }, turn, until: all.at(i + 1)?.note.at }
    return turn === undefined ? [] : [saying([tagOf(version)], facts), saying(note.parents ?? [], { until: note.at })]
  })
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
  const endings = chain
    .slice(0, -1)
    .flatMap((each, i) => (isOpen(each) ? saying([tagOf(each)], { until: chain[i + 1].note.at }) : []))
  return mergeHistories([...found.map(factsOf), ...endings])
}
