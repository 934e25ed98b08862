import { WeftError } from '../../../protocols/errors.ts'
import { malformed } from '../../../protocols/format/cbor.ts'
import { accessOf, type ContentId } from '../../../protocols/format/content-id.ts'
import { quoted } from '../../../protocols/format/names.ts'
import type { AnyVaultNote } from '../../../protocols/format/vault-note.ts'
import { VaultKeys } from '../../../protocols/vault/keys.ts'
import type { PackRow, Version } from '../../../protocols/vault/version.ts'
import { requireSomeoneAsked } from '../../objects/catalogue/list.ts'
import { recoverCatalogue } from '../../objects/catalogue/recover.ts'
import { isReadable } from '../../objects/catalogue/verdict.ts'
import { fetchVersion } from '../read/version-reader.ts'
import type { VaultContext } from './context.ts'
import { examine, vaultObjectOf, type Examined, type VaultObject, type VaultObjectOf } from './vault-objects.ts'

const SUFFIX_LENGTH = 6

/** A vault, as far as the catalogue knows its objects. Some may have been deleted by another of my peers. */
export interface Vault {
  id: string
  name: string
  keys: VaultKeys
  /** Oldest first, like the versions. The last counts. */
  settings: Array<VaultObjectOf<'vault'>>
  versions: Array<VaultObjectOf<'version'>>
  shares: Array<VaultObjectOf<'share'>>
  journals: Array<VaultObjectOf<'journal'>>
  /** By locator. */
  packs: Map<string, VaultObject>
  /** Whether a newer Weft has stored objects of it that this one cannot judge. */
  hasUnknownObjects: boolean
}

async function knownObjects({ catalogue }: VaultContext): Promise<VaultObject[]> {
  return (await catalogue.objects(({ own }) => own?.vault !== undefined)).flatMap(object => vaultObjectOf(object) ?? [])
}

function bySequence(a: VaultObject & { note: { sequence: number } }, b: typeof a): number {
  return a.note.sequence - b.note.sequence || a.locator.localeCompare(b.locator)
}

function assemble({ keys }: VaultContext, id: string, all: readonly VaultObject[]): Vault {
  const objects = all.filter(object => object.note.id === id)
  const ofKind = <Kind extends AnyVaultNote['kind']>(kind: Kind): Array<VaultObjectOf<Kind>> =>
    objects.filter((object): object is VaultObjectOf<Kind> => object.note.kind === kind)
  const settings = ofKind('vault').sort(bySequence)
  const versions = ofKind('version').sort(bySequence)
  return {
    id,
    name: settings.at(-1)?.note.name ?? versions.at(-1)?.name ?? '',
    keys: new VaultKeys(keys, id),
    settings,
    versions,
    shares: ofKind('share'),
    journals: ofKind('journal').sort(bySequence),
    packs: new Map(ofKind('pack').map(object => [object.locator, object])),
    hasUnknownObjects: ofKind('unknown').length > 0
  }
}

/** From the catalogue alone. */
export async function vaultWithId(context: VaultContext, id: string): Promise<Vault> {
  return assemble(context, id, await knownObjects(context))
}

/** From the catalogue alone. Those that have been removed, and have left packs or shares, have no name. */
export async function knownVaults(context: VaultContext): Promise<Vault[]> {
  const objects = await knownObjects(context)
  return [...new Set(objects.map(object => object.note.id))].map(id => assemble(context, id, objects))
}

/** Drops from the catalogue whatever made a removed vault seem to exist. */
async function forgetIfRemoved(context: VaultContext, { settings, versions }: Vault): Promise<void> {
  if ((await examine(context, settings)).length === 0) await examine(context, versions)
}

/** Two peers that did not hear of each other can make vaults of one name. The later ones then show with a suffix. */
function withDistinctNames(vaults: readonly Vault[]): Vault[] {
  const madeAt = ({ versions, settings }: Vault): number =>
    Math.min(...[...versions.slice(0, 1), ...settings].map(object => object.storedAt))
  const sorted = vaults.toSorted((a, b) => a.name.localeCompare(b.name) || madeAt(a) - madeAt(b))
  return sorted.map((vault, i) =>
    sorted[i - 1]?.name === vault.name ? { ...vault, name: `${vault.name}~${vault.id.slice(0, SUFFIX_LENGTH)}` } : vault
  )
}

/** Asks the swarm for my vaults, or for those of one name. */
export async function currentVaults(context: VaultContext, name?: string): Promise<Vault[]> {
  const isWanted = (vault: Vault): boolean =>
    vault.name !== '' && (name === undefined || vault.name === name.split('~')[0])
  await recoverCatalogue(context)
  for (const vault of (await knownVaults(context)).filter(isWanted)) await forgetIfRemoved(context, vault)
  return withDistinctNames((await knownVaults(context)).filter(isWanted))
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

/** Whether it has been written over S3. */
export function isBucket({ name, journals, versions }: Vault): boolean {
  return name !== '' && (journals.length > 0 || versions.some(({ note }) => note.droppedAt !== undefined))
}

/** Runs `work` with nothing else changing the vault on this peer. */
export async function withVault<T>(
  context: VaultContext,
  { id, name }: Vault,
  work: (vault: Vault) => Promise<T>
): Promise<T> {
  return await context.vaults.exclusively(
    id,
    name,
    async () => await work({ ...(await vaultWithId(context, id)), name })
  )
}

/** A version whose upload was cut short counts only if it can be read. */
export function wasStored({ entry, evidence }: Examined): boolean {
  return entry.removing !== true && (entry.unfinished !== true || isReadable(evidence))
}

/** Oldest first. */
export async function currentVersions(
  context: VaultContext,
  vault: Vault
): Promise<Array<Examined<VaultObjectOf<'version'>>>> {
  return (await examine(context, vault.versions)).filter(wasStored)
}

/** Newest first, asking about no more than are taken. */
export async function* versionsBackwards(
  context: VaultContext,
  vault: Vault
): AsyncGenerator<Examined<VaultObjectOf<'version'>>> {
  for (const object of vault.versions.toReversed()) yield* (await examine(context, [object])).filter(wasStored)
}

export async function newestVersion(
  context: VaultContext,
  vault: Vault
): Promise<Examined<VaultObjectOf<'version'>> | undefined> {
  for await (const newest of versionsBackwards(context, vault)) return newest
  return undefined
}

/** Of one of my versions or shares. */
export async function readVersion(
  context: VaultContext,
  { id, locator }: Pick<VaultObject, 'id' | 'locator'>
): Promise<Version> {
  const version = context.vaults.versions.get(locator) ?? (await fetchVersion(context, id))
  if (version === undefined) throw malformed('version')
  context.vaults.versions.set(locator, version)
  return version
}

const locators = new WeakMap<ContentId, string>()

export function locatorOfPack({ id }: Pick<PackRow, 'id'>): string {
  const locator = locators.get(id) ?? accessOf(id).locator
  locators.set(id, locator)
  return locator
}

export function packLocatorsOf({ packs }: Pick<Version, 'packs'>): string[] {
  return [...packs.values()].map(locatorOfPack)
}

/** Later than all before it, whatever the clock says; and later than those unheard of, if the clock is right. */
export function nextSequence({ now }: Pick<VaultContext, 'now'>, highest: number = 0): number {
  return Math.max(highest + 1, Math.floor(now()))
}
