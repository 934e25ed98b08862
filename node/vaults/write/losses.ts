// Whether a backup has lost or rewritten so much, for this vault, that an earlier version is held.
//
// Each backup is compared with its parent. Damage can also come a little at a time, so a smaller loss has the parent
// watched: later backups are compared with a sample of its files, until the losses stop or have added up.
import type { Hold, VersionNote } from '../../../protocols/format/vault-note.ts'
import { MAX_LOSSES, MAX_SAMPLE, type Loss, type Run, type Watch } from '../../../protocols/vault/history.ts'
import { DAY_MS } from '../../base/units.ts'
import type { ChunkIndex } from './chunk-index.ts'

/** In thousandths. */
const LARGE = 333
/** Less can be a day's work, such as cleaning a build, so it is held and raises no alarm. */
export const MOST = 667
export const FEW_FILES = 5
/** Fewer count if they are all that there were, but one or two files that change are any day's work. */
const FEWEST_FILES = 3
/** Fewer files than this, with few of the bytes, are no cause for alarm: a program's indexes, say. */
const MANY_FILES = 20
/** Adding to a file replaces its last chunk, so two chunks' worth is no loss. */
const LEAST = { files: FEW_FILES, bytes: 8 * 1024 * 1024 }
/** A loss is usual if there have been this many within a year that were nearly as large. */
const USUAL = { times: 3, withinMs: 365 * DAY_MS, share: 0.8 }
/** The share of the files that starts a watch, with nobody looking and by hand, and how much more must go, how soon. */
const WATCH = { scheduled: 20, byHand: 200, step: 100, withinMs: 3 * DAY_MS }
const EARLY_CHANGES = 8
/** A vault that has stood unchanged for this long has shown that rewriting is not its habit, even a monthly one. */
const RESTED_MS = 45 * DAY_MS
/** A version has shrunk if it is less than this share of the one before, and collapsed if it is less than that. */
const LEFT = { shrunk: 0.75, collapsed: 0.01 }
/** What a failed program leaves: nothing, a header, or an error message. That is a loss even in a small vault. */
const STUB_BYTES = 1024
const MEASURES = ['files', 'bytes'] as const

type Extent = Pick<VersionNote, 'files' | 'size'>

/** What a version has of the one before. A file is gone if its first chunk is, so one that moves or grows is not. */
export interface Turnover {
  before: Record<(typeof MEASURES)[number], number>
  gone: Record<(typeof MEASURES)[number], number>
  /** It is much smaller, so more was lost than rewritten. */
  hasShrunk: boolean
  /** Next to nothing is left, as when a dump has failed. */
  hasCollapsed: boolean
  chunks: Pick<ChunkIndex, 'sampleOfOld' | 'countKept'>
}

export function hasShrunk(before: Extent, { files, size }: Extent): boolean {
  return files < LEFT.shrunk * before.files || size < LEFT.shrunk * before.size
}

export function turnoverOf(chunks: ChunkIndex, before: Extent | undefined, after: Extent): Turnover {
  const { size } = after
  return {
    ...chunks.tally(),
    chunks,
    hasShrunk: before !== undefined && hasShrunk(before, after),
    hasCollapsed:
      before !== undefined && size < LEFT.collapsed * before.size && (size < STUB_BYTES || before.size >= LEAST.bytes)
  }
}

/** A backup that found a change. */
export interface Change {
  turnover: Turnover
  at: number
  parent: { tag: string; at: number }
  /** The parent was of another machine or folder, so whatever it alone has was not deleted by anyone. */
  isOtherSource: boolean
  isScheduled: boolean
}

export interface Judgement extends Pick<Run, 'changes' | 'losses' | 'watch'> {
  /** Of the parent. */
  holds?: Hold
  /** The tag of a watched version whose losses have added up to an unusual one. */
  eroded?: string
  /** Rewriting has turned out to be what this vault does, so the holds for it end. */
  isHabit: boolean
  /** The tags of the versions whose losses have since turned out to be usual. */
  usual: string[]
}

function sharesOf({ before, gone, hasCollapsed }: Turnover): Pick<Loss, 'files' | 'bytes'> {
  const share = (measure: keyof typeof LEAST, least: number): number =>
    gone[measure] < least ? 0 : Math.round((1000 * gone[measure]) / before[measure])
  return {
    files: share('files', Math.min(LEAST.files, Math.max(FEWEST_FILES, before.files))),
    bytes: share('bytes', hasCollapsed ? 1 : LEAST.bytes)
  }
}

export function isLargeLoss(turnover: Turnover): boolean {
  return MEASURES.some(measure => sharesOf(turnover)[measure] >= LARGE)
}

