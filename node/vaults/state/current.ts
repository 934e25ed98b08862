// Brings what this peer knows of its member's vaults up to date with the swarm.
import { WeftError } from '../../../protocols/errors.ts'
import { quoted } from '../../../protocols/format/names.ts'
import { foldStateOf, isFolded, type FoldState } from '../../../protocols/vault/fold-state.ts'
import type { Head } from '../../../protocols/vault/head.ts'
import { saying, tagOf, type History } from '../../../protocols/vault/history.ts'
import { ignore } from '../../base/environment.ts'
import { requireSomeoneAsked } from '../../objects/catalogue/list.ts'
import { recoverCatalogue } from '../../objects/catalogue/recover.ts'
import { isReadable, verdictOn } from '../../objects/catalogue/verdict.ts'
import type { Heard } from '../../swarm/services/heads.ts'
import { adopting, isUnnamed } from './adopt.ts'
import type { VaultContext } from './context.ts'
import { openPage } from './histories.ts'
import type { KeptVersion } from './kept-versions.ts'
import { admitStrays, isStray } from './strays.ts'
import { examine, mayBeReadable, type VaultObject } from './vault-objects.ts'
import { afresh, isBucket, knownVaults, readVersion, vaultWithId, wasStored, type Vault } from './vault.ts'

/** Swaps heads with the members' peers that are online, or with some of them, and compares clocks on the way. */
export async function swapHeads(
  context: VaultContext,
  { vault, news, peers }: { vault?: string; news?: Head[]; peers?: readonly string[] } = {}
): Promise<Heard[]> {
  const { heads, network, vaults, me } = context
  if (me.role === 'reader') return []
  const asked = (peers ?? network.mesh.online()).filter(peer => peer !== me.peer)
  const heard = await heads.swap(context, asked, vault, news)
  const byMember = new Map(heard.map(({ peer, aheadMs }) => [network.roster.peer(peer)?.member, aheadMs]))
  byMember.delete(me.member)
  await vaults.clock.compare([...byMember.values()])
  if (vault === undefined) vaults.heard = heard.map(({ peer }) => peer)
  return heard
}

async function fetchPages(
  context: VaultContext,
  { id, keys }: Vault,
  pages: readonly VaultObject[]
): Promise<History[]> {
  const { packs, histories } = context.vaults
  const fetched = []
  for (const { object, evidence } of await examine(context, pages)) {
    if (!isReadable(evidence)) continue
    const sealed = await packs.read(context, object, { offset: 0, length: object.size }).catch(ignore)
    const page = sealed && (await openPage(keys, sealed).catch(ignore))
    if (sealed === undefined || page === undefined) continue
    await histories.keepPage(id, object, sealed, page)
    fetched.push(page)
  }
  return fetched
}

/** Reads the pages that this peer lacks. Those that no head names are read only when there is no head. */
async function readPages(context: VaultContext, vault: Vault): Promise<boolean> {
  const { heads, found, rebuilt } = vault.chronicle
  const { unread } = rebuilt ?? vault.chronicle
  const isLastResort = heads.length === 0 && found?.settings === undefined
  const wanted = vault.pages.filter(({ locator }) => isLastResort || unread.some(page => page.locator === locator))
  const fetched = await fetchPages(context, vault, wanted)
  if (isLastResort) for (const page of fetched) context.vaults.histories.noteFound(vault.id, page)
  return fetched.length > 0
}

/** A version that was cut short may be on too few holders, and must not pass for the newest. */
async function adoptVersions(context: VaultContext, vault: Vault): Promise<boolean> {
  const { history, heads, unread } = vault.chronicle
  const unnamed = [...vault.versionObjects.values()].filter(
    object => isUnnamed(history, object) && !isStray(context, vault.chronicle, object)
  )
  const isWhole = heads.length > 0 && unread.length === 0
  const found = (await examine(context, unnamed))
    .filter(each => wasStored(each) && (isWhole ? isReadable(each.evidence) : mayBeReadable(each.evidence)))
    .map(({ object }) => object)
  if (found.length > 0) context.vaults.histories.noteFound(vault.id, adopting(found, vault.versions, isWhole))
  return unnamed.length > 0
}

