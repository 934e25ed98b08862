// One try at a backup, from top to bottom.
import type { ObjectKey } from '../../../protocols/format/header.ts'
import { MAX_PARENTS, type VersionNote } from '../../../protocols/format/vault-note.ts'
import { tagOf, type History, type Source, type VersionRecord } from '../../../protocols/vault/history.ts'
import { settledEntry } from '../../objects/catalogue/named-entries.ts'
import type { BackupResult } from '../../contract/vault-results.ts'
import type { Tree } from '../../files/omissions.ts'
import type { VaultCache } from '../state/cache.ts'
import type { VaultContext } from '../state/context.ts'
import { lineageOf, withTry } from '../state/local-vault.ts'
import type { VaultObject } from '../state/vault-objects.ts'
import { isBucket, readVersion, type Vault } from '../state/vault.ts'
import { loadReusable, noteAcknowledged, type Base } from './base.ts'
import { commit } from './commit.ts'
import { VersionBuilder } from './version-builder.ts'
import { FileCache } from './file-cache.ts'
import { turnoverOf, type Judgement } from './losses.ts'
import { isSparse, packsToLeave, Repacker } from './repack.ts'
import { scanFolder, type Scan } from './scan-folder.ts'
import { sourceChange } from './settings.ts'
import { Spool } from './spool.ts'
import { StaleEntries, type Shortfall } from './stale.ts'
import { checkPacks, filledWith, PackCheckFailed, storeVersion } from './store-version.ts'
import { afterBackup, nextVersion, type Findings } from './version-note.ts'

/** A backup repacks up to this many times what it adds. Once is what it takes to keep up with a steady churn. */
const REPACK_FACTOR = 2
const FREE_REPACK_BYTES = 64 * 1024

export interface BackupTry {
  tree: Tree
  dryRun: boolean
  /** Paths in the tree whose previous copies are not kept. */
  dropStale?: readonly string[]
  /** Send again whatever is not healthy. */
  resend?: boolean
  /** The tag of the path. */
  source: string
  /** What the history is to have as the vault's source. */
  place?: Source
  /** May refuse what the scan found, by throwing. */
  accept: (found: Findings, before: VersionNote) => Promise<void>
  onBytes: Scan['onBytes']
  onStored: (bytes: number) => void
}

export interface Outcome extends Pick<BackupResult, 'size' | 'files' | 'changed' | 'warnings'> {
  /** The newest version. A dry run that finds changes has none. */
  object?: VersionRecord & ObjectKey
  /** An interrupted backup, or a file that was left out midway, can leave packs that nothing needs. */
  mayHaveLeftPacks: boolean
  /** The locators of those that the scan had no use for. */
  leftOver: string[]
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
      for (const { ref } of entry.spans) if (ref !== undefined) builder.index.noteKept(ref.key)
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
async function mayGiveAgain(builder: VersionBuilder, { object, reader, wasAcknowledged }: Base): Promise<boolean> {
  if ((await settledEntry(builder.context, object)) === undefined) return false
  try {
    if (!wasAcknowledged) await checkPacks(builder, reader.version)
  } catch (error) {
    if (error instanceof PackCheckFailed) return false
    throw error
  }
  await builder.context.catalogue.markFinished(object)
  return true
}

async function repackerFor(builder: VersionBuilder, base: Base | undefined, spool: Spool): Promise<Repacker> {
  if (base === undefined) return new Repacker(builder)
  const versions = [...builder.vault.versionObjects.values()]
  // The version that filled a pack uses nearly all of it.
  const isPinned = ({ storedAt }: VaultObject): boolean =>
    versions.some(version => version.note.at <= storedAt && storedAt <= version.storedAt)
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

/** A version carries on the newest one's, so that no journal is folded twice. */
async function foldStateFor(
  { context, vault }: VersionBuilder,
  base: Base | undefined
): Promise<Uint8Array | undefined> {
  const newest = vault.versions.at(-1)
  if (newest === undefined || newest.locator === base?.object.locator || !isBucket(vault))
    return base?.reader.version.folded
  return (await readVersion(context, newest)).folded
}

async function backUp(builder: VersionBuilder, spool: Spool, attempt: BackupTry): Promise<Outcome> {
  const { context, vault } = builder
  const { vaults } = context
  const lineage = lineageOf(vault, await vaults.local.get(vault.id))
  const date = vaults.clock.dateAfter(lineage.parent?.note.at)
  const { base, resumed, isInDoubt } = await loadReusable(builder, lineage.parent, attempt.resend)
  const shortfall = await scanInto(spool, builder, base, attempt)

  const { size, files, digest } = spool
  const newest = vault.versions.at(-1)
  const before = (base?.object ?? newest)?.note
  const turnover = turnoverOf(builder.index, before, spool)
  const found = { ...date, size, files, digest, source: attempt.source, shortfall, turnover }
  if (before !== undefined) await attempt.accept(found, before)
  const leftOver = [...builder.packs].flatMap(([number, { locator }]) =>
    spool.usage.has(number) || base?.reader.version.packs.has(number) === true ? [] : [locator]
  )
  // A digest is only its writer's word.
  const changed = base?.isSuspect === true || digest !== base?.object.note.digest
  const outcome = { size, files, changed, mayHaveLeftPacks: resumed + leftOver.length > 0, leftOver, warnings: [] }
  if (attempt.dryRun) return { ...outcome, object: changed ? undefined : base?.object }

  const alongside = (history: History, judgement?: Judgement): Partial<History> => ({
    ...afterBackup(context, vault, history, !isInDoubt, found, judgement),
    ...(attempt.place && sourceChange(context, history, attempt.place))
  })
  const lacksTheSame = shortfall.leftOut === (before?.leftOut ?? 0)
  const mayStand = !changed && lacksTheSame && base?.isSound === true && base.object.locator === newest?.locator
  if (mayStand) await commit(context, vault, alongside)
  if (mayStand && (await mayGiveAgain(builder, base))) {
    await noteAcknowledged(builder, base.object, base.reader.version)
    return { ...outcome, object: base.object }
  }

  // A folder that has been restored from the newest version follows from that one too.
  const parents = new Set([...lineage.parents, ...(digest === newest?.note.digest ? [tagOf(newest)] : [])])
  const { note, judgement } = nextVersion(
    context,
    vault,
    { ...lineage, parents: [...parents].slice(-MAX_PARENTS) },
    base,
    found
  )
  await vaults.update(vault.id, local => withTry(local, note.sequence))
  const stored = await storeVersion(builder, {
    name: vault.settings.name,
    note: () => note,
    alongside: history => alongside(history, changed ? judgement : undefined),
    loose: false,
    folded: await foldStateFor(builder, base),
    ...filledWith(builder, spool.entries(), await repackerFor(builder, base, spool))
  })
  await noteAcknowledged(builder, stored.object, stored.version, stored.pages)
  return { ...outcome, object: stored.object, warnings: stored.warnings }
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
