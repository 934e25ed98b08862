// A version is as safe as the worst of its own object and its packs. A pack that no version needs counts for nothing.
import pMap from 'p-map'
import type { ObjectKey } from '../../protocols/format/header.ts'
import { assessObjects, recallObjects, type Assessment } from '../objects/catalogue/overview.ts'
import { recoverCatalogue } from '../objects/catalogue/recover.ts'
import { judgeCopies, judgeMissing, together, worstFirst } from '../objects/catalogue/safety.ts'
import type { Judged, Safety } from '../objects/catalogue/safety.ts'
import type { Summary } from '../objects/catalogue/summary.ts'
import { startRound } from '../swarm/streams/transport.ts'
import type { VaultContext } from './state/context.ts'
import { packTag } from './state/pack-lists.ts'
import type { VaultObject } from './state/vault-objects.ts'
import { packLocatorsOf, readVersion, type Vault } from './state/vault.ts'

const READS_AT_ONCE = 8
/** Up to this many versions, the holders are asked about their objects one by one, and not about all that I own. */
const FEW_VERSIONS = 2

/** A version or a share. */
export type VersionRef = Pick<VaultObject, 'id' | 'locator' | 'owner'>

export interface VersionVerdict extends Safety {
  /** Nobody who answered has the version's own object. */
  missing: boolean
  /** How the worst of its objects stands. Absent if the version is missing. */
  worst?: Assessment
}

/**
 * The `packTag` of each pack that a version needs. The version is read only the first time.
 * Rejects if it has to be read and cannot be.
 */
export async function packTagsOf(context: VaultContext, version: VersionRef): Promise<Float64Array> {
  const { packLists } = context.vaults
  return (
    (await packLists.get(version.locator)) ??
    (await packLists.set(version.locator, packLocatorsOf(await readVersion(context, version))))
  )
}

/** Tells by a pack's locator whether any of the versions needs it. Rejects like `packTagsOf`. */
export async function neededBy(
  context: VaultContext,
  versions: readonly VersionRef[]
): Promise<(locator: string) => boolean> {
  const tags = new Set<number>()
  async function add(version: VersionRef): Promise<void> {
    for (const tag of await packTagsOf(context, version)) tags.add(tag)
  }
  await pMap(versions, add, { concurrency: READS_AT_ONCE })
  return locator => tags.has(packTag(locator))
}

/** The same for objects that are equally safe. */
function rankOf({ verdict, survives, survivesWhenAllOn, risk, lastingRisk }: Safety): string {
  return `${verdict} ${survives} ${survivesWhenAllOn} ${risk} ${lastingRisk}`
}

function canBeRead({ state: { verdict } }: Judged): boolean {
  return verdict === 'healthy' || verdict === 'degraded'
}

function isAmong(tags: ReadonlySet<number>): (summary: Summary) => boolean {
  return ({ own }) => own !== undefined && tags.has(packTag(own.locator))
}

/** Thousands of packs fall into a few ranks, each of which is represented by the first of its packs. */
interface Ranked {
  rank: Judged<Assessment>
  isNeeded: boolean
}

/** How my objects stand at one moment. Any number of versions and vaults can be judged by it. */
export class Inquest {
  /** By locator. */
  readonly objects = new Map<string, Judged<Assessment>>()
  /** False if it asks nobody, and has met a version that it cannot judge without asking. */
  isComplete = true
  readonly asks: boolean
  readonly #context: VaultContext
  readonly #ranks = new Map<string, Judged<Assessment>>()
  readonly #byTag = new Map<number, Ranked>()
  #searching?: Promise<Safety>
  #hasAll = false

  /** It asks the holders about what it is given to judge, and no more. */
  constructor(context: VaultContext, asks: boolean = true) {
    this.#context = context
    this.asks = asks
  }

  /** Of all that I own. Unless it `asks`, it goes by the holders' last answers and by who is connected. */
  static async ofAll(context: VaultContext, asks: boolean = true): Promise<Inquest> {
    const inquest = new Inquest(context, asks)
    await inquest.#look()
    return inquest
  }

  /** Whether anything that has been judged needs this object. */
  isNeeded(locator: string): boolean {
    return this.#byTag.get(packTag(locator))?.isNeeded === true
  }

