// The bin in the user's terms: objects, versions, shares and vaults, and not the packs and copies that they are made of.
import pMap from 'p-map'
import { quoted } from '../../../protocols/format/names.ts'
import { BIN_MS } from '../../../protocols/wire/bin.ts'
import { plural } from '../../base/units.ts'
import type { BinItem, BinListing } from '../../contract/bin-results.ts'
import { listBin, prominenceOf, type Bin, type BinnedObject } from '../../objects/bin/list.ts'
import { isRemnant } from '../../objects/bin/remnants.ts'
import { listed } from '../../objects/catalogue/advice.ts'
import type { OwnerFacts } from '../../objects/catalogue/summary.ts'
import type { VaultContext } from '../state/context.ts'
import { currentVaults } from '../state/current.ts'
import { examine } from '../state/vault-objects.ts'
import { knownVaults } from '../state/vault.ts'

const AT_ONCE = 8

/** One object that is not listed, with all its copies that are in the bin. */
interface Removed extends Pick<BinnedObject, 'removedAt' | 'by'> {
  own: OwnerFacts
  copies: BinnedObject[]
}

export interface Item extends Pick<BinItem, 'id' | 'name' | 'kind' | 'versionAt'>, Pick<Removed, 'removedAt' | 'by'> {
  /** The ID of the vault that it is, or is part of. */
  vault?: string
  /** For a vault, its versions and journals, oldest first. */
  parts: Removed[]
}

export interface Contents extends Bin {
  /** Oldest first. */
  items: Item[]
  /** Those of which too few shares are left. */
  gone: Item[]
}

async function removedAmong({ catalogue, me }: VaultContext, objects: readonly BinnedObject[]): Promise<Removed[]> {
  const byObject = new Map<string, BinnedObject[]>()
  for (const copy of objects)
    if (copy.own && copy.why !== 'replaced' && byObject.get(copy.own.locator)?.push(copy) === undefined)
      byObject.set(copy.own.locator, [copy])
  const removed = []
  for (const [locator, copies] of byObject) {
    if ((await catalogue.object({ locator, owner: me.member })) !== undefined) continue
    const last = copies.reduce((latest, each) => (each.removedAt > latest.removedAt ? each : latest))
    const ended = copies.filter(({ why }) => why === 'removed')
    const by = [...new Set((ended.length > 0 ? ended : [last]).flatMap(copy => copy.by))]
    const [own] = copies
      .map(copy => copy.own as OwnerFacts)
      .sort((a, b) => prominenceOf(b) - prominenceOf(a) || a.serial - b.serial)
    removed.push({ own, copies, removedAt: last.removedAt, by })
  }
  return removed
}

function itemOf(part: Removed): Item[] {
  const { own, removedAt, by } = part
  const common = { id: own.id, name: own.name ?? null, removedAt, by, vault: own.vault?.id, parts: [part] }
  if (own.vault?.kind === 'version') return [{ ...common, kind: 'version', versionAt: own.vault.at }]
  if (own.vault?.kind === 'share') return [{ ...common, kind: 'share' }]
  return own.vault === undefined ? [{ ...common, kind: 'object' }] : []
}

function sequenceOf({ own: { vault } }: Removed): number {
  return vault !== undefined && 'sequence' in vault ? vault.sequence : 0
}

/** The versions of a vault that has been removed are one item. */
function vaultItem(id: string, name: string | undefined, parts: Removed[]): Item[] {
  parts.sort((a, b) => sequenceOf(a) - sequenceOf(b))
  const newest = parts.findLast(({ own }) => own.vault?.kind === 'version')
  if (newest === undefined) return []
  const [version] = itemOf(newest)
  return [{ ...version, kind: 'vault', vault: id, name: name || version.name, parts }]
}

