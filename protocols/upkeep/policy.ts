// When to give up on a holder, and whom to prefer for a new share. Keepers and `simulate churn` both decide by this.
const MINUTE_MS = 60_000
const HOUR_MS = 60 * MINUTE_MS

/** Hours to wait for a holder, by how many slots beyond k are still in place. For the default code each outlasts a night. */
const HOURS_BY_MARGIN = [12, 30, 48, 72]
/** The table is for a code that can lose this many slots. One that can lose fewer waits less, in proportion. */
const USUAL_SLACK = 5
/** A fixed grace period shrinks to this for an object within one slot of k. */
const URGENT_GRACE_MS = 15 * MINUTE_MS
/** A member that is off every night stays well below this. */
const STEADY_PERCENT = 80

export const LONGEST_WAIT_MS = Math.max(...HOURS_BY_MARGIN) * HOUR_MS

/** Milliseconds that the operator has set, or `auto` to wait by risk. */
export type Grace = number | 'auto'

export interface Redundancy {
  n: number
  k: number
}

export function waitMsFor({ n, k }: Redundancy, margin: number, grace: Grace): number {
  if (grace !== 'auto') return margin <= 1 && grace < Infinity ? Math.min(grace, URGENT_GRACE_MS) : grace
  const hours = HOURS_BY_MARGIN[Math.max(0, Math.min(margin, HOURS_BY_MARGIN.length - 1))]
  return hours * HOUR_MS * Math.min(1, (n - k) / USUAL_SLACK)
}

/**
 * How long each of the holders that are away may stay away, given how long each has been, longest first. By risk, every
 * slot that is due will raise the margin, and so buys time for the rest.
 */
export function waitsFor(code: Redundancy, margin: number, awayMs: readonly number[], grace: Grace): number[] {
  return awayMs.map(ms => {
    const waitMs = waitMsFor(code, margin, grace)
    if (grace === 'auto' && ms >= waitMs) margin++
    return waitMs
  })
}

/** Lowest first: members that are mostly online, then those of whom it is not known, then the rest. */
export function steadinessRank(uptimePercent: number | undefined): number {
  if (uptimePercent === undefined) return 1
  return uptimePercent >= STEADY_PERCENT ? 0 : 2
}
