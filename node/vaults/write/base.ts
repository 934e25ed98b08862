// What a new version can be built on: its parent or the newest, and the packs of a backup that was cut short.
import { messageOf } from '../../../protocols/errors.ts'
import { fromHex, toHex } from '../../../protocols/format/bytes.ts'
import type { ObjectKey } from '../../../protocols/format/header.ts'
import { eraStart } from '../../../protocols/format/warrant.ts'
import type { ReadPage } from '../../../protocols/vault/tree-reader.ts'
import type { TreeEntry } from '../../../protocols/vault/tree.ts'
import { encodeVersion, parseVersion, type Version } from '../../../protocols/vault/version.ts'
import { recoverCatalogue } from '../../objects/catalogue/recover.ts'
import { isReadable, verdictOn } from '../../objects/catalogue/verdict.ts'
import { VersionReader } from '../read/version-reader.ts'
import { revivePacks } from '../state/binned-packs.ts'
import type { VaultContext } from '../state/context.ts'
import type { KeptVersion } from '../state/kept-versions.ts'
import { noteRevivedPacks } from '../state/notices.ts'
import { retiredIn } from '../state/rebuild.ts'
import { examine, mayBeReadable, type Examined, type VaultObject } from '../state/vault-objects.ts'
import { afresh, locatorOfPack, packLocatorsOf, readVersion, versionsBackwards, type Vault } from '../state/vault.ts'
import { isGenuine } from './genuine.ts'
import type { VersionBuilder } from './version-builder.ts'
import { chunksIn } from './pack-writer.ts'
import { triage } from './resend.ts'

/** If none of the newest few can be read, a backup starts afresh. */
const MAX_BASES_TRIED = 4

export interface Base {
  object: KeptVersion
  reader: VersionReader
  /** Whether all its tree could be read. */
  wasReadWhole: boolean
  /** Whether it can be read, and has lost no pack. */
  isSound: boolean
  /** Whether this peer has given out its ID. */
  wasAcknowledged: boolean
  /** Whether a machine that has been retired since may have had a hand in it. */
  isSuspect: boolean
  /** Where its pages lie. */
  pagePacks: Set<number>
}

export interface Reusable {
  base?: Base
  /** How many packs of an interrupted backup were found. */
  resumed: number
  /** Whether some of the packs cannot be read, and their holders are not expected back. */
  isInDoubt: boolean
}

/** The packs that are neither deleted nor lost. One that is only unreachable still counts. */
export async function soundPacks(context: VaultContext, packs: readonly VaultObject[]): Promise<Examined[]> {
  const examined = await examine(context, packs)
  return examined.filter(({ entry, evidence }) => entry.removing !== true && mayBeReadable(evidence))
}

type Candidate = Examined<KeptVersion> & { version: Version } & Pick<Base, 'wasAcknowledged' | 'isSuspect'>

/**
 * Versions with a lower sequence may have chunks that a retired machine has forged, whichever machine made them: each
 * backup takes over the chunks of the one before.
 */
async function suspectBelow(context: VaultContext, vault: Vault): Promise<number> {
  const latest = context.network.roster.retirementsOf(context.me.member).at(-1)?.value.era ?? 0
  if (latest === 0 || (await context.vaults.local.get(vault.id))?.borrowed === true) return eraStart(latest)
  const packs = [...vault.packs.values()]
  return eraStart(packs.reduce((era, pack) => Math.max(era, retiredIn(context, pack)), vault.suspectSince))
}

async function noteIfBorrowed({ vaults, me }: VaultContext, vault: Vault, { locator }: KeptVersion): Promise<void> {
  const { writer = me.peer, note } = vault.versionObjects.get(locator) ?? {}
  if (writer !== me.peer || (note?.machine ?? me.peer) !== me.peer)
    await vaults.update(vault.id, local => ({ ...local, borrowed: true }))
}

/** `parent` is tried first, and then the newest. */
async function findBase(
  { context, vault, cache }: VersionBuilder,
  parent?: KeptVersion
): Promise<Candidate | undefined> {
  const others = vault.versions.slice(-MAX_BASES_TRIED).filter(({ locator }) => locator !== parent?.locator)
  for await (const { examined } of versionsBackwards(context, parent === undefined ? others : [...others, parent])) {
    if (examined === undefined) continue
    const { object, evidence } = examined
    const cached = await cache.get('base', fromHex(object.locator))
    const fetch = async (): Promise<Version | undefined> =>
      isReadable(evidence) ? await readVersion(context, object).catch(() => undefined) : undefined
    const version = cached === undefined ? await fetch() : parseVersion(cached)
    context.signal.throwIfAborted()
    if (version === undefined) continue
    const isSuspect = object.note.sequence < (await suspectBelow(context, vault))
    if (isSuspect && !(await isGenuine(context, vault.keys, version))) continue
    if (cached === undefined) await noteIfBorrowed(context, vault, object)
    return { ...examined, version, wasAcknowledged: cached !== undefined, isSuspect }
  }
  return undefined
}