/** A vault keeps its newest version while it has any other, so that an older one does not pass for that. */
async function withoutRemnants(context: VaultContext, item: Item, heard: readonly string[]): Promise<Item | undefined> {
  const areRemnants = await pMap(
    item.parts,
    async ({ copies }) => (await Promise.all(copies.map(copy => isRemnant(context, copy, heard)))).every(Boolean),
    { concurrency: AT_ONCE }
  )
  if (areRemnants.every(Boolean)) return undefined
  return { ...item, parts: item.parts.filter(({ own }, i) => !areRemnants[i] || own.id === item.id) }
}

/** It first brings the catalogue up to date, since what another machine has removed may still be listed here. */
export async function binContents(context: VaultContext): Promise<Contents> {
  const [bin] = await Promise.all([listBin(context), currentVaults(context)])
  await noticeRemovals(context, bin.objects)
  const vaults = new Map((await knownVaults(context)).map(vault => [vault.id, vault]))
  const items: Item[] = []
  const ended = new Map<string, Removed[]>()
  for (const part of await removedAmong(context, bin.objects)) {
    const note = part.own.vault
    const isOfEnded = (note?.kind === 'version' || note?.kind === 'journal') && !vaults.get(note.id)?.name
    if (!isOfEnded) items.push(...itemOf(part))
    else if (ended.get(note.id)?.push(part) === undefined) ended.set(note.id, [part])
  }
  for (const [id, parts] of ended) items.push(...vaultItem(id, vaults.get(id)?.settings.name, parts))
  items.sort((a, b) => a.removedAt - b.removedAt || (a.versionAt ?? 0) - (b.versionAt ?? 0))
  const left = await pMap(items, item => withoutRemnants(context, item, bin.heard), { concurrency: AT_ONCE })
  return { ...bin, items: left.filter(item => item !== undefined), gone: items.filter((_, i) => left[i] === undefined) }
}

async function noticeRemovals(context: VaultContext, objects: readonly BinnedObject[]): Promise<void> {
  const ended = objects.filter(({ why }) => why !== 'replaced')
  const locators = new Set(ended.flatMap(({ own }) => own?.locator ?? []))
  await examine(
    context,
    [...locators].map(locator => ({ locator, owner: context.me.member }))
  )
}

export function describeItem({ network, me }: VaultContext, item: Item): BinItem {
  const { id, name, kind, removedAt, versionAt } = item
  const by = item.by.map(peer => network.roster.machineName(me.member, peer)).join(', ') || null
  return { id, name, kind, by, removedAt, until: removedAt + BIN_MS, versionAt }
}

export function unheardWarning({ network: { roster } }: VaultContext, { heard }: Bin, then: string): string[] {
  const unheard = roster.peers().filter(each => !roster.isRevoked(each) && !heard.includes(each.peer))
  return unheard.length === 0 ? [] : [`${plural(unheard.length, 'peer')} did not answer, ${then}.`]
}

export function goneWarning(gone: readonly Item[]): string[] {
  const names = gone.map(({ kind, name, id }) => `${kind === 'version' ? 'a version of ' : ''}${quoted(name ?? id)}`)
  return gone.length === 0
    ? []
    : [`Too few shares are left to bring back ${plural(gone.length, 'item')}: ${listed([...new Set(names)])}.`]
}

export async function listItems(context: VaultContext): Promise<BinListing> {
  const contents = await binContents(context)
  const unheard = unheardWarning(context, contents, 'so there may be more')
  // A machine that has just been recovered may not know of any peer.
  const cutOff = unheard.length > 0 ? undefined : context.network.isolation()?.message.replace('\n', ' ')
  return {
    items: contents.items.map(item => describeItem(context, item)),
    bytes: contents.objects.reduce((sum, { bytes }) => Math.min(Number.MAX_SAFE_INTEGER, sum + bytes), 0),
    warnings: [...goneWarning(contents.gone), ...(cutOff === undefined ? unheard : [cutOff])]
  }
}

/** What a machine has removed, and is still in the bin. */
export async function binnedBy(context: VaultContext, peer: string): Promise<BinItem[]> {
  const { items } = await binContents(context)
  return items.filter(({ parts }) => parts.some(({ by }) => by.includes(peer))).map(item => describeItem(context, item))
}
