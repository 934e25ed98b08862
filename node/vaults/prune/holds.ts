// What keeps the rules from removing a version, or from removing any.
import { WeftError } from '../../../protocols/errors.ts'
import { asArgument, quoted } from '../../../protocols/format/names.ts'
import { mergeHistories, NO_HISTORY, releasing, saying, tagOf, type History } from '../../../protocols/vault/history.ts'
import { formatDuration } from '../../base/units.ts'
import type { HeldReason } from '../../contract/vault-results.ts'
import type { VaultContext } from '../state/context.ts'
import type { KeptVersion } from '../state/kept-versions.ts'
import { hasDiverged, isUnreviewed, type Vault } from '../state/vault.ts'
import type { VersionVerdict } from '../verdict.ts'
import { commit } from '../write/commit.ts'

export const MOST_HELD = 32

export function canBeRead(verdict: VersionVerdict | undefined): boolean {
  return verdict?.verdict === 'healthy' || verdict?.verdict === 'degraded'
}

/** Nothing old goes unless the newest version, whose verdict this is, can stand in for it. */
export function requireStandIn(vault: Vault, verdict: VersionVerdict | undefined): void {
  if (canBeRead(verdict)) return
  throw new WeftError(
    'too-few-shares',
    `The newest version of ${quoted(vault.name)} cannot be read whole now, so no version is removed.\n` +
      'Try again when more members are online, or after another backup.'
  )
}

/** A version may be the safer one as things stand, or once the members that are off are back. */
const MEASURES: Array<(verdict: VersionVerdict) => number> = [
  verdict => (canBeRead(verdict) ? verdict.survives + Number(!verdict.needsThisMachine) : -1),
  verdict => verdict.survivesWhenAllOn
]

/** The versions that are held, and why. `verdicts` has one for each, by locator. */
export function heldAmong(
  versions: readonly KeptVersion[],
  verdicts: ReadonlyMap<string, VersionVerdict>
): Map<KeptVersion, HeldReason> {
  const held = new Map<KeptVersion, HeldReason>()
  for (const measure of MEASURES) {
    const scores = versions.map(({ locator }) => measure(verdicts.get(locator) as VersionVerdict))
    const best = scores.lastIndexOf(scores.reduce((most, score) => Math.max(most, score), -1))
    if (best < versions.length - 1) held.set(versions[best], 'safest')
  }
  // While a held version cannot be read, the last one before it that can is the nearest to what it had.
  let reason: HeldReason | undefined
  for (const version of versions.toReversed()) {
    const isReadable = canBeRead(verdicts.get(version.locator))
    const why = version.held ?? (isReadable ? reason : undefined)
    if (why !== undefined) held.set(version, why)
    reason = isReadable ? undefined : (version.held ?? reason)
  }
  return held
}

/** Something that stops all pruning, and what would end it. */
export interface Obstacle {
  kind: 'diverged' | 'held' | 'history' | 'clock'
  problem: string
  action: string
}

export function clockObstacle({ vaults: { clock } }: VaultContext): Obstacle | undefined {
  const { doubt } = clock
  if (doubt === undefined) return undefined
  if (doubt.kind === 'jumped')
    return {
      kind: 'clock',
      problem: `This machine's clock has jumped, and no other member has confirmed it, so nothing is pruned for ${formatDuration(doubt.until - clock.now())}.`,
      action: 'If the time is right, say so with `weft vault release NAME`.'
    }
  const how = `${formatDuration(Math.abs(doubt.aheadMs))} ${doubt.aheadMs > 0 ? 'behind' : 'ahead of'}`
  return {
    kind: 'clock',
    problem: `This machine's clock is ${how} that of the other members who are online, so nothing is pruned.`,
    action: 'Set whichever is wrong.'
  }
}

export function obstaclesIn(vault: Vault): Obstacle[] {
  const name = quoted(vault.name)
  const look = `Look at \`weft vault versions ${asArgument(vault.name)}\`, restore what you need, and then run \`weft vault release ${asArgument(vault.name)}\`.`
  const held = vault.versions.filter(version => version.held !== undefined).length
  if (vault.chronicle.unread.length > 0)
    return [
      {
        kind: 'history',
        problem: `Part of the history of ${name} cannot be read now, so older versions may be absent from its list, and nothing is pruned.`,
        action: `Wait for more members. If it is gone for good, run \`weft vault release ${asArgument(vault.name)}\`.`
      }
    ]
  if (isUnreviewed(vault))
    return [
      {
        kind: 'held',
        problem: `A machine that has been retired made versions of ${name}, so nothing is pruned.`,
        action: `Look at \`weft vault versions ${asArgument(vault.name)}\`, remove any that are not yours, and then run \`weft vault release ${asArgument(vault.name)}\`.`
      }
    ]
  if (hasDiverged(vault))
    return [
      {
        kind: 'diverged',
        problem: `The vault ${name} has diverged, as after an old disk image or with two writers: its newest version does not follow from all the others. Nothing is pruned.`,
        action: look
      }
    ]
  return held < MOST_HELD
    ? []
    : [{ kind: 'held', problem: `${held} versions of ${name} are held, so nothing is pruned.`, action: look }]
}

/** What the history gains when the user lets go of every hold, and takes the newest version for the one to go on from. */
export function releaseOf({ versions, chronicle, suspectSince }: Vault, now: number): History {
  const held = versions.map(tagOf).filter(tag => chronicle.history.versions.get(tag)?.held !== undefined)
  const tips = versions.slice(0, -1).filter(({ isTip }) => isTip)
  return mergeHistories([
    releasing(chronicle.history, held),
    saying(tips.map(tagOf), { until: now }),
    { reviewed: suspectSince || undefined }
  ])
}

/** The user vouches for a clock that has jumped, and gives up what cannot be read of the history. Returns what that ended. */
export async function endDoubts(context: VaultContext, vault: Vault): Promise<Array<'clock' | 'history'>> {
  const { clock } = context.vaults
  const [hasJumped, isUnread] = [clock.doubt?.kind === 'jumped', vault.chronicle.unread.length > 0]
  await clock.acceptJump()
  if (isUnread) await commit(context, vault, NO_HISTORY, { afresh: true })
  return [...(hasJumped ? (['clock'] as const) : []), ...(isUnread ? (['history'] as const) : [])]
}

/** The caller has the vault's lock. */
export async function release(context: VaultContext, vault: Vault): Promise<void> {
  await commit(context, vault, releaseOf(vault, context.vaults.clock.now()))
}
