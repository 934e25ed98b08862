// The operations on a vault that need no more than its name and its lock.
import { WeftError } from '../../protocols/errors.ts'
import { accessOf, formatContentId, type ContentId } from '../../protocols/format/content-id.ts'
import { quoted } from '../../protocols/format/names.ts'
import { tagOf } from '../../protocols/vault/history.ts'
import type { Removal } from '../contract/results.ts'
import type {
  KeepRules,
  LinkResult,
  PruneResult,
  ShareResult,
  VaultRelease,
  VaultRemoval
} from '../contract/vault-results.ts'
import { idMeantBy } from '../objects/catalogue/identify.ts'
import { deleteCopies, ownObject, pendingRemoval } from '../objects/catalogue/remove.ts'
import { foldIfBehind } from './buckets/fold.ts'
import { giveUpIfOutOfRoom } from './out-of-room.ts'
import { endDoubts, release } from './prune/holds.ts'
import { pruneVault, type PruneOptions } from './prune/prune.ts'
import { removeVaultObject, removeVault } from './prune/remove.ts'
import { parseInVault, versionAt } from './references.ts'
import type { VaultContext } from './state/context.ts'
import { currentVaults, requireVault } from './state/current.ts'
import type { KeptVersion } from './state/kept-versions.ts'
import { vaultObjectOf } from './state/vault-objects.ts'
import { afresh, knownVaults, withVault, type Vault } from './state/vault.ts'
import { makeLink, revokeLink } from './write/link.ts'
import { checkVaultName, isWriter, withSettings } from './write/settings.ts'
import { storeShare } from './write/share.ts'

async function withVaultNamed<T>(context: VaultContext, name: string, work: (vault: Vault) => Promise<T>): Promise<T> {
  return await withVault(context, await requireVault(context, name.replace(/:$/, '')), work)
}

export async function prune(
  context: VaultContext,
  name: string,
  rules: KeepRules,
  options: PruneOptions
): Promise<PruneResult> {
  return await withVaultNamed(context, name, async vault => {
    if (options.dryRun === true) return await pruneVault(context, vault, rules, options)
    const freedBytes = await giveUpIfOutOfRoom(context, vault)
    // A prune must work on a full quota, where a fold does not.
    const current = await afresh(context, vault)
    const result = await pruneVault(context, await foldIfBehind(context, current).catch(() => current), rules, options)
    return { ...result, freedBytes: result.freedBytes + freedBytes }
  })
}

/** A user who was sent here for a clock or a history has not looked at the held versions, so those take another call. */
export async function releaseNamed(context: VaultContext, name: string): Promise<VaultRelease> {
  return await withVaultNamed(context, name, async vault => {
    const held = vault.versions.filter(version => version.held !== undefined).map(({ id }) => formatContentId(id))
    const accepted = await endDoubts(context, vault)
    if (accepted.length > 0) return { released: [], accepted, held }
    await release(context, vault)
    return { released: held, accepted, held: [] }
  })
}

export async function rename(context: VaultContext, name: string, given: string): Promise<void> {
  const wanted = given.normalize('NFC').replace(/:$/, '')
  checkVaultName(wanted)
  await context.vaults.exclusively(`named ${wanted}`, wanted, async () => {
    await withVaultNamed(context, name, async vault => {
      if ((await knownVaults(context, wanted)).some(each => each.name === wanted && each.id !== vault.id))
        throw new WeftError('usage', `You have a vault ${quoted(wanted)} already.`)
      await withSettings(context, vault, { name: wanted, writer: vault.settings.writer })
    })
  })
}

export async function link(context: VaultContext, name: string, revoke: boolean): Promise<LinkResult> {
  // A revocation must not wait for a backup to end.
  if (revoke) return await revokeLink(context, await requireVault(context, name.replace(/:$/, '')), true)
  return await withVaultNamed(
    context,
    name,
    async vault => await makeLink(context, vault, await versionAt(context, await foldIfBehind(context, vault)))
  )
}

export async function take(context: VaultContext, name: string, acceptLoss: boolean): Promise<void> {
  await withVaultNamed(context, name, async known => {
    const vault = await withSettings(context, known, {})
    // The user has chosen to go on from another machine's work.
    const newest = isWriter(context, known) ? undefined : vault.versions.at(-1)
    if (newest !== undefined)
      await context.vaults.update(vault.id, local => ({ ...local, last: tagOf(newest), tried: undefined }))
    if (acceptLoss) await foldIfBehind(context, vault, true)
  })
}

export async function removeNamed(context: VaultContext, name: string): Promise<VaultRemoval> {
  // Only a version can be had back from the bin. A removal must work on a full quota too, where a fold does not.
  return await withVaultNamed(context, name, async vault =>
    removeVault(
      context,
      isWriter(context, vault) ? await foldIfBehind(context, vault).catch(() => afresh(context, vault)) : vault
    )
  )
}

export async function share(context: VaultContext, reference: string, at?: string): Promise<ShareResult> {
  const wanted = parseInVault(reference)
  if (wanted === undefined) throw new WeftError('usage', 'Name what to share as VAULT:PATH, as in photos:2026/june.')
  return await withVaultNamed(context, wanted.name, async known => {
    const vault = await foldIfBehind(context, known)
    return await storeShare(context, vault, await versionAt(context, vault, at), wanted.path)
  })
}

/** A version that is missing is known only to its history. */
async function missingVersionWith(context: VaultContext, id: ContentId): Promise<KeptVersion | undefined> {
  const { locator } = accessOf(id)
  if ((await context.catalogue.object({ locator, owner: context.me.member })) !== undefined) return undefined
  return (await currentVaults(context)).flatMap(({ versions }) => versions).find(each => each.locator === locator)
}

async function deleteId(context: VaultContext, id: ContentId): Promise<string[]> {
  const version = await missingVersionWith(context, id)
  if (version !== undefined) return await removeVaultObject(context, version)
  const object = await ownObject(context, id)
  const stored = vaultObjectOf(object)
  return await (stored === undefined ? deleteCopies(context, object, true) : removeVaultObject(context, stored))
}

/** Any of my IDs: of an ordinary object, a version or a share. */
export async function removeId(context: VaultContext, text: string): Promise<Removal> {
  const id = await idMeantBy(context, text)
  const again = await pendingRemoval(context, id)
  if (again !== undefined) return again
  const pending = await deleteId(context, id)
  context.emit({ type: 'removed', id: formatContentId(id) })
  return { id: formatContentId(id), pending }
}
