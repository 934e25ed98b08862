// What a backup's version says of itself, and what the history gains beside it.
import { HOLDS, type VersionNote } from '../../../protocols/format/vault-note.ts'
import { timeIn } from '../../../protocols/format/warrant.ts'
import { mergeHistories, releasing, saying, tagOf, type History, type Run } from '../../../protocols/vault/history.ts'
import type { VaultContext } from '../state/context.ts'
import type { KeptVersion } from '../state/kept-versions.ts'
import type { Lineage } from '../state/local-vault.ts'
import { dueIn, latenessAfter } from '../state/timetable.ts'
import { nextSequence, type Vault } from '../state/vault.ts'
import type { Base } from './base.ts'
import { hasShrunk, judgeLoss, unlessOver, type Judgement, type Turnover } from './losses.ts'
import type { Shortfall } from './stale.ts'

/** What a scan found. */
export interface Findings extends Pick<VersionNote, 'at' | 'undated' | 'size' | 'files' | 'digest'> {
  /** The tag of the path that was scanned. */
  source: string
  shortfall: Shortfall
  /** Against the base. */
  turnover: Turnover
}

export function isOtherSource({ me }: VaultContext, before: VersionNote, source: string): boolean {
  return (before.machine ?? me.peer) !== me.peer || (before.source ?? source) !== source
}

export function nextVersion(
  context: VaultContext,
  vault: Vault,
  { parents, parent }: Lineage,
  base: Base | undefined,
  { shortfall, turnover, ...found }: Findings
): { note: VersionNote; judgement?: Judgement } {
  const { history } = vault.chronicle
  const isCompared = base !== undefined && base.object.locator === parent?.locator && base.wasReadWhole
  const judgement = isCompared
    ? judgeLoss(history.run, {
        turnover,
        at: found.at,
        parent: { tag: tagOf(parent), at: parent.note.at },
        isOtherSource: isOtherSource(context, parent.note, found.source),
        isScheduled: dueIn(history) !== undefined
      })
    : undefined
  // Nothing shows that the new version has all that is good in its parent.
  const isUnmatched = parent !== undefined && (!isCompared || shortfall.lost > 0)
  const note: VersionNote = {
    v: 1,
    id: vault.id,
    kind: 'version',
    sequence: nextSequence(context, vault.versions.at(-1)?.note.sequence),
    ...found,
    parents,
    holds: HOLDS.find(hold => hold === judgement?.holds || (hold === 'unmatched' && isUnmatched)),
    machine: context.me.peer,
    stale: shortfall.stale || undefined,
    staleAt: shortfall.oldestAt,
    leftOut: shortfall.leftOut || undefined
  }
  return { note, judgement }
}

/** `counts`: whether the backup can be expected to restore, and so ends a silence. */
export function afterBackup(
  context: VaultContext,
  { versions }: Vault,
  history: History,
  counts: boolean,
  found: Findings,
  judgement?: Judgement
): History {
  const now = context.vaults.clock.now()
  const before = history.run ?? {
    at: timeIn(history.schedule?.sequence ?? now),
    changes: 0,
    losses: [],
    late: undefined
  }
  const { changes, losses } = judgement ?? before
  const run: Run = {
    sequence: nextSequence(context, history.run?.sequence),
    ...(counts ? { at: now, late: latenessAfter(history, now) } : { at: before.at, late: before.late }),
    changes,
    losses,
    watch: judgement === undefined ? unlessOver(history.run?.watch, now) : judgement.watch
  }
  const eroded = versions.filter(version => tagOf(version) === judgement?.eroded && version.held !== undefined)
  function hasLapsed(version: KeptVersion): boolean {
    if (version.held === undefined || eroded.includes(version) || tagOf(version) === run.watch?.of) return false
    if (version.held === 'rewritten' && judgement?.isHabit === true) return true
    // Files that vanish day after day are no habit.
    const isUsual = judgement?.usual.includes(tagOf(version)) === true && !hasShrunk(version.note, found)
    return version.held === 'watched' || (isUsual && (version.held === 'partial' || version.held === 'rewritten'))
  }
  return mergeHistories([
    releasing(history, versions.filter(hasLapsed).map(tagOf)),
    ...eroded.map(tagOf).map(tag => saying([tag], { held: 'partial', heldBy: history.versions.get(tag)?.heldBy })),
    { run }
  ])
}
