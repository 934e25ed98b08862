// A vault is as safe as the worst version that it keeps.
import { formatContentId } from '../../protocols/format/content-id.ts'
import type { SafetyFields } from '../contract/results.ts'
import type { VaultInfo } from '../contract/vault-results.ts'
import { shown, type Subject } from '../objects/catalogue/advice.ts'
import { judgeMissing, together, worstFirst } from '../objects/catalogue/safety.ts'
import { unfoldedOf, type Unfolded } from './buckets/unfolded.ts'
import { wasRemoved } from './state/adopt.ts'
import type { VaultContext } from './state/context.ts'
import { packLocatorsOf, type Vault } from './state/vault.ts'
import type { Inquest, VersionVerdict } from './verdict.ts'

type Version = Vault['versions'][number]

export interface VaultVerdict {
  vault: Vault
  /** Oldest first. */
  versions: Array<{ version: Version; verdict: VersionVerdict }>
  /** Of all that it keeps. Absent if that is nothing. */
  whole?: VersionVerdict
  /** The newest of the worst versions, and how many are in the same state. Absent if writes over S3 are worse. */
  worst?: { version: Version; count: number }
  subject: Subject
  /** Writes over S3 count as the version that they will make. They are known only to an inquest that asks. */
  unfolded?: Unfolded
  hasWrites: boolean
}

/** Without asking, every journal counts, and the packs of those that have been read. */
function writesInMemory({ vaults }: VaultContext, inquest: Inquest, { journals }: Vault): string[] {
  const read = journals.flatMap(({ locator }) => vaults.journals.peek(locator) ?? [])
  const isStored = (locator: string): boolean => inquest.objects.get(locator)?.state.summary.isUnsettled === false
  return [...journals.map(({ locator }) => locator), ...read.flatMap(packLocatorsOf)].filter(isStored)
}

async function judgeWrites(
  context: VaultContext,
  inquest: Inquest,
  vault: Vault
): Promise<{ unfolded?: Unfolded; writes?: VersionVerdict }> {
  const judgeAll = async (locators: string[]): Promise<VersionVerdict | undefined> =>
    locators.length === 0 ? undefined : await inquest.needing(locators)
  if (!inquest.asks) return { writes: await judgeAll(writesInMemory(context, inquest, vault)) }
  try {
    const unfolded = await unfoldedOf(context, vault)
    // A journal that is gone has been folded meanwhile.
    const journals = unfolded?.journals.filter(locator => inquest.objects.has(locator)) ?? []
    return { unfolded, writes: await judgeAll([...journals, ...(unfolded?.packs ?? [])]) }
  } catch {
    context.signal.throwIfAborted()
    const writes = await judgeAll(writesInMemory(context, inquest, vault))
    const gap = judgeMissing(context, [])
    return { writes: { missing: false, ...writes, ...together(writes ?? gap, gap) } }
  }
}

export async function judgeVault(context: VaultContext, inquest: Inquest, vault: Vault): Promise<VaultVerdict> {
  const verdicts = await inquest.versions(vault.versions, vault.packs)
  const versions = []
  for (const version of vault.versions) {
    const verdict = verdicts.get(version.locator)
    if (verdict === undefined) continue
    // What a history names was promised, however its upload ended.
    if (verdict.risk === undefined || !(await wasRemoved(context, version))) versions.push({ version, verdict })
  }
  const { unfolded, writes } = await judgeWrites(context, inquest, vault)
  const newestFirst = [...(writes ? [writes] : []), ...versions.map(({ verdict }) => verdict).reverse()]
  const judged = { vault, versions, unfolded, hasWrites: writes !== undefined }
  if (newestFirst.length === 0) return { ...judged, subject: 'newest-version' }

  const worst = newestFirst.reduce((a, b) => (worstFirst(b, a) < 0 ? b : a))
  const alike = versions.filter(({ verdict }) => verdict.verdict === worst.verdict && verdict.risk === worst.risk)
  const version = alike.find(({ verdict }) => verdict === worst)?.version
  return {
    ...judged,
    whole: { ...worst, ...newestFirst.reduce(together, worst) },
    worst: version && { version, count: alike.length },
    subject: version === undefined || version === versions.at(-1)?.version ? 'newest-version' : 'older-version'
  }
}

/** As results give it. The worst version is named unless all is well. */
export function shownForVault(
  context: VaultContext,
  { whole, worst, subject }: VaultVerdict
): SafetyFields & Pick<VaultInfo, 'worst'> {
  if (whole === undefined) return { health: 'healthy', survives: 0 }
  const fields = shown(context, whole, whole.worst, subject)
  if (worst === undefined || fields.advice === undefined) return fields
  const { version, count } = worst
  return { ...fields, worst: { id: formatContentId(version.id), at: version.note.at, count, missing: whole.missing } }
}
