// Listings of my objects and vaults, and the status of one ID, each with its verdict.
import pMap from 'p-map'
import { WeftError } from '../../protocols/errors.ts'
import { formatContentId, type ContentId } from '../../protocols/format/content-id.ts'
import { nameFromBytes } from '../../protocols/format/names.ts'
import { sizeOf, sizeOfPage } from '../../protocols/vault/tree.ts'
import { MAX_VERSION_BYTES, type Version } from '../../protocols/vault/version.ts'
import { ignore } from '../base/environment.ts'
import type { ObjectStatus, StoredObject } from '../contract/results.ts'
import type { VaultInfo } from '../contract/vault-results.ts'
import type { Subject } from '../objects/catalogue/advice.ts'
import { idMeantBy } from '../objects/catalogue/identify.ts'
import { describeObject, findState, requireSomeoneAsked, statusOf, type Found } from '../objects/catalogue/list.ts'
import { copiesFor, isLocator } from '../objects/catalogue/named-entries.ts'
import { recoverCatalogue } from '../objects/catalogue/recover.ts'
import { judgeMissing, worstOfAll, type Judged, type Safety } from '../objects/catalogue/safety.ts'
import { ownerFactsOf } from '../objects/catalogue/summary.ts'
import { isReadable } from '../objects/catalogue/verdict.ts'
import { fetchVersion } from './read/version-reader.ts'
import { locate, parseInVault } from './references.ts'
import type { VaultContext } from './state/context.ts'
import { currentVaults, requireVault } from './state/current.ts'
import { vaultObjectIn } from './state/vault-objects.ts'
import { dueIn } from './state/timetable.ts'
import { knownVaults, readVersion, type Vault } from './state/vault.ts'
import { inWords, vaultTroubles } from './troubles.ts'
import { judgeVault, shownForVault, type VaultVerdict } from './vault-verdict.ts'
import { Inquest } from './verdict.ts'
import { activeLink } from './write/link.ts'

const LOOKUPS_AT_ONCE = 8
const VAULTS_AT_ONCE = 8

async function describeVault(context: VaultContext, inquest: Inquest, vault: Vault): Promise<VaultInfo> {
  const verdict = await judgeVault(context, inquest, vault)
  const { unfolded, hasWrites } = verdict
  const versions = verdict.versions.map(({ version }) => version)
  const newest = versions.at(-1)
  const { history } = vault.chronicle
  const objects = [...vault.versionObjects.values(), ...vault.packs.values(), ...vault.pages, ...vault.journals]
  return {
    name: vault.name,
    versions: versions.length + Number(hasWrites),
    size: unfolded?.size ?? newest?.note.size ?? 0,
    storedBytes: objects.reduce((sum, object) => sum + object.storedBytes, 0),
    ...shownForVault(context, verdict),
    updatedAt: unfolded?.at ?? newest?.note.at ?? vault.settings.createdAt,
    writer: vault.settings.writer,
    machine: newest?.note.machine ?? vault.settings.writer,
    source: history.source === undefined ? null : nameFromBytes(history.source.path),
    checkedAt: history.run?.at ?? null,
    nextAt: dueIn(history)?.at ?? null,
    held: versions.filter(({ held }) => held !== undefined).length,
    problems: (await vaultTroubles(context, vault)).map(inWords),
    linked: activeLink(context, vault) !== undefined,
    every: (await context.vaults.local.get(vault.id))?.schedule?.everyMs ?? null
  }
}

export async function listVaults(context: VaultContext): Promise<VaultInfo[]> {
  const vaults = await currentVaults(context)
  if (vaults.length === 0) requireSomeoneAsked(context)
  const inquest = await Inquest.ofAll(context)
  return await pMap(vaults, vault => describeVault(context, inquest, vault), { concurrency: VAULTS_AT_ONCE })
}

/** My ordinary objects and my shares, oldest first. */
export async function listObjectsAndShares(context: VaultContext): Promise<StoredObject[]> {
  await recoverCatalogue(context)
  const vaults = await knownVaults(context)
  const inquest = await Inquest.ofAll(context)
  const listed: StoredObject[] = []
  for (const judged of [...inquest.objects.values()]) {
    const object = judged.state.summary.own?.vault === undefined ? await describeObject(context, judged) : undefined
    if (object !== undefined) listed.push(object)
  }
  const shares = vaults.flatMap(vault => vault.shares)
  const verdicts = await inquest.versions(shares)
  for (const { id, locator, name, storedAt, note } of shares) {
    const verdict = verdicts.get(locator)
    if (verdict?.worst === undefined || verdict.missing) continue
    const judged = { ...verdict, state: verdict.worst }
    listed.push({ ...statusOf(context, formatContentId(id), note.size, judged), name, storedAt })
  }
  if (listed.length + vaults.length === 0) requireSomeoneAsked(context)
  return listed.sort((a, b) => a.storedAt - b.storedAt)
}

