// One try at a backup, from top to bottom.
import { settledEntry } from '../../objects/catalogue/named-entries.ts'
import type { BackupResult } from '../../contract/vault-results.ts'
import type { Tree } from '../../files/omissions.ts'
import type { VaultCache } from '../state/cache.ts'
import type { VaultContext } from '../state/context.ts'
import type { VaultObject, VaultObjectOf } from '../state/vault-objects.ts'
import { nextSequence, type Vault } from '../state/vault.ts'
import { loadReusable, noteAcknowledged, type Base } from './base.ts'
import { VersionBuilder } from './version-builder.ts'
import { FileCache } from './file-cache.ts'
import { isSparse, packsToLeave, Repacker } from './repack.ts'
import { scanFolder, type Scan } from './scan-folder.ts'
import { Spool } from './spool.ts'
import { StaleEntries, type Shortfall } from './stale.ts'
import { checkPacks, filledWith, PackCheckFailed, storeVersion } from './store-version.ts'

/** A backup repacks up to this many times what it adds. Once is what it takes to keep up with a steady churn. */
const REPACK_FACTOR = 2
const FREE_REPACK_BYTES = 64 * 1024

export interface BackupTry {
  tree: Tree
  dryRun: boolean
  /** Paths in the tree whose previous copies are not kept. */
  dropStale?: readonly string[]
  /** How many holders of a new version can be expected to answer. */
  holdersHeard: number
  /** May refuse what the scan found, by throwing. */
  accept?: (found: Totals, before: Totals) => Promise<void>
  onBytes: Scan['onBytes']
  onStored: (bytes: number) => void
}

export type Totals = Pick<BackupResult, 'size' | 'files'>

export interface Outcome extends Totals {
  /** The newest version. A dry run that finds changes has none. */
  object?: VaultObjectOf<'version'>
  changed: boolean
  /** An interrupted backup, or a file that was left out midway, can leave packs that nothing needs. */
  mayHaveLeftPacks: boolean
  shortfall: Shortfall
  warnings: string[]
}

/** Stands in for a builder's chunks, and only counts what storing them would add. */
async function weigher(builder: VersionBuilder, onStored: BackupTry['onStored']): Promise<Scan['chunks']> {
  const { code } = await builder.place()
  const expansion = (code.spec.n * code.spec.alpha) / code.dataRows
  return {
    refOf: key => builder.refOf(key),
    prepare: plain => builder.prepare(plain),
    async store(chunk) {
      if ('known' in chunk) return chunk.known
      const { key, sealed } = chunk
      const known = builder.refOf(key)
      if (known !== undefined) return known
      const place = { pack: 0, offset: 0, length: sealed.length }
      onStored(Math.round(place.length * expansion))
      builder.index.set(key, place)
      return { ...place, key }
    }
  }
}

async function scanInto(
  spool: Spool,
  builder: VersionBuilder,
  base: Base | undefined,
  { tree, dryRun, dropStale, onBytes, onStored }: BackupTry
): Promise<Shortfall> {
  const chunks = dryRun ? await weigher(builder, onStored) : builder
  const stale = await StaleEntries.of(builder, base, tree, dropStale)
  const files = new FileCache(builder.cache, path => stale.isAway(path))
  try {
    const scanned = scanFolder({
      tree: stale.tree,
      wasStale: path => stale.wasStale(path),
      keys: builder.vault.keys,
      files,
      chunks,
      onBytes,
      signal: builder.context.signal
    })
    for await (const entry of stale.merged(scanned)) {
      await spool.add(entry)
      await builder.writers.data.closeIfDue()
    }
  } finally {
    await files.close()
  }
  const { mounts, shortfall } = stale.finish()
  spool.setMounts(mounts)
  return shortfall
}

