// The one pruner, for backups and buckets. Rules only say which versions have had their time; this decides which go.
import { WeftError } from '../../../protocols/errors.ts'
import { formatContentId } from '../../../protocols/format/content-id.ts'
import { mergeHistories } from '../../../protocols/vault/history.ts'
import type { KeepRules, PruneResult } from '../../contract/vault-results.ts'
import { whyNotPrune } from '../../swarm/membership/stragglers.ts'
import type { VaultContext } from '../state/context.ts'
import { keptVersions, type KeptVersion } from '../state/kept-versions.ts'
import type { VaultObject } from '../state/vault-objects.ts'
import { afresh, type Vault } from '../state/vault.ts'
import { judgeVersions, neededBy } from '../verdict.ts'
import { updateLink } from '../write/link.ts'
import { requireWriter } from '../write/settings.ts'
import { compact } from './compact.ts'
import {
  canBeRead,
  clockObstacle,
  endDoubts,
  heldAmong,
  obstaclesIn,
  release,
  releaseOf,
  requireStandIn
} from './holds.ts'
import { unneededPacks } from './needed.ts'
import { removeVersions } from './remove.ts'
import { keptBy } from './retention.ts'
import { sweep } from './sweep.ts'

/** Which of some versions, oldest first, are to stay. */
export type Retention = (versions: readonly KeptVersion[]) => Set<KeptVersion>

export interface PruneOptions {
  dryRun?: boolean
  includeHeld?: boolean
}

interface Plan {
  going: KeptVersion[]
  held: KeptVersion[]
  /** Why nothing goes. */
  warnings: string[]
}

function bytesOf(objects: Iterable<VaultObject | undefined>): number {
  return [...objects].reduce((sum, object) => sum + (object?.storedBytes ?? 0), 0)
}

function idsOf(versions: readonly KeptVersion[]): string[] {
  return versions.map(({ id }) => formatContentId(id))
}

/** It asks the holders only if the rules let some version go. */
async function plan(context: VaultContext, vault: Vault, retention: Retention, includeHeld: boolean): Promise<Plan> {
  const { versions } = vault
  const obstacles = [clockObstacle(context) ?? [], obstaclesIn(vault)].flat()
  const warnings = [
    ...whyNotPrune(context.network.roster.stragglers()),
    ...obstacles.map(({ problem, action }) => `${problem} ${action}`)
  ]
  const kept = retention(versions)
  if (warnings.length > 0 || versions.every(version => kept.has(version) || version.held !== undefined))
    return { going: [], held: versions.filter(({ held }) => held !== undefined), warnings }

  const verdicts = await judgeVersions(context, vault)
  const readable = versions.filter(({ locator }) => canBeRead(verdicts.get(locator)))
  requireStandIn(vault, verdicts.get(versions[versions.length - 1].locator))
  // One that cannot be read must not take the place of one that can.
  for (const version of readable.length < versions.length ? retention(readable) : []) kept.add(version)
  const held = includeHeld ? new Map<KeptVersion, unknown>() : heldAmong(versions, verdicts)
  return {
    going: versions.filter(version => !kept.has(version) && !held.has(version)),
    held: versions.filter(version => held.has(version)),
    warnings
  }
}

async function released(context: VaultContext, vault: Vault, dryRun: boolean): Promise<Vault> {
  if (!dryRun) {
    await endDoubts(context, vault)
    await release(context, await afresh(context, vault))
    return await afresh(context, vault)
  }
  const history = mergeHistories([vault.chronicle.history, releaseOf(vault, context.vaults.clock.now())])
  return { ...vault, chronicle: { ...vault.chronicle, history }, versions: keptVersions(history, context.me.member) }
}

/** Removes the versions that may go, and bins what nothing needs. The caller has the vault's lock. */
export async function thin(
  context: VaultContext,
  known: Vault,
  retention: Retention,
  { dryRun = false, includeHeld = false }: PruneOptions = {}
): Promise<PruneResult> {
  requireWriter(context, known)
  const vault = includeHeld ? await released(context, known, dryRun) : known
  const { going, held, warnings } = await plan(context, vault, retention, includeHeld)
  const result = {
    removed: idsOf(going),
    held: idsOf(held),
    freedBytes: bytesOf(going.map(({ locator }) => vault.versionObjects.get(locator))),
    pinnedBytes: 0,
    waitingBytes: 0,
    waitingFor: context.network.roster.stragglers().map(({ peer }) => peer),
    warnings
  }
  if (result.waitingFor.length > 0 || vault.chronicle.unread.length > 0) return result
  // This fails, before anything is removed, if a journal or a version that stays cannot be read.
  const unneeded = dryRun || going.length > 0 ? await unneededPacks(context, vault, going) : []
  if (dryRun) return { ...result, freedBytes: result.freedBytes + bytesOf(unneeded) }

  const newest = vault.versions.at(-1)
  if (newest !== undefined && going.length > 0) warnings.push(...(await updateLink(context, vault, newest)))
  const swept = await removeVersions(context, vault, going, () => sweep(context, vault.id))
  return { ...result, ...swept, freedBytes: result.freedBytes + swept.freedBytes }
}

/** Storing the newest again frees space only if the rules then let the original go, and it must push no other out. */
function makesWayForCopy(versions: readonly KeptVersion[], newest: KeptVersion, rules: KeepRules): boolean {
  const original = { ...newest, until: newest.note.at }
  const [before, after] = [keptBy(versions, rules), keptBy([...versions.slice(0, -1), original, newest], rules)]
  return !after.has(original) && [...before].every(version => after.has(version))
}

/** Having no room, or too few members, to repack is no reason to fail a prune that has done its work. */
function asWarning(warnings: string[]): (error: unknown) => undefined {
  return error => {
    if (!(error instanceof WeftError) || error.code === 'aborted') throw error
    warnings.push(`The newest version could not be repacked: ${error.message.split('\n')[0]}`)
    return undefined
  }
}

/** By the user's rules. It also repacks the newest version, if that frees space. The caller has the vault's lock. */
export async function pruneVault(
  context: VaultContext,
  known: Vault,
  rules: KeepRules,
  options: PruneOptions = {}
): Promise<PruneResult> {
  const result = await thin(context, known, versions => keptBy(versions, rules), options)
  const vault = await afresh(context, known)
  const removed = new Set(result.removed)
  const staying = vault.versions.filter(({ id }) => removed.size === 0 || !removed.has(formatContentId(id)))
  const newest = staying.at(-1)
  const isStopped = clockObstacle(context) !== undefined || obstaclesIn(vault).length > 0
  if (newest === undefined || isStopped || context.network.roster.stragglers().length > 0) return result

  const isPinned = await neededBy(context, [...staying.slice(0, -1), ...vault.shares])
  const isOfNewest = await neededBy(context, [newest])
  const pinnedBytes = bytesOf(
    [...vault.packs.values()].filter(({ locator }) => isPinned(locator) && !isOfNewest(locator))
  )
  if (options.dryRun === true || !makesWayForCopy(staying, newest, rules)) return { ...result, pinnedBytes }
  const repacked = await compact(context, vault, newest, isPinned).catch(asWarning(result.warnings))
  if (repacked !== undefined) await updateLink(context, vault, repacked)
  return { ...result, pinnedBytes, repacked: repacked && formatContentId(repacked.id) }
}
