// A vault as this peer knows it: its history, and those of its objects that the catalogue lists. Nothing here asks the
// swarm for news; current.ts does.
import { WeftError } from '../../../protocols/errors.ts'
import { malformed } from '../../../protocols/format/cbor.ts'
import { accessOf, formatContentId, type ContentId } from '../../../protocols/format/content-id.ts'
import { quoted } from '../../../protocols/format/names.ts'
import type { AnyVaultNote } from '../../../protocols/format/vault-note.ts'
import { checkedCounter, eraOf, eraOfSigner, eraStart } from '../../../protocols/format/warrant.ts'
import type { Head } from '../../../protocols/vault/head.ts'
import { mergeHistories, type History, type Settings } from '../../../protocols/vault/history.ts'
import type { VaultKeys } from '../../../protocols/vault/keys.ts'
import type { PackRow, Version } from '../../../protocols/vault/version.ts'
import type { CatalogueObject } from '../../objects/catalogue/summary.ts'
import { isReadable } from '../../objects/catalogue/verdict.ts'
import { fetchVersion } from '../read/version-reader.ts'
import { adopting, isUnnamed, removalOf, revivalsAmong, wasRemoved } from './adopt.ts'
import type { VaultContext } from './context.ts'
import type { Chronicle } from './histories.ts'
import { keptVersions, type KeptVersion } from './kept-versions.ts'
import { rebuilt, retiredIn } from './rebuild.ts'
import { isStray } from './strays.ts'
import {
  examine,
  isNonsense,
  vaultObjectOf,
  type Examined,
  type VaultObject,
  type VaultObjectOf
} from './vault-objects.ts'

const SUFFIX_LENGTH = 6
const NO_HEADS: Head[] = []

export interface Vault extends Objects {
  id: string
  /** Empty if it has been removed, or not yet made. With a suffix if an older vault has the same. */
  name: string
  keys: VaultKeys
  chronicle: Chronicle
  settings: Settings
  /** Oldest first. One that is not among `versionObjects` is missing. */
  versions: KeptVersion[]
  /** The latest era that began with the retirement of a machine which made a version or journal here, or 0. */
  suspectSince: number
}

interface Objects {
  /** By locator, whether or not the history names them. */
  versionObjects: Map<string, VaultObjectOf<'version'>>
  shares: Array<VaultObjectOf<'share'>>
  journals: Array<VaultObjectOf<'journal'>>
  /** By locator. */
  packs: Map<string, VaultObject>
  /** Of the history. */
  pages: VaultObject[]
  /** Those of format 2, oldest first. */
  settingsObjects: Array<VaultObjectOf<'vault'>>
  /** Whether a newer Weft has stored objects of it that this one cannot judge. */
  hasUnknownObjects: boolean
}

function bySequence(a: VaultObject & { note: { sequence: number } }, b: typeof a): number {
  return a.note.sequence - b.note.sequence || a.locator.localeCompare(b.locator)
}

const described = new WeakMap<CatalogueObject, VaultObject | undefined>()

function describe(object: CatalogueObject): VaultObject | undefined {
  return described.get(object) ?? described.set(object, vaultObjectOf(object)).get(object)
}

/** A retired machine's note of a later format must not stop pruning, and only format 2 has settings in an object. */
function isBelieved(context: VaultContext, object: VaultObject | undefined): boolean {
  if (object === undefined || isNonsense(object.note, object.era)) return false
  return !['unknown', 'vault'].includes(object.note.kind) || retiredIn(context, object) === 0
}

async function objectsOf(context: VaultContext, id: string): Promise<Objects> {
  const objects = (await context.catalogue.objectsOfVault(id)).map(describe).filter(each => isBelieved(context, each))
  const ofKind = <Kind extends AnyVaultNote['kind']>(kind: Kind): Array<VaultObjectOf<Kind>> =>
    objects.filter((object): object is VaultObjectOf<Kind> => object?.note.kind === kind)
  const byLocator = <T extends VaultObject>(some: T[]): Map<string, T> =>
    new Map(some.map(each => [each.locator, each]))
  return {
    versionObjects: byLocator(ofKind('version')),
    shares: ofKind('share'),
    journals: ofKind('journal').sort(bySequence),
    packs: byLocator(ofKind('pack')),
    pages: ofKind('history'),
    settingsObjects: ofKind('vault').sort(bySequence),
    hasUnknownObjects: ofKind('unknown').length > 0
  }
}