/** Reads the whole tree, and notes where every chunk lies. Says whether it could. */
async function indexBase(
  { context, index, packs }: VersionBuilder,
  { tree, version }: VersionReader
): Promise<boolean> {
  function note({ spans }: TreeEntry): void {
    let beginsFile = true
    for (const { ref } of spans) {
      if (ref !== undefined) index.noteOld(ref, packs.has(ref.pack), beginsFile)
      beginsFile &&= ref === undefined
    }
  }
  try {
    note(await tree.withAllSpans(version.top))
    for await (const entry of tree.withPrefix('')) note(await tree.withAllSpans(entry))
    return true
  } catch (error) {
    context.signal.throwIfAborted()
    context.log.warn(
      { error: messageOf(error) },
      'the last version cannot be read whole, so some chunks are stored again'
    )
    return false
  }
}

/** `needed` are those of a kept version, which come back from the bin. `unfinished` are taken only if they are listed. */
async function listedPacks(
  { context, vault }: VersionBuilder,
  needed: readonly string[],
  unfinished: readonly string[]
): Promise<VaultObject[]> {
  const { revived } = await revivePacks(context, needed)
  if (revived.length > 0) await noteRevivedPacks(context.vaults.notices, vault)
  const locators = [...new Set([...needed, ...unfinished])]
  if (unfinished.some(locator => !vault.packs.has(locator))) await recoverCatalogue(context)
  const { packs } = locators.every(locator => vault.packs.has(locator)) ? vault : await afresh(context, vault)
  return locators.flatMap(locator => packs.get(locator) ?? [])
}

function throughCache({ cache, packs, index }: VersionBuilder, pagePacks: Set<number>): (read: ReadPage) => ReadPage {
  return read => async ref => {
    const cached = await cache.get('pages', ref.key)
    const plain = cached ?? (await read(ref))
    if (cached === undefined) await cache.put('pages', ref.key, plain)
    if (packs.has(ref.pack)) index.set(ref.key, ref)
    pagePacks.add(ref.pack)
    return plain
  }
}

/** Fills a builder with all that it may reuse. With `resend`, that is only what is healthy. */
export async function loadReusable(
  builder: VersionBuilder,
  parent?: KeptVersion,
  resend: boolean = false
): Promise<Reusable> {
  const { context, cache } = builder
  const newest = await findBase(builder, parent)
  const unfinished = (await cache.keys('packs')).map(toHex)
  const listed = await listedPacks(builder, newest === undefined ? [] : packLocatorsOf(newest.version), unfinished)
  const sound = await soundPacks(context, listed)
  const { usable: found, isInDoubt } = await triage(builder, sound, resend)
  const usable = new Map(found.map(({ object }) => [object.locator, object]))
  context.log.debug({ packs: listed.length, usable: usable.size }, 'decided which packs a new version may reuse')

  let base: Base | undefined
  if (newest !== undefined) {
    const { object, version, wasAcknowledged, isSuspect } = newest
    for (const [number, row] of version.packs) {
      const pack = usable.get(locatorOfPack(row))
      if (pack !== undefined) builder.packs.set(number, pack)
      usable.delete(locatorOfPack(row))
    }
    builder.nextNumber([...version.packs.keys()].reduce((most, number) => Math.max(most, number), 0))
    const pagePacks = new Set<number>()
    const reader = new VersionReader(context, version, {}, throughCache(builder, pagePacks))
    const wasReadWhole = await indexBase(builder, reader)
    const isFit = resend ? verdictOn(newest.evidence) === 'healthy' : isReadable(newest.evidence)
    base = {
      object,
      reader,
      wasAcknowledged,
      isSuspect,
      pagePacks,
      wasReadWhole,
      isSound: wasReadWhole && isFit && builder.packs.size === version.packs.size
    }
  }

  for (const pack of usable.values()) {
    const number = builder.nextNumber()
    builder.packs.set(number, pack)
    const contents = (await cache.get('packs', fromHex(pack.locator))) ?? Buffer.alloc(0)
    for (const [name, place] of chunksIn(contents, number)) builder.index.set(name, place)
  }
  return { base, resumed: unfinished.length, isInDoubt }
}

/** Once a version is acknowledged, no pack is unfinished any more. `pages` are the keys of its pages, if they have changed. */
export async function noteAcknowledged(
  { cache }: VersionBuilder,
  object: ObjectKey,
  version: Version,
  pages?: ReadonlySet<string>
): Promise<void> {
  for (const section of ['base', 'packs'] as const)
    for (const key of await cache.keys(section)) await cache.delete(section, key)
  for (const key of pages === undefined ? [] : await cache.keys('pages'))
    if (!pages?.has(toHex(key))) await cache.delete('pages', key)
  await cache.put('base', fromHex(object.locator), encodeVersion(version))
  await cache.flush()
}
