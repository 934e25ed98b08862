// What a writer does for a bucket between writes: folds it, thins its history, and gives space back.
import pMap from 'p-map'
import { verdictOn } from '../../objects/catalogue/verdict.ts'
import { unneededPacks } from '../prune/needed.ts'
import { requireReadable } from '../prune/prune.ts'
import { sweep } from '../prune/sweep.ts'
import { type Backlog, backlogOf } from '../state/backlog.ts'
import type { VaultContext } from '../state/context.ts'
import { currentVersions, locatorOfPack, type Vault, vaultWithId, withVault } from '../state/vault.ts'
import { isSparse, packsToLeave } from '../write/repack.ts'
import { deletePart } from '../write/store-part.ts'
import { fold, REPACK_BYTES } from './fold.ts'
import { expiredAmong } from './history.ts'
import { View } from './view.ts'

const DELETIONS_AT_ONCE = 4
/** Repacking reads the whole tree, so the larger that is, the more it must gain: bytes, or one pack less. */
const LEAST_GAIN = { bytes: 1024 * 1024, bytesPerFile: 64, packs: 8, filesPerPack: 5000 }

/** The locators of the packs of a folded version that are worth moving out of. */
function sparsePacks({ version, newest }: Backlog): string[] {
  if (version === undefined || newest?.part.note.droppedAt === undefined) return []
  const { files } = newest.part.note
  const rows = [...version.packs.values()]
  const uses = rows.map(({ size, usedBytes }, number) => ({ number, part: { size, slots: 0 }, usedBytes }))
  const leaving = packsToLeave(uses, 0, REPACK_BYTES, Infinity).map(number => uses[number])
  const gain = leaving.filter(isSparse).reduce((sum, { part, usedBytes }) => sum + part.size - usedBytes, 0)
  const isWorthIt =
    gain >= Math.max(LEAST_GAIN.bytes, files * LEAST_GAIN.bytesPerFile) ||
    leaving.length > Math.max(LEAST_GAIN.packs, files / LEAST_GAIN.filesPerPack)
  return isWorthIt ? leaving.map(({ number }) => locatorOfPack(rows[number])) : []
}

/** Folds what is due. With `mayRepack`, also moves out of sparse and tiny packs, and says whether it tried. */
export async function foldDue(context: VaultContext, known: Vault, mayRepack: boolean): Promise<boolean> {
  async function sparseIfDue(backlog: Backlog): Promise<string[] | undefined> {
    const sparse = mayRepack ? sparsePacks(backlog) : []
    if (backlog.unfolded.length + backlog.dead.length + sparse.length > 0) return sparse
    const open = (await View.of(context, backlog)).openUploads(context.now())
    return open.length < backlog.mark.uploads.length ? [] : undefined
  }
  return await withVault(context, known, async vault => {
    const backlog = await backlogOf(context, vault)
    const sparse = await sparseIfDue(backlog)
    if (sparse !== undefined) await fold(context, vault, backlog, sparse)
    return sparse !== undefined && sparse.length > 0
  })
}

/** Removes the versions that have had their time, and the packs that nothing needs. */
export async function thin(context: VaultContext, known: Vault): Promise<void> {
  await withVault(context, known, async vault => {
    const versions = await currentVersions(context, vault)
    const notes = versions.map(({ part }) => part.note)
    const expired = new Set(expiredAmong(notes, context.config().s3History, context.now()))
    const going = versions.map(({ part }) => part).filter(({ note }) => expired.has(note))
    if (going.length > 0) {
      await requireReadable(context, vault, versions[versions.length - 1])
      // This fails, before anything is removed, if a journal or a version that stays cannot be read.
      await unneededPacks(context, vault, going)
      await pMap(going, part => deletePart(context, part), { concurrency: DELETIONS_AT_ONCE })
    }
    await sweep(context, vault.id)
  })
}

/**
 * Nothing names a journal, so one that is folded goes without a sweep, once its version is on all its holders.
 * Returns how many are left when `shouldPause` says so.
 */
export async function dropSpent(
  context: VaultContext,
  { id, name }: Vault,
  shouldPause: (left: number) => boolean
): Promise<number> {
  const { newest, spent } = await backlogOf(context, { ...(await vaultWithId(context, id)), name })
  if (newest === undefined || verdictOn(newest.evidence) !== 'healthy') return 0
  while (spent.length > 0 && !shouldPause(spent.length))
    await Promise.all(spent.splice(0, DELETIONS_AT_ONCE).map(part => deletePart(context, part)))
  return spent.length
}