export async function chronicleOf(context: VaultContext, { id, keys }: Pick<Vault, 'id' | 'keys'>): Promise<Chronicle> {
  const heads = context.heads.of(context.me.member).get(id) ?? NO_HEADS
  const chronicle = await context.vaults.histories.of(id, keys, heads)
  const era = eraOfSigner(context.keys.member)
  if (era === 0 || heads.some(head => eraOf(head) >= era)) return chronicle
  const objects = await objectsOf(context, id)
  const versions = [...objects.versionObjects.values()].sort(bySequence)
  if (heads.length === 0 && [...versions, ...objects.pages].every(object => object.era >= era)) return chronicle
  const settings = settingsOf(context, chronicle.history, objects)
  return rebuilt(context, { chronicle, settings, versions, hasJournals: objects.journals.length > 0 })
}

/** Returns undefined if neither the history nor any note has them. */
function settingsOf({ me }: VaultContext, { settings }: History, objects: Objects): Settings | undefined {
  const stored = objects.settingsObjects.at(-1)
  if (settings !== undefined && settings.sequence >= (stored?.note.sequence ?? 0)) return settings
  const versions = [...objects.versionObjects.values()].sort(bySequence)
  const first = Math.min(...[...versions.slice(0, 1), ...objects.settingsObjects].map(object => object.storedAt))
  const createdAt = settings?.createdAt ?? Math.floor(first)
  if (stored !== undefined) {
    const { sequence, name, writer, flags } = stored.note
    return { sequence, name, writer, flags, createdAt }
  }
  const newest = versions.at(-1)
  return newest && { sequence: 0, name: newest.name, writer: newest.note.machine ?? me.peer, flags: {}, createdAt }
}

/** The removals and revivals that this peer has seen, and the versions of format 2. Returns undefined if the history has them all. */
async function newsInCatalogue(
  context: VaultContext,
  chronicle: Chronicle,
  objects: Objects
): Promise<History | undefined> {
  const { history } = chronicle
  const versions = [...objects.versionObjects.values()].filter(object => !isStray(context, chronicle, object))
  const kept = keptVersions(history, context.me.member)
  const removed = []
  for (const version of kept.filter(({ locator }) => !objects.versionObjects.has(locator)))
    removed.push(...(await removalOf(context, history, version)))
  const revived = await revivalsAmong(context, history, versions, kept)
  const { writer: machine, source } = objects.settingsObjects.at(-1)?.note ?? {}
  const older = []
  for (const object of versions)
    if (
      object.note.parents === undefined &&
      isUnnamed(history, object) &&
      (await context.catalogue.get(object))?.unfinished !== true
    )
      older.push({ ...object, note: { ...object.note, machine, source } })
  if (removed.length + revived.length + older.length === 0) return undefined
  return mergeHistories([...removed, ...revived, adopting(older, kept, true)])
}

export async function vaultWithId(context: VaultContext, id: string): Promise<Vault> {
  const { vaults, me } = context
  const keys = vaults.keysOf(id)
  const objects = await objectsOf(context, id)
  const news = await newsInCatalogue(context, await chronicleOf(context, { id, keys }), objects)
  if (news !== undefined) vaults.histories.noteFound(id, news)
  const chronicle = await chronicleOf(context, { id, keys })
  const settings = settingsOf(context, chronicle.history, objects) ?? {
    sequence: 0,
    name: '',
    createdAt: vaults.clock.now(),
    writer: me.peer,
    flags: {}
  }
  const kept = keptVersions(chronicle.history, me.member)
  // Whoever removed the vault may not have heard of its latest version, which then brings it back.
  const versions = settings.ended ? kept.filter(({ locator }) => objects.versionObjects.has(locator)) : kept
  const name = settings.ended && versions.length === 0 ? '' : settings.name
  const written = [...objects.versionObjects.values(), ...objects.journals]
  const suspectSince = written.reduce((latest, object) => Math.max(latest, retiredIn(context, object)), 0)
  return { id, name, keys, chronicle, settings, versions, suspectSince, ...objects }
}

/**
 * Two peers that did not hear of each other can make vaults of one name. The later ones then show with a suffix, and a
 * retired machine's word on which is the later counts only once the user has accepted its versions.
 */
export function withDistinctNames(vaults: readonly Vault[]): Vault[] {
  const sorted = vaults.toSorted(
    (a, b) =>
      a.name.localeCompare(b.name) ||
      +isUnreviewed(a) - +isUnreviewed(b) ||
      a.settings.createdAt - b.settings.createdAt ||
      a.id.localeCompare(b.id)
  )
  return sorted.map((vault, i) =>
    vault.name !== '' && sorted[i - 1]?.name === vault.name
      ? { ...vault, name: `${vault.name}~${vault.id.slice(0, SUFFIX_LENGTH)}` }
      : vault
  )
}

