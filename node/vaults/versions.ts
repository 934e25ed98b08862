// The list of a vault's versions, each with its verdict.
import pMap from 'p-map'
import { formatContentId } from '../../protocols/format/content-id.ts'
import { tagOf } from '../../protocols/vault/history.ts'
import { childController } from '../base/waiting.ts'
import type { VersionInfo } from '../contract/vault-results.ts'
import { shown } from '../objects/catalogue/advice.ts'
import { caughtUp } from './buckets/fold.ts'
import { canBeRead, heldAmong } from './prune/holds.ts'
import { fingerprintOf, type Fingerprint } from './read/diff.ts'
import { parseInVault } from './references.ts'
import type { VaultContext } from './state/context.ts'
import { requireVault } from './state/current.ts'
import { judgeVault, type VaultVerdict } from './vault-verdict.ts'
import { Inquest } from './verdict.ts'

const READS_AT_ONCE = 4

type Judged = VaultVerdict['versions'][number]

/** Those in which the path is new, has changed or has gone. One that cannot be read may be any of these. */
async function changesOf(
  context: VaultContext,
  versions: readonly Judged[],
  path: string
): Promise<Map<Judged, Partial<VersionInfo>>> {
  async function look({ version, verdict }: Judged): Promise<Fingerprint | undefined | null> {
    if (!canBeRead(verdict)) return null
    const controller = childController(context.signal)
    const reading = fingerprintOf({ ...context, signal: controller.signal }, { id: version.id, path })
    return await reading.finally(() => controller.abort())
  }
  const changes = new Map<Judged, Partial<VersionInfo>>()
  let before: string | undefined
  for (const [i, found] of (await pMap(versions, look, { concurrency: READS_AT_ONCE })).entries()) {
    const { digest, size = 0, files = 0 } = found ?? {}
    if (found === null) changes.set(versions[i], { size, files })
    else if (digest !== before)
      changes.set(versions[i], found === undefined ? { size, files, removed: true } : { size, files })
    if (found !== null) before = digest
  }
  return changes
}

/** Oldest first. The colon is optional, since nothing but a vault can be meant. */
export async function listVersions(context: VaultContext, reference: string): Promise<VersionInfo[]> {
  const { name, path } = parseInVault(reference) ?? { name: reference, path: '' }
  const known = await requireVault(context, name)
  const vault = await caughtUp(context, known).catch(() => known)
  const { versions } = await judgeVault(context, await Inquest.ofAll(context), vault)
  const kept = versions.map(({ version }) => version)
  const held = heldAmong(kept, new Map(versions.map(({ version, verdict }) => [version.locator, verdict])))
  const ids = new Map(kept.map(version => [tagOf(version), formatContentId(version.id)]))
  const changes = path === '' ? undefined : await changesOf(context, versions, path)
  return versions
    .filter(each => changes?.has(each) ?? true)
    .map(each => {
      const { version, verdict } = each
      const { at, size, files, machine = null, parents = [], stale = 0 } = version.note
      return {
        id: ids.get(tagOf(version)) as string,
        at,
        size,
        files,
        stale,
        machine,
        parents: parents.flatMap(tag => ids.get(tag) ?? []),
        held: held.get(version) ?? null,
        ...(verdict.missing && { missing: true as const }),
        ...shown(context, verdict, verdict.worst, version === kept.at(-1) ? 'newest-version' : 'older-version'),
        ...changes?.get(each)
      }
    })
}