/** A version that a crash kept from being checked, or that another peer stored, is checked before its ID is given out. */
async function mayGiveAgain(
  builder: VersionBuilder,
  { object, reader, isSound, wasAcknowledged }: Base
): Promise<boolean> {
  const entry = await settledEntry(builder.context, object)
  if (!isSound || entry === undefined) return false
  try {
    if (!wasAcknowledged) await checkPacks(builder, reader.version, entry.manifest)
  } catch (error) {
    if (error instanceof PackCheckFailed) return false
    throw error
  }
  await builder.context.catalogue.markFinished(object)
  return true
}

async function repackerFor(builder: VersionBuilder, base: Base | undefined, spool: Spool): Promise<Repacker> {
  if (base === undefined) return new Repacker(builder)
  // The version that filled a pack uses nearly all of it.
  const isPinned = ({ storedAt }: VaultObject): boolean =>
    builder.vault.versions.some(version => version.note.at <= storedAt && storedAt <= version.storedAt)
  // What the new tree will need of the old pages is not known before it is written.
  const uses = [...base.reader.version.packs].flatMap(([number, row]) => {
    const object = builder.packs.get(number)
    const usedBytes = base.pagePacks.has(number) ? row.usedBytes : spool.usage.get(number)
    return object === undefined || usedBytes === undefined ? [] : [{ number, object, usedBytes }]
  })
  const budgetBytes = FREE_REPACK_BYTES + REPACK_FACTOR * builder.newBytes
  const leaving = packsToLeave(
    uses.map(use => ({ ...use, isPinned: isSparse(use) && isPinned(use.object) })),
    (await builder.place()).code.spec.n,
    budgetBytes
  )
  builder.context.log.debug(
    { packs: uses.length, leaving: leaving.length, budgetBytes },
    'decided which packs to move out of'
  )
  return new Repacker(builder, base.reader.chunks, leaving, budgetBytes)
}

async function backUp(builder: VersionBuilder, spool: Spool, attempt: BackupTry): Promise<Outcome> {
  const { context, vault } = builder
  const at = Math.floor(context.now())
  const { base, resumed, unreachable } = await loadReusable(builder, attempt.holdersHeard)
  const shortfall = await scanInto(spool, builder, base, attempt)

  const { size, files, digest } = spool
  const previous = base?.object ?? vault.versions.at(-1)
  if (previous !== undefined) await attempt.accept?.({ size, files }, previous.note)
  const warnings =
    unreachable === 0
      ? []
      : ['Some of what this version shares with the last cannot be read now, since members are offline.']
  const isLeftOver = (number: number): boolean =>
    !spool.usage.has(number) && base?.reader.version.packs.has(number) !== true
  const mayHaveLeftPacks = resumed > 0 || [...builder.packs.keys()].some(isLeftOver)
  const outcome = { size, files, changed: digest !== base?.object.note.digest, mayHaveLeftPacks, shortfall, warnings }
  if (attempt.dryRun) return { ...outcome, object: outcome.changed ? undefined : base?.object }

  if (base !== undefined && !outcome.changed && (await mayGiveAgain(builder, base))) {
    await noteAcknowledged(builder, base.object, base.reader.version)
    return { ...outcome, object: base.object }
  }

  const sequence = nextSequence(context, vault.versions.at(-1)?.note.sequence)
  const stored = await storeVersion(builder, {
    name: vault.name.split('~')[0],
    note: () => ({ v: 1, id: vault.id, kind: 'version', sequence, at, size, files, digest }) as const,
    loose: false,
    folded: base?.reader.version.folded,
    ...filledWith(builder, spool.entries(), await repackerFor(builder, base, spool))
  })
  await noteAcknowledged(builder, stored.object, stored.version, stored.pages)
  return { ...outcome, object: stored.object, warnings: [...warnings, ...stored.warnings] }
}

export async function backUpOnce(
  context: VaultContext,
  vault: Vault,
  cache: VaultCache,
  attempt: BackupTry
): Promise<Outcome> {
  const builder = new VersionBuilder(context, vault, cache, attempt.onStored)
  const spool = await Spool.create(cache)
  try {
    return await backUp(builder, spool, attempt)
  } finally {
    await builder.abandon()
    await spool.close()
  }
}
