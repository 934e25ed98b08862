import pMap from 'p-map'
import { WeftError } from '../../../protocols/errors.ts'
import type { ObjectKey } from '../../../protocols/format/header.ts'
import { quoted } from '../../../protocols/format/names.ts'
import { ignore } from '../../base/environment.ts'
import type { VaultRemoval } from '../../contract/vault-results.ts'
import { deleteUnlisted } from '../../objects/catalogue/remove.ts'
import { whyNotPrune } from '../../swarm/membership/stragglers.ts'
import { VaultCache } from '../state/cache.ts'
import type { VaultContext } from '../state/context.ts'
import { currentVault } from '../state/current.ts'
import { retiredIn } from '../state/rebuild.ts'
import type { VaultObject } from '../state/vault-objects.ts'
import { afresh, nextSequence, vaultWithId, withVault, type Vault } from '../state/vault.ts'
import { judgeVersions } from '../verdict.ts'
import { commit } from '../write/commit.ts'
import { revokeLink, updateLink } from '../write/link.ts'
import { isWriter, requireWriter } from '../write/settings.ts'
import { deleteVaultObject } from '../write/store-vault-object.ts'
import { sweep } from './sweep.ts'

const DELETIONS_AT_ONCE = 4

/** Returns the holders that have yet to hear. */
async function deleteVersion(context: VaultContext, version: ObjectKey, byHand?: true): Promise<string[]> {
  const isListed = (await context.catalogue.object(version)) !== undefined
  return await (isListed ? deleteVaultObject(context, version, byHand) : deleteUnlisted(context, version, byHand))
}

/** The history learns of removals from their tombstones, those that `free` meets too. */
export async function removeVersions<T>(
  context: VaultContext,
  vault: Vault,
  versions: readonly ObjectKey[],
  free: (pending: string[]) => Promise<T>,
  byHand?: true
): Promise<T> {
  async function record(): Promise<void> {
    if ((await vaultWithId(context, vault.id)).chronicle.found !== undefined) await commit(context, vault).catch(ignore)
  }
  const pending = await pMap(versions, each => deleteVersion(context, each, byHand), { concurrency: DELETIONS_AT_ONCE })
  await record()
  return await free([...new Set(pending.flat())]).finally(record)
}

async function requireNotNewest(context: VaultContext, vault: Vault, { locator }: ObjectKey): Promise<void> {
  const newest = vault.versions.at(-1)
  if (newest?.locator !== locator || retiredIn(context, vault.versionObjects.get(locator) ?? newest) > 0) return
  const verdict = (await judgeVersions(context, vault, [newest])).get(locator)
  if (verdict?.missing === true || verdict?.verdict === 'lost' || verdict?.lastingRisk === 'unreachable') return
  throw new WeftError(
    'not-allowed',
    `That is the newest version of ${quoted(vault.name)}. Back up again first, or delete the vault with \`weft vault rm\`.`
  )
}

/** Removes one version or share, and the packs that only it needed. Returns the holders that have yet to hear. */
export async function removeVaultObject(
  context: VaultContext,
  object: Pick<VaultObject, 'locator' | 'owner' | 'note'>
): Promise<string[]> {
  if (object.note.kind !== 'version' && object.note.kind !== 'share') {
    throw new WeftError(
      'not-allowed',
      'That is data of a vault, which its versions may need. `weft vault prune` and `weft vault rm` free it safely.'
    )
  }
  return await withVault(
    context,
    await currentVault(context, await vaultWithId(context, object.note.id)),
    async vault => {
      await requireNotNewest(context, vault, object)
      return await removeVersions(
        context,
        vault,
        [object],
        async pending => {
          const newest = (await afresh(context, vault)).versions.at(-1)
          if (newest !== undefined) await updateLink(context, vault, newest)
          // The removal stands whatever becomes of the sweep, which upkeep or the writer's next prune takes up.
          if (isWriter(context, vault)) await sweep(context, vault.id).catch(ignore)
          return pending
        },
        true
      )
    }
  )
}

/** Leaves only what a sweep takes. The caller has the vault's lock. */
export async function endVault(context: VaultContext, vault: Vault): Promise<string[]> {
  requireWriter(context, vault)
  const { warnings } = await revokeLink(context, vault, false)
  await context.vaults.local.delete(vault.id)
  await context.vaults.sweeps.put(vault.id, (await context.vaults.sweeps.get(vault.id)) ?? { packs: [] }, true)
  // The newest goes last. It keeps the vault's state, so that a removal that is cut short can be run again.
  await pMap(vault.versions.slice(0, -1), each => deleteVersion(context, each, true), {
    concurrency: DELETIONS_AT_ONCE
  })
  const settings = { ...vault.settings, sequence: nextSequence(context, vault.settings.sequence), ended: true } as const
  await commit(context, vault, { settings })
  for (const object of [...vault.settingsObjects, ...vault.versions.slice(-1)])
    await deleteVersion(context, object, true)
  await VaultCache.remove(context, vault.id)
  return warnings
}

/** What has been shared stays. The caller has the vault's lock. */
export async function removeVault(context: VaultContext, vault: Vault): Promise<VaultRemoval> {
  const warnings = [...(await endVault(context, vault)), ...whyNotPrune(context.network.roster.stragglers())]
  return { versions: vault.versions.length, ...(await sweep(context, vault.id)), warnings }
}
