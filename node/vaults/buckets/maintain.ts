// What a writer does for a bucket between writes: folds it, thins its history, and gives space back.
import { DAY_MS } from '../../base/units.ts'
import { stateOf } from '../../objects/catalogue/overview.ts'
import { judge } from '../../objects/catalogue/safety.ts'
import { verdictOn } from '../../objects/catalogue/verdict.ts'
import { requireStandIn } from '../prune/holds.ts'
import { thin } from '../prune/prune.ts'
import { type Backlog, backlogOf } from '../state/backlog.ts'
import type { VaultContext } from '../state/context.ts'
import { completed } from '../state/current.ts'
import { examine } from '../state/vault-objects.ts'
import { afresh, locatorOfPack, type Vault, withVault } from '../state/vault.ts'
import { judgeVersions } from '../verdict.ts'
import { isSparse, packsToLeave } from '../write/repack.ts'
import { deleteVaultObject } from '../write/store-vault-object.ts'
import { fold, REPACK_BYTES } from './fold.ts'
import { keptInBucket } from './history.ts'
import { View } from './view.ts'

const DELETIONS_AT_ONCE = 4
/** What has not been widened by then is as wide as the swarm allows. */
const WIDENING_MS = 7 * DAY_MS
/** Repacking reads the whole tree, so the larger that is, the more it must gain: bytes, or one pack less. */
const LEAST_GAIN = { bytes: 1024 * 1024, bytesPerFile: 64, packs: 8, filesPerPack: 5000 }

/** The locators of the packs of a folded version that are worth moving out of. */
function sparsePacks({ version, newest }: Backlog): string[] {
  if (version === undefined || newest?.object.note.droppedAt === undefined) return []
  const { files } = newest.object.note
  const rows = [...version.packs.values()]
  const uses = rows.map(({ size, usedBytes }, number) => ({ number, object: { size, slots: 0 }, usedBytes }))
  const leaving = packsToLeave(uses, 0, REPACK_BYTES, Infinity).map(number => uses[number])
  const gain = leaving.filter(isSparse).reduce((sum, { object, usedBytes }) => sum + object.size - usedBytes, 0)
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
    return open.length < backlog.foldState.uploads.length ? [] : undefined
  }
  return await withVault(context, known, async vault => {
    const backlog = await backlogOf(context, vault)
    const sparse = await sparseIfDue(backlog)
    if (sparse !== undefined) await fold(context, vault, backlog, sparse)
    return sparse !== undefined && sparse.length > 0
  })
}

/** Removes the versions that have had their time, and the packs that nothing needs. */
export async function thinBucket(context: VaultContext, known: Vault): Promise<void> {
  await withVault(context, known, async locked => {
    const vault = { ...(await completed(context, locked)), name: locked.name }
    await thin(context, vault, versions =>
      keptInBucket(versions, context.config().s3History, context.vaults.clock.now())
    )
  })
}

/**
 * Nothing names a journal, so one that is folded goes without a sweep, once its version is on all its holders.
 * A version that was stored while members were off must be widened first. Returns how many are left when `shouldPause` says so.
 */
export async function dropSpent(
  context: VaultContext,
  known: Vault,
  shouldPause: (left: number) => boolean
): Promise<number> {
  const vault = await afresh(context, known)
  const { newest, spent } = await backlogOf(context, vault)
  if (newest === undefined || verdictOn(newest.evidence) !== 'healthy') return 0
  if (spent.length === 0 || shouldPause(spent.length)) return spent.length
  const heir = (await judgeVersions(context, vault, [newest.object])).get(newest.object.locator)
  requireStandIn(vault, heir)
  const going = (await examine(context, spent)).filter(
    ({ object, evidence }) =>
      judge(context, stateOf(evidence)).survivesWhenAllOn <= (heir?.survivesWhenAllOn ?? 0) ||
      context.now() - object.storedAt > WIDENING_MS
  )
  while (going.length > 0 && !shouldPause(going.length))
    await Promise.all(going.splice(0, DELETIONS_AT_ONCE).map(({ object }) => deleteVaultObject(context, object)))
  return going.length
}
