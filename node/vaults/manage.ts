// The operations on a vault that need no more than its name and its lock.
import { WeftError } from '../../protocols/errors.ts'
import { formatContentId } from '../../protocols/format/content-id.ts'
import { childController } from '../base/waiting.ts'
import type { Removal } from '../contract/results.ts'
import type {
  KeepRules,
  LinkResult,
  PruneResult,
  ShareResult,
  VaultRemoval,
  VersionInfo
} from '../contract/vault-results.ts'
import { shown } from '../objects/catalogue/advice.ts'
import { idMeantBy } from '../objects/catalogue/identify.ts'
import { deleteCopies, ownObject, pendingRemoval } from '../objects/catalogue/remove.ts'
import { caughtUp, foldIfBehind } from './buckets/fold.ts'
import { pruneVault } from './prune/prune.ts'
import { removeVaultObject, removeVault } from './prune/remove.ts'
import { fingerprintOf } from './read/diff.ts'
import { parseInVault, versionAt, type InVault } from './references.ts'
import type { VaultContext } from './state/context.ts'
import { vaultObjectOf, type VaultObjectOf } from './state/vault-objects.ts'
import { requireVault, withVault, type Vault } from './state/vault.ts'
import { judgeVault } from './vault-verdict.ts'
import { Inquest } from './verdict.ts'
import { makeLink, revokeLink } from './write/link.ts'
import { withSettings } from './write/settings.ts'
import { storeShare } from './write/share.ts'

/** The colon is optional where nothing but a vault can be meant. */
function inVault(text: string): InVault {
  return parseInVault(text) ?? { name: text, path: '' }
}

async function withVaultNamed<T>(context: VaultContext, name: string, work: (vault: Vault) => Promise<T>): Promise<T> {
  return await withVault(context, await requireVault(context, name.replace(/:$/, '')), work)
}

async function thoseThatChange(
  context: VaultContext,
  versions: ReadonlyArray<VaultObjectOf<'version'>>,
  path: string
): Promise<Array<VaultObjectOf<'version'>>> {
  const changing = []
  let before: string | undefined
  for (const object of versions) {
    const controller = childController(context.signal)
    const fingerprint = await fingerprintOf({ ...context, signal: controller.signal }, { id: object.id, path }).finally(
      () => controller.abort()
    )
    if (fingerprint !== undefined && fingerprint !== before) changing.push(object)
    before = fingerprint
  }
  return changing
}

/** Oldest first. With a path, those in which it is new or has changed. */
export async function listVersions(context: VaultContext, reference: string): Promise<VersionInfo[]> {
  const { name, path } = inVault(reference)
  const vault = await requireVault(context, name)
  const current = await caughtUp(context, vault).catch(() => vault)
  const { versions } = await judgeVault(context, await Inquest.ofAll(context), current)
  const all = versions.map(({ version }) => version)
  const chosen = new Set(path === '' ? all : await thoseThatChange(context, all, path))
  return versions
    .filter(({ version }) => chosen.has(version))
    .map(({ version, verdict }) => {
      const { at, size, files } = version.note
      const subject = version === all.at(-1) ? 'newest-version' : 'older-version'
      return { id: formatContentId(version.id), at, size, files, ...shown(context, verdict, verdict.worst, subject) }
    })
}

export async function prune(
  context: VaultContext,
  name: string,
  rules: KeepRules,
  dryRun: boolean
): Promise<PruneResult> {
  return await withVaultNamed(context, name, async vault => {
    // A prune must work on a full quota, where a fold does not.
    const folded = dryRun ? vault : await foldIfBehind(context, vault).catch(() => vault)
    return await pruneVault(context, folded, rules, dryRun)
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
    if (acceptLoss) await foldIfBehind(context, vault, true)
  })
}

export async function removeNamed(context: VaultContext, name: string): Promise<VaultRemoval> {
  return await withVaultNamed(context, name, vault => removeVault(context, vault))
}

export async function share(context: VaultContext, reference: string, at?: string): Promise<ShareResult> {
  const wanted = parseInVault(reference)
  if (wanted === undefined) throw new WeftError('usage', 'Name what to share as VAULT:PATH, as in photos:2026/june.')
  return await withVaultNamed(context, wanted.name, async known => {
    const vault = await foldIfBehind(context, known)
    return await storeShare(context, vault, await versionAt(context, vault, at), wanted.path)
  })
}

/** Any of my IDs: of an ordinary object, a version or a share. */
export async function removeId(context: VaultContext, text: string): Promise<Removal> {
  const id = await idMeantBy(context, text)
  const again = await pendingRemoval(context, id)
  if (again !== undefined) return again
  const object = await ownObject(context, id)
  const stored = vaultObjectOf(object)
  const pending = await (stored === undefined ? deleteCopies(context, object) : removeVaultObject(context, stored))
  context.emit({ type: 'removed', id: formatContentId(id) })
  return { id: formatContentId(id), pending }
}
