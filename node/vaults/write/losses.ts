// Whether a backup has lost or rewritten so much, for this vault, that the version before it is held.
import type { Hold, VersionNote } from '../../../protocols/format/vault-note.ts'
import { MAX_LOSSES, type Loss, type Run } from '../../../protocols/vault/history.ts'
import { DAY_MS } from '../../base/units.ts'

/** In thousandths. */
const LARGE = 333
/** Less can be a day's work, such as cleaning a build, so it is held and raises no alarm. */
export const MOST = 667
export const FEW_FILES = 5
/** Fewer count if they are all that there were, but one or two files that change are any day's work. */
const FEWEST_FILES = 3
/** Adding to a file replaces its last chunk, so two chunks' worth is no loss. */
const LEAST = { files: FEW_FILES, bytes: 8 * 1024 * 1024 }
/** A loss is usual if there have been this many within a year that were nearly as large. */
const USUAL = { times: 3, withinMs: 365 * DAY_MS, share: 0.8 }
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
}

export function shrinkageOf(
  before: Extent | undefined,
  { files, size }: Extent
): Pick<Turnover, 'hasShrunk' | 'hasCollapsed'> {
  return {
    hasShrunk: before !== undefined && (files < LEFT.shrunk * before.files || size < LEFT.shrunk * before.size),
    hasCollapsed:
      before !== undefined && size < LEFT.collapsed * before.size && (size < STUB_BYTES || before.size >= LEAST.bytes)
  }
}

export interface Judgement extends Pick<Run, 'changes' | 'losses'> {
  holds?: Hold
  /** Rewriting has turned out to be what this vault does, so the holds for it end. */
  isHabit: boolean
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

/** `isOtherSource`: the version before was of another machine or folder, so whatever it alone has was not deleted by anyone. */
export function judgeLoss(
  run: Run | undefined,
  turnover: Turnover,
  isOtherSource: boolean,
  at: number,
  parentAt: number
): Judgement {
  const { changes = 0, losses = [] } = run ?? {}
  const calm = { changes: changes + 1, losses, isHabit: false }
  if (isOtherSource) return { ...calm, holds: turnover.gone.bytes > 0 ? 'unmatched' : undefined }
  if (!isLargeLoss(turnover)) return calm

  const loss: Loss = { at, ...sharesOf(turnover), ...(turnover.hasCollapsed && { collapsed: true }) }
  const recent = losses.filter(each => Math.abs(at - each.at) < USUAL.withinMs)
  // That a dump is replaced every night does not make an empty one usual.
  const alike = recent.filter(each => each.collapsed === true || !turnover.hasCollapsed)
  const timesBefore = Math.min(
    ...MEASURES.filter(measure => loss[measure] >= LARGE).map(
      measure => alike.filter(each => each[measure] >= USUAL.share * loss[measure]).length
    )
  )
  // The smallest make way, so that daily rewriting does not make the vault forget a larger one that comes monthly.
  const sizeOf = ({ files, bytes }: Loss): number => files + bytes
  const remembered = [loss, ...recent].sort((a, b) => sizeOf(b) - sizeOf(a) || b.at - a.at).slice(0, MAX_LOSSES)
  // A young vault has yet to show its habits, and among a few files any day's work can touch them all.
  const isYoung = changes < EARLY_CHANGES && at - parentAt < RESTED_MS
  const mayBeHabit = !turnover.hasShrunk && (isYoung || turnover.before.files < FEW_FILES)
  const isUsual = timesBefore + Number(mayBeHabit) >= USUAL.times
  const isMost = loss.files >= MOST || (turnover.before.files < FEW_FILES && loss.bytes >= MOST)
  const kind = isMost || turnover.hasCollapsed ? 'loss' : 'partial'
  const hold = mayBeHabit ? 'rewritten' : kind
  return { ...calm, losses: remembered, holds: isUsual ? undefined : hold, isHabit: isUsual && mayBeHabit }
}
