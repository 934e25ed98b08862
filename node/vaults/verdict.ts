// A version is as safe as the worst of its own object and its packs. A pack that no version needs counts for nothing.
import pMap from 'p-map'
import type { ObjectKey } from '../../protocols/format/header.ts'
import { assessObjects, type Assessment } from '../objects/catalogue/overview.ts'
import { recoverCatalogue } from '../objects/catalogue/recover.ts'
import { judgeCopies, judgeMissing, together, worstFirst, type Judged } from '../objects/catalogue/safety.ts'
import type { Safety } from '../objects/catalogue/safety.ts'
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

/** What the swarm says of my objects, from one asking. Any number of versions and vaults can be judged by it. */
export class Inquest {
  readonly #context: VaultContext
  /** By locator. */
  readonly objects = new Map<string, Judged<Assessment>>()
  /** Thousands of packs fall into a few ranks. Each rank is represented by the first of its packs. */
  readonly #ranks = new Map<string, Judged<Assessment>>()
  readonly #rankByTag = new Map<number, Judged<Assessment>>()
  #heard?: Promise<string[]>
  #hasAll = false

  constructor(context: VaultContext) {
    this.#context = context
  }

  /** `heard` are the peers whose lists of my objects have just been fetched, if any have. */
  static async ofAll(context: VaultContext, heard?: string[]): Promise<Inquest> {
    const inquest = new Inquest(context)
    if (heard !== undefined) inquest.#heard = Promise.resolve(heard)
    await inquest.#ask()
    return inquest
  }

  /** By locator. */
  async versions(versions: readonly VersionRef[], packs?: Vault['packs']): Promise<Map<string, VersionVerdict>> {
    if (!this.#hasAll) await this.#ask(versions)
    if (versions.some(({ locator }) => !this.objects.has(locator))) await this.#search()
    const lists = await this.#listsOf(versions)
    if (!this.#hasAll && packs !== undefined) {
      const tags = new Set(lists.flatMap(list => [...(list ?? [])]))
      const needed = [...packs.values()].filter(({ locator }) => tags.has(packTag(locator)))
      // The vault may have been put together before the version was stored.
      const listed = needed.length < tags.size ? await this.#context.catalogue.objects(isAmong(tags)) : needed
      await this.#ask(listed)
    }
    const verdicts = new Map<string, VersionVerdict>()
    for (const [i, { locator }] of versions.entries()) verdicts.set(locator, await this.#judge(locator, lists[i]))
    return verdicts
  }

  /** Of something that needs the objects with these tags. Returns undefined if there are none. */
  async needing(tags: Float64Array, itself?: Judged<Assessment>): Promise<VersionVerdict | undefined> {
    let ranks = this.#ranksOf(tags)
    if (ranks.has(undefined)) ranks = await this.#search().then(() => this.#ranksOf(tags))
    const found = [itself, ...ranks].filter(each => each !== undefined).sort(worstFirst)
    const all: Safety[] = ranks.has(undefined) ? [...found, await this.#missing()] : found
    if (all.length === 0) return undefined
    return { ...all.reduce(together, all[0]), missing: false, worst: found.at(0)?.state }
  }

  #ranksOf(tags: Float64Array): Set<Judged<Assessment> | undefined> {
    const ranks = new Set<Judged<Assessment> | undefined>()
    let last: Judged<Assessment> | undefined | null = null
    for (const tag of tags) {
      const rank = this.#rankByTag.get(tag)
      if (rank !== last) ranks.add((last = rank))
    }
    return ranks
  }

  async #judge(locator: string, tags: Float64Array | undefined): Promise<VersionVerdict> {
    const itself = this.objects.get(locator)
    if (itself === undefined) return { ...(await this.#missing()), missing: true }
    const verdict = (await this.needing(tags ?? new Float64Array(), itself)) as VersionVerdict
    if (tags !== undefined || !canBeRead(itself)) return verdict
    // Its holders say that they have it, and yet it could not be read.
    return { ...verdict, ...together(verdict, judgeMissing(this.#context, [])) }
  }

  /** Undefined for a version whose list is not known, and that cannot be read. */
  async #listsOf(versions: readonly VersionRef[]): Promise<Array<Float64Array | undefined>> {
    const context = this.#context
    const lists = versions.map(({ locator }) => context.vaults.packLists.inMemory(locator))
    await pMap(
      [...lists.keys()].filter(i => lists[i] === undefined),
      async i => {
        const itself = this.objects.get(versions[i].locator)
        lists[i] =
          itself !== undefined && canBeRead(itself)
            ? await packTagsOf(context, versions[i]).catch(() => undefined)
            : await context.vaults.packLists.get(versions[i].locator)
      },
      { concurrency: READS_AT_ONCE }
    )
    context.signal.throwIfAborted()
    return lists
  }

  /** About the objects with these keys, or about all. */
  async #ask(keys?: readonly ObjectKey[]): Promise<void> {
    const context = this.#context
    const round = startRound(context, context.network.mesh.absent())
    for (const [locator, copies] of await assessObjects(round, keys ?? 'owns')) {
      const judged = judgeCopies(context, copies)
      this.objects.set(locator, judged)
      const rank = this.#ranks.get(rankOf(judged)) ?? judged
      this.#ranks.set(rankOf(judged), rank)
      const namesake = this.#rankByTag.get(packTag(locator))
      if (namesake === undefined || worstFirst(rank, namesake) < 0) this.#rankByTag.set(packTag(locator), rank)
    }
    this.#hasAll ||= keys === undefined
  }

  /** Before anything is called missing, every peer is asked for all that it has of mine. Resolves to those that answered. */
  async #search(): Promise<string[]> {
    return await (this.#heard ??= recoverCatalogue(this.#context).then(async heard => {
      await this.#ask()
      return heard
    }))
  }

  async #missing(): Promise<Safety> {
    return judgeMissing(this.#context, await this.#search())
  }
}

function isAmong(tags: ReadonlySet<number>): (summary: Summary) => boolean {
  return ({ own }) => own !== undefined && tags.has(packTag(own.locator))
}

function canBeRead({ state: { verdict } }: Judged): boolean {
  return verdict === 'healthy' || verdict === 'degraded'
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