/** Nothing in place of the error that says that no peer has an object. */
function unlessMissing(error: unknown): undefined {
  if (!(error instanceof WeftError && error.code === 'not-found')) throw error
}

/** The version that an ID names, if it names one and can be read. */
async function versionBehind(
  context: VaultContext,
  id: ContentId,
  { size, state: { evidence } }: Found
): Promise<Version | undefined> {
  const own = size > MAX_VERSION_BYTES ? undefined : ownerFactsOf(evidence, context.keys)
  if (size > MAX_VERSION_BYTES || (own !== undefined && own.vault === undefined) || !isReadable(evidence))
    return undefined
  return await fetchVersion({ ...context, accuse: ignore }, id).catch(() => undefined)
}

/** All that a reference stands for. */
export interface Parts {
  found: Found
  version?: Version
  packs: Found[]
  /** Present if no peer that answered has some of its packs. */
  missing?: Safety
  /** Present if the reference is a vault as a whole, which stands for every version that it keeps. */
  vault?: VaultVerdict
  subject: Subject
}

/** For anyone with the ID. */
export async function partsOf(context: VaultContext, reference: string, at?: string): Promise<Parts> {
  const { id } = await locate(context, reference, at)
  const found = await findState(context, id)
  const version = await versionBehind(context, id, found)
  const looked = await pMap(version?.packs.values() ?? [], row => findState(context, row.id).catch(unlessMissing), {
    concurrency: LOOKUPS_AT_ONCE
  })
  const packs = looked.filter(pack => pack !== undefined)
  const heard = [context.me.peer, ...context.network.mesh.online()]
  const missing = packs.length < looked.length ? judgeMissing(context, heard) : undefined
  const parts = { found, version, packs, missing }
  const inVault = parseInVault(reference)
  if (inVault?.path !== '' || at !== undefined) return { ...parts, subject: 'object' }
  const vault = await requireVault(context, inVault.name)
  return { ...parts, vault: await judgeVault(context, await Inquest.ofAll(context), vault), subject: 'newest-version' }
}

/** The verdict on `parts`, given the verdicts on those that were found. It has the state of the worst object. */
export function judgeParts(
  { missing, vault, subject }: Parts,
  judged: readonly Judged[]
): { whole: Judged; subject: Subject } {
  const named = worstOfAll(judged, missing)
  const { whole } = vault ?? {}
  if (vault === undefined || whole === undefined) return { whole: named, subject }
  const kept = { ...whole, state: whole.worst ?? named.state }
  const all = worstOfAll([named, kept])
  return { whole: all, subject: all.verdict === named.verdict && all.risk === named.risk ? subject : vault.subject }
}

/** The slots shown for a version are those of its worst object. */
export async function statusOfReference(context: VaultContext, reference: string): Promise<ObjectStatus> {
  const parts = await partsOf(context, reference)
  const { found, version, packs, vault } = parts
  const size = version === undefined ? found.size : sizeOf(version.top.spans) + sizeOfPage(version.root)
  const { whole, subject } = judgeParts(parts, [found, ...packs])
  const { worst } = vault === undefined ? {} : shownForVault(context, vault)
  return { ...statusOf(context, found.id, size, whole, subject), ...(worst && { worst }) }
}

/** An ID that is to be audited, repaired or kept, with those of its packs if it is a version or share of mine. */
export async function withItsPacks(context: VaultContext, given: string | undefined): Promise<string[] | undefined> {
  if (given === undefined) return undefined
  const text = isLocator(given) ? given : formatContentId(await idMeantBy(context, given))
  const [entry] = await copiesFor(context, text)
  const object = vaultObjectIn(entry, context.keys)
  if (object?.note.kind !== 'version' && object?.note.kind !== 'share') return [text]
  const version = await readVersion(context, object).catch(() => undefined)
  return [text, ...[...(version?.packs.values() ?? [])].map(row => formatContentId(row.id))]
}