/** That a dump is replaced every night does not make an empty one usual, nor do slow losses a sudden one. */
function timesSeen(loss: Loss, losses: readonly Loss[]): number {
  const alike = losses.filter(
    each => each.of !== loss.of && (each.collapsed ?? !loss.collapsed) && (loss.slow ?? !each.slow)
  )
  return Math.min(
    ...MEASURES.filter(measure => loss[measure] >= LARGE).map(
      measure => new Set(alike.filter(each => each[measure] >= USUAL.share * loss[measure]).map(({ of }) => of)).size
    )
  )
}

/** The smallest make way, so that daily rewriting does not make the vault forget a larger one that comes monthly. */
function remembered(losses: readonly Loss[]): Loss[] {
  const bySize = losses.toSorted((a, b) => b.files + b.bytes - (a.files + a.bytes) || b.at - a.at)
  return [undefined, true].flatMap(slow => bySize.filter(each => each.slow === slow).slice(0, MAX_LOSSES / 2))
}

export function unlessOver(watch: Watch | undefined, now: number): Watch | undefined {
  return watch !== undefined && watch.lost < MOST && now - watch.at <= WATCH.withinMs ? watch : undefined
}

/** Returns the watch as it stands after this change, if the change has taken it a step further. */
function stepOf(watch: Watch | undefined, { turnover, at }: Change): Watch | undefined {
  if (watch === undefined) return undefined
  const lost = Math.round(1000 * (1 - turnover.chunks.countKept(watch.sample) / watch.sample.length))
  return lost - watch.lost < WATCH.step ? undefined : { ...watch, lost, at }
}

function newWatch({ turnover, at, parent, isScheduled }: Change): Watch | undefined {
  const lost = sharesOf(turnover).files
  if (lost < (isScheduled ? WATCH.scheduled : WATCH.byHand)) return undefined
  return unlessOver({ of: parent.tag, sample: turnover.chunks.sampleOfOld(MAX_SAMPLE), lost, at }, at)
}

function judgeSudden(
  loss: Loss,
  recent: readonly Loss[],
  changes: number,
  { turnover, at, parent }: Change
): Pick<Judgement, 'holds' | 'isHabit'> {
  const { before, gone } = turnover
  // A young vault has yet to show its habits, and among a few files any day's work can touch them all.
  const isYoung = changes < EARLY_CHANGES && at - parent.at < RESTED_MS
  const mayBeHabit = !turnover.hasShrunk && (isYoung || before.files < FEW_FILES)
  if (timesSeen(loss, recent) + Number(mayBeHabit) >= USUAL.times) return { isHabit: mayBeHabit }
  if (mayBeHabit) return { holds: 'rewritten', isHabit: false }
  const isWeighty = gone.files >= MANY_FILES || 1000 * gone.bytes >= MOST * before.bytes
  const isMost = (loss.files >= MOST && isWeighty) || (before.files < FEW_FILES && loss.bytes >= MOST)
  return { holds: isMost || turnover.hasCollapsed ? 'loss' : 'partial', isHabit: false }
}

export function judgeLoss(run: Run | undefined, change: Change): Judgement {
  const { turnover, at, parent } = change
  const { changes = 0, losses = [] } = run ?? {}
  const calm = { changes: changes + 1, losses, watch: run?.watch, isHabit: false, usual: [] }
  if (change.isOtherSource) return { ...calm, holds: turnover.gone.bytes > 0 ? 'unmatched' : undefined }

  const step = stepOf(run?.watch, change)
  const slow: Loss[] =
    step !== undefined && step.lost >= LARGE ? [{ of: step.of, at, files: step.lost, bytes: 0, slow: true }] : []
  const sudden: Loss[] = isLargeLoss(turnover)
    ? [{ of: parent.tag, at, ...sharesOf(turnover), ...(turnover.hasCollapsed && { collapsed: true }) }]
    : []
  const recent = losses.filter(
    each => Math.abs(at - each.at) < USUAL.withinMs && !(each.slow === true && each.of === slow.at(0)?.of)
  )
  const all = [...sudden, ...slow, ...recent]
  const unusual = new Set(all.filter(each => timesSeen(each, all) < USUAL.times).map(({ of }) => of))
  const { holds, isHabit } = sudden.length > 0 ? judgeSudden(sudden[0], recent, changes, change) : (calm as Judgement)
  const watch = unlessOver(step ?? run?.watch, at) ?? newWatch(change)
  return {
    changes: calm.changes,
    losses: remembered(all),
    watch,
    holds: holds ?? (watch?.of === parent.tag ? 'watched' : undefined),
    eroded: slow.find(each => timesSeen(each, all) < USUAL.times)?.of,
    isHabit,
    usual: all.map(({ of }) => of).filter(of => !unusual.has(of) && of !== watch?.of)
  }
}
