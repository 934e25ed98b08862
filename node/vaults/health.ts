// A version is as healthy as the worst of its packs.
import pMap from 'p-map'
import { formatContentId, type ContentId } from '../../protocols/format/content-id.ts'
import { MAX_VERSION_BYTES } from '../../protocols/vault/version.ts'
import { ignore } from '../base/environment.ts'
import { byFaults } from '../base/preference.ts'
import type { Condition, ObjectStatus, StoredObject } from '../contract/results.ts'
import type { VaultInfo } from '../contract/vault-results.ts'
import { evidenceOn, listObjects, requireSomeoneAsked, statusOf } from '../objects/catalogue/list.ts'
import { listingFor, recoverCatalogue } from '../objects/catalogue/recover.ts'
import { conditionOf, isReadable, membersToSpare, verdictOn, type Evidence } from '../objects/catalogue/verdict.ts'
import { WeftError } from '../../protocols/errors.ts'
import { fetchVersion } from './read/version-reader.ts'
import { sizeOf, sizeOfPage } from '../../protocols/vault/tree.ts'
import type { VaultContext } from './state/context.ts'
import { examine, partIn, type Examined } from './state/parts.ts'
import { currentVaults, currentVersions, knownVaults, packLocatorsOf, readVersion, type Vault } from './state/vault.ts'
import { activeLink } from './write/link.ts'

const VERDICTS = ['lost', 'unreachable', 'degraded', 'healthy']
const LOOKUPS_AT_ONCE = 8

/** `missing`: nobody who answered knows one of the packs, or it has been deleted. */
interface Worst {
  evidence: Evidence
  missing?: Condition
}

function worstOf(all: readonly Evidence[]): Evidence {
  return all.toSorted(byFaults([evidence => VERDICTS.indexOf(verdictOn(evidence)), membersToSpare]))[0]
}

function conditionOfWorst({ evidence, missing }: Worst): Condition {
  return missing ?? conditionOf(evidence)
}

function statusOfWorst(id: ContentId, worst: Worst, size: number): ObjectStatus {
  const { unreachable: _, ...status } = statusOf(id, worst.evidence)
  return { ...status, ...conditionOfWorst(worst), size }
}

/** For a version or share of mine. */
async function worstPart(context: VaultContext, vault: Vault, { part, evidence }: Examined): Promise<Worst> {
  const version = isReadable(evidence) ? await readVersion(context, part).catch(() => undefined) : undefined
  if (version === undefined)
    return { evidence, missing: isReadable(evidence) ? { health: 'lost', unreachable: true } : undefined }
  const locators = packLocatorsOf(version)
  const packs = await examine(
    context,
    locators.flatMap(locator => vault.packs.get(locator) ?? [])
  )
  const missing = packs.length < locators.length ? ({ health: 'lost', unreachable: true } as const) : undefined
  return { evidence: worstOf([evidence, ...packs.map(pack => pack.evidence)]), missing }
}

async function describeVault(context: VaultContext, vault: Vault): Promise<VaultInfo> {
  const versions = await currentVersions(context, vault)
  const newest = versions.at(-1)
  const worst = newest && (await worstPart(context, vault, newest))
  const parts = [...vault.settings, ...versions.map(({ part }) => part), ...vault.packs.values()]
  return {
    name: vault.name,
    versions: versions.length,
    size: newest?.part.note.size ?? 0,
    storedBytes: parts.reduce((sum, part) => sum + part.storedBytes, 0),
    ...(worst === undefined ? { health: 'healthy' } : conditionOfWorst(worst)),
    survives: worst === undefined || worst.missing !== undefined ? 0 : membersToSpare(worst.evidence),
    updatedAt: newest?.part.note.at ?? vault.settings.at(-1)?.storedAt ?? 0,
    writer: vault.settings.at(-1)?.note.writer ?? null,
    linked: activeLink(context, vault) !== undefined,
    every: (await context.vaults.sources.get(vault.id))?.schedule?.everyMs ?? null
  }
}

export async function listVaults(context: VaultContext): Promise<VaultInfo[]> {
  const vaults = await currentVaults(context)
  if (vaults.length === 0) requireSomeoneAsked(context)
  return await pMap(vaults, vault => describeVault(context, vault), { concurrency: 2 })
}

/** My ordinary objects and my shares, oldest first. */
export async function listObjectsAndShares(context: VaultContext): Promise<StoredObject[]> {
  await recoverCatalogue(context)
  const listed = await listObjects(context, ({ manifest }) => partIn(manifest, context.keys) === undefined)
  const vaults = await knownVaults(context)
  for (const vault of vaults) {
    for (const examined of await examine(context, vault.shares)) {
      const { id, name, storedAt, note } = examined.part
      listed.push({ ...statusOfWorst(id, await worstPart(context, vault, examined), note.size), name, storedAt })
    }
  }
  if (listed.length + vaults.length === 0) requireSomeoneAsked(context)
  return listed.sort((a, b) => a.storedAt - b.storedAt)
}

/** For anyone with the ID. The slots shown for a version are those of its worst part. */
export async function statusOfId(context: VaultContext, id: ContentId): Promise<ObjectStatus> {
  const evidence = await evidenceOn(context, id)
  const { owner, shape } = evidence.manifest.header.value
  const isOrdinary =
    shape.dataBytes > MAX_VERSION_BYTES ||
    (owner === context.me.member && partIn(evidence.manifest, context.keys) === undefined)
  const version =
    isOrdinary || !isReadable(evidence)
      ? undefined
      : await fetchVersion({ ...context, accuse: ignore }, id).catch(() => undefined)
  if (version === undefined) return statusOf(id, evidence)

  const worst: Worst = { evidence }
  await pMap(
    version.packs.values(),
    async row => {
      try {
        const found = await evidenceOn(context, row.id)
        worst.evidence = worstOf([worst.evidence, found])
      } catch (error) {
        if (!(error instanceof WeftError && error.code === 'not-found')) throw error
        worst.missing = { health: 'lost', unreachable: true }
      }
    },
    { concurrency: LOOKUPS_AT_ONCE }
  )
  return statusOfWorst(id, worst, sizeOf(version.top.spans) + sizeOfPage(version.root))
}

/** An ID that is to be audited, repaired or kept, with those of its packs if it is a version or share of mine. */
export async function withItsPacks(context: VaultContext, text: string | undefined): Promise<string[] | undefined> {
  if (text === undefined) return undefined
  const { manifest } = await listingFor(context, text)
  const part = partIn(manifest, context.keys)
  if (part?.note.kind !== 'version' && part?.note.kind !== 'share') return [text]
  const version = await readVersion(context, part).catch(() => undefined)
  return [text, ...[...(version?.packs.values() ?? [])].map(row => formatContentId(row.id))]
}