/** Any of my peers may fold a bucket. Two such versions have not diverged if the newest has all the other's writes. */
async function joinFolds(context: VaultContext, vault: Vault): Promise<boolean> {
  const newest = vault.versions.at(-1)
  const tips = vault.versions.filter(each => each !== newest && each.isTip && each.note.droppedAt !== undefined)
  if (newest === undefined || tips.length === 0) return false
  const stateOf = (version: KeptVersion): Promise<FoldState | undefined> =>
    readVersion(context, version).then(
      ({ folded }) => foldStateOf(vault.keys, folded),
      () => undefined
    )
  const latest = await stateOf(newest)
  for (const { object, evidence } of await examine(context, tips)) {
    const own = isReadable(evidence) ? await stateOf(object) : undefined
    const isCovered = latest !== undefined && own?.streams.every(name => isFolded(latest, name)) === true
    const until = vault.versions[vault.versions.indexOf(object) + 1].note.at
    if (isCovered || verdictOn(evidence) === 'lost')
      context.vaults.histories.noteFound(vault.id, saying([tagOf(object)], { until }))
  }
  return true
}

/** A vault of format 2 that has been removed may still be listed by a holder that was away. */
async function forgetIfRemoved(context: VaultContext, vault: Vault): Promise<boolean> {
  if (vault.chronicle.history.settings?.ended !== true && vault.chronicle.heads.length > 0) return false
  if ((await examine(context, vault.settingsObjects)).length === 0) await examine(context, vault.versions)
  return true
}

/** Completes a vault's history from the objects that the catalogue lists. */
export async function completed(context: VaultContext, known: Vault): Promise<Vault> {
  let vault = known
  for (const step of [readPages, forgetIfRemoved, admitStrays, adoptVersions, joinFolds])
    if (await step(context, vault)) vault = await vaultWithId(context, vault.id)
  context.signal.throwIfAborted()
  return vault
}

export function isComplete({ chronicle, versions, versionObjects }: Vault): boolean {
  return (
    chronicle.heads.length > 0 &&
    chronicle.rebuilt === undefined &&
    chronicle.unread.length === 0 &&
    versions.length === versionObjects.size &&
    versions.every(({ locator }) => versionObjects.has(locator))
  )
}

async function completedVaults(context: VaultContext, given?: string): Promise<Vault[]> {
  const name = given?.split('~')[0]
  for (const vault of await knownVaults(context, name)) await completed(context, vault)
  const isWanted = (vault: Vault): boolean => vault.name !== '' && vault.settings.name === (name ?? vault.settings.name)
  return (await knownVaults(context, name)).filter(isWanted)
}

/** Asks the swarm for my vaults, or for those of one name. */
export async function currentVaults(context: VaultContext, name?: string): Promise<Vault[]> {
  await Promise.all([swapHeads(context), recoverCatalogue(context)])
  return await completedVaults(context, name)
}

export async function currentVault(context: VaultContext, { id, name }: Pick<Vault, 'id' | 'name'>): Promise<Vault> {
  await Promise.all([swapHeads(context), recoverCatalogue(context)])
  await completed(context, await vaultWithId(context, id))
  return await afresh(context, { id, name })
}

/** Whether the heads alone show that this peer, which wrote the latest, has missed nothing that a backup needs. */
function hasMissedNothing({ me }: VaultContext, vault: Vault): boolean {
  return vault.chronicle.heads.at(0)?.value.machine === me.peer && isComplete(vault) && !isBucket(vault)
}

/** Like `currentVaults`, but the holders list their objects only if need be, since that takes longer as the years go by. */
export async function vaultsToBackUp(context: VaultContext, name: string): Promise<Vault[]> {
  await swapHeads(context)
  const known = (await knownVaults(context, name.split('~')[0])).filter(vault => vault.name !== '')
  if (known.length > 0 && known.every(vault => hasMissedNothing(context, vault))) return known
  await recoverCatalogue(context)
  return await completedVaults(context, name)
}

export async function findVault(context: VaultContext, given: string): Promise<Vault | undefined> {
  const name = given.normalize('NFC')
  return (await currentVaults(context, name)).find(vault => vault.name === name)
}

export async function requireVault(context: VaultContext, name: string): Promise<Vault> {
  const vault = await findVault(context, name)
  if (vault !== undefined) return vault
  requireSomeoneAsked(context)
  throw new WeftError(
    'no-such-vault',
    `You have no vault ${quoted(name)} on the peers that answered. \`weft vault ls\` lists your vaults.`
  )
}