  /** By locator. One that cannot be judged without asking is left out, if this asks nobody. */
  async versions(versions: readonly VersionRef[], packs?: Vault['packs']): Promise<Map<string, VersionVerdict>> {
    if (!this.#hasAll) await this.#look(versions)
    if (versions.some(({ locator }) => !this.objects.has(locator))) await this.#missing()
    const lists = await this.#listsOf(versions)
    if (!this.#hasAll) await this.#lookAtPacks(new Set(lists.flatMap(list => [...(list ?? [])])), packs)

    const { unaccounted } = this.#context.vaults.packLists
    const verdicts = new Map<string, VersionVerdict>()
    for (const [i, { locator }] of versions.entries()) {
      const itself = this.objects.get(locator)
      const tags = lists[i]
      const parts = await this.#partsOf([packTag(locator)], tags ?? [])
      // Its holders say that they have it, and yet it has not been read.
      const isUnread = tags === undefined && itself !== undefined && canBeRead(itself)
      const isAccountedFor = !isUnread && !parts.has(undefined)
      if (isAccountedFor) unaccounted.delete(locator)
      else if (this.asks) unaccounted.add(locator)
      else if (!unaccounted.has(locator)) {
        this.isComplete = false
        continue
      }
      const verdict = { ...(await this.#judge(parts)), missing: itself === undefined }
      verdicts.set(locator, isUnread ? { ...verdict, ...together(verdict, judgeMissing(this.#context, [])) } : verdict)
    }
    return verdicts
  }

  /** Of something that needs the objects with these locators, of which there is at least one. */
  async needing(locators: readonly string[]): Promise<VersionVerdict> {
    return await this.#judge(await this.#partsOf(locators.map(packTag)))
  }

  /** The ranks of the objects with these tags, and undefined if one is missing. */
  async #partsOf(...lists: Array<ArrayLike<number>>): Promise<Set<Judged<Assessment> | undefined>> {
    const parts = this.#ranksOf(lists)
    return parts.has(undefined) ? await this.#missing().then(() => this.#ranksOf(lists)) : parts
  }

  #ranksOf(lists: ReadonlyArray<ArrayLike<number>>): Set<Judged<Assessment> | undefined> {
    const ranks = new Set<Judged<Assessment> | undefined>()
    let last
    for (const tags of lists) {
      for (let i = 0; i < tags.length; i++) {
        const ranked = this.#byTag.get(tags[i])
        if (ranked === undefined) ranks.add(undefined)
        else ranked.isNeeded = true
        if (ranked !== undefined && ranked.rank !== last) ranks.add((last = ranked.rank))
      }
    }
    return ranks
  }

  async #judge(parts: ReadonlySet<Judged<Assessment> | undefined>): Promise<VersionVerdict> {
    const found = [...parts].filter(part => part !== undefined).sort(worstFirst)
    const all: Safety[] = parts.has(undefined) ? [...found, await this.#missing()] : found
    return { ...all.reduce(together, all[0]), missing: false, worst: found.at(0)?.state }
  }

  /** Undefined for a version whose list is not known, and that is not read now. */
  async #listsOf(versions: readonly VersionRef[]): Promise<Array<Float64Array | undefined>> {
    const context = this.#context
    const lists = versions.map(({ locator }) => context.vaults.packLists.inMemory(locator))
    await pMap(
      [...lists.keys()].filter(i => lists[i] === undefined),
      async i => {
        const itself = this.objects.get(versions[i].locator)
        lists[i] =
          this.asks && itself !== undefined && canBeRead(itself)
            ? await packTagsOf(context, versions[i]).catch(() => undefined)
            : await context.vaults.packLists.get(versions[i].locator)
      },
      { concurrency: READS_AT_ONCE }
    )
    context.signal.throwIfAborted()
    return lists
  }

  async #lookAtPacks(tags: ReadonlySet<number>, packs: Vault['packs'] | undefined): Promise<void> {
    const needed = [...(packs?.values() ?? [])].filter(({ locator }) => tags.has(packTag(locator)))
    // The vault may have been put together before the version was stored.
    await this.#look(needed.length < tags.size ? await this.#context.catalogue.objects(isAmong(tags)) : needed)
  }

  /** At the objects with these keys, or at all. */
  async #look(keys?: readonly ObjectKey[]): Promise<void> {
    const context = this.#context
    const objects = this.asks
      ? await assessObjects(startRound(context, context.network.mesh.absent()), keys ?? 'owns')
      : await recallObjects(context, 'owns')
    for (const [locator, copies] of objects) {
      const judged = judgeCopies(context, copies)
      const rank = this.#ranks.get(rankOf(judged)) ?? judged
      const namesake = this.#byTag.get(packTag(locator))
      this.objects.set(locator, judged)
      this.#ranks.set(rankOf(judged), rank)
      if (namesake === undefined || worstFirst(rank, namesake.rank) < 0)
        this.#byTag.set(packTag(locator), { rank, isNeeded: namesake?.isNeeded === true })
    }
    this.#hasAll ||= keys === undefined
  }

  /** The verdict on whatever is missing. Before anything is called so, every peer is asked for all that it has of mine. */
  async #missing(): Promise<Safety> {
    return await (this.#searching ??= this.#search())
  }

  async #search(): Promise<Safety> {
    const { me, network, catalogue } = this.#context
    const here = [me.peer, ...network.mesh.online()].filter(peer => !catalogue.lastAnswers.unanswering.owns.has(peer))
    if (!this.asks) return judgeMissing(this.#context, here)
    const heard = await recoverCatalogue(this.#context)
    await this.#look()
    return judgeMissing(this.#context, heard)
  }
}

/** By locator, what each of a vault's versions can survive. It asks their holders. */
export async function judgeVersions(
  context: VaultContext,
  vault: Pick<Vault, 'versions' | 'packs'>,
  versions: readonly VersionRef[] = vault.versions
): Promise<Map<string, VersionVerdict>> {
  const inquest = versions.length <= FEW_VERSIONS ? new Inquest(context) : await Inquest.ofAll(context)
  return await inquest.versions(versions, vault.packs)
}