/** Whether its heads say nothing, and are all by retired machines. A thief can leave a thousand such. */
async function isMadeUp({ heads: book, vaults, me }: VaultContext, id: string, keys: VaultKeys): Promise<boolean> {
  const heads = book.of(me.member).get(id) ?? NO_HEADS
  const { history, pages } = await vaults.histories.of(id, keys, heads)
  const isBlank = history.settings === undefined && history.versions.size + pages.length === 0
  return isBlank && heads.every(head => book.isByRetired(head))
}

/** All, or those that may have a name. Those that have been removed, and have left packs or shares, have none. */
export async function knownVaults(context: VaultContext, name?: string): Promise<Vault[]> {
  const headed = [...context.heads.of(context.me.member)].filter(([, heads]) => heads.some(({ value }) => !value.ended))
  const stored = new Set(await context.catalogue.vaultIds())
  const vaults = []
  for (const id of new Set([...headed.map(([id]) => id), ...stored])) {
    if (!context.vaults.hasKeysOf(id)) continue
    const keys = context.vaults.keysOf(id)
    if (!stored.has(id) && (await isMadeUp(context, id, keys))) continue
    const { settings } = (await chronicleOf(context, { id, keys })).history
    if (name === undefined || (settings?.name ?? name) === name) vaults.push(await vaultWithId(context, id))
  }
  return withDistinctNames(vaults)
}

/** Whether it has been written over S3. */
export function isBucket({ name, journals, versions }: Vault): boolean {
  return name !== '' && (journals.length > 0 || versions.some(({ note }) => note.droppedAt !== undefined))
}

/** Whether a retired machine has written to it, and the user has yet to accept that. */
export function isUnreviewed({ suspectSince, chronicle }: Vault): boolean {
  return suspectSince > (chronicle.history.reviewed ?? 0)
}

export function hasDiverged({ versions }: Pick<Vault, 'versions'>): boolean {
  return versions.some(({ held }) => held === 'diverged')
}

/** The vault as it is known now, under the name by which it was found. */
export async function afresh(context: VaultContext, { id, name }: Pick<Vault, 'id' | 'name'>): Promise<Vault> {
  return { ...(await vaultWithId(context, id)), name }
}

/** Runs `work` with nothing else changing the vault on this peer. */
export async function withVault<T>(
  context: VaultContext,
  vault: Vault,
  work: (vault: Vault) => Promise<T>
): Promise<T> {
  return await context.vaults.exclusively(vault.id, vault.name, async () => await work(await afresh(context, vault)))
}

/** A version whose upload was cut short counts only if it can be read. */
export function wasStored({ entry, evidence }: Pick<Examined, 'entry' | 'evidence'>): boolean {
  return entry.removing !== true && (entry.unfinished !== true || isReadable(evidence))
}

export function missingVersion({ name }: Pick<Vault, 'name'>, { id, note }: KeptVersion): WeftError {
  return new WeftError(
    'too-few-shares',
    `The version of ${quoted(name)} from ${new Date(note.at).toISOString().slice(0, 16).replace('T', ' ')} UTC is on no peer that answered.\n` +
      'Try again when more members are online, or pick an older one with --at. ' +
      `If it is gone for good, give it up: \`weft rm ${formatContentId(id)}\`.`
  )
}

/** Newest first, asking about no more than are taken. One that is missing comes without `examined`. */
export async function* versionsBackwards(
  context: VaultContext,
  versions: readonly KeptVersion[]
): AsyncGenerator<{ version: KeptVersion; examined?: Examined<KeptVersion> }> {
  for (let i = versions.length - 1; i >= 0; i--) {
    const version = versions[i]
    const examined = (await examine(context, [version])).at(0)
    if (examined === undefined ? !(await wasRemoved(context, version)) : examined.entry.removing !== true)
      yield { version, examined }
  }
}

/** An older version never stands in for one that is missing. */
export async function newestVersion(
  context: VaultContext,
  vault: Pick<Vault, 'name' | 'versions'>
): Promise<Examined<KeptVersion> | undefined> {
  for await (const { version, examined } of versionsBackwards(context, vault.versions)) {
    if (examined === undefined) throw missingVersion(vault, version)
    return examined
  }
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

/** Later than all before it, whatever the clock says; and later than those unheard of, if the clock is right or they are of an earlier era. */
export function nextSequence({ vaults, keys }: Pick<VaultContext, 'vaults' | 'keys'>, highest: number = 0): number {
  return checkedCounter(Math.max(highest + 1, eraStart(eraOfSigner(keys.member)) + vaults.clock.now()), keys.member)
}
