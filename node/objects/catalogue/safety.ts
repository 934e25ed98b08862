// The verdict: what an object can survive. Every command, alert, metric and page shows what `judge` says, or the worst
// of what it says of several objects, and works out nothing of its own.
import { byFaults } from '../../base/preference.ts'
import { DAY_MS } from '../../base/units.ts'
import type { Outcome, Risk } from '../../contract/results.ts'
import type { SwarmContext } from '../../swarm/context.ts'
import type { State } from './overview.ts'
import { membersToSpare, slotsInPlace, type Verdict } from './verdict.ts'

/** Best first. */
const VERDICTS: Verdict[] = ['healthy', 'degraded', 'unreachable', 'lost']
const RISKS: Array<Risk | undefined> = [undefined, 'no-margin', 'this-machine', 'unreachable', 'banned', 'lost']

/** How long a peer that is often off is expected back: a long weekend, or more than a week if it is seldom on. */
const PATIENCE_MS = { usual: 3 * DAY_MS, seldomOn: 10 * DAY_MS }
const UPTIME = { seldomOn: 15, alwaysOn: 99 }

export type Judge = Pick<SwarmContext, 'me' | 'network' | 'standingOf' | 'now'>

export interface Safety {
  verdict: Verdict
  /** How many more members it can lose now, whichever they are. */
  survives: number
  /** The same, if the holders that are merely offline were there. */
  survivesWhenAllOn: number
  /** Whether it can be read now, but not without this peer's own shares. */
  needsThisMachine: boolean
  /** Why it cannot spare a member now, if it cannot. */
  risk?: Risk
  /** The same, if the holders that are expected back were there. Only this raises an alarm. */
  lastingRisk?: Risk
}

/** Whether a peer that is not connected is merely off, as is its habit. */
export function isExpectedBack({ network: { roster }, now }: Judge, peer: string): boolean {
  const card = roster.peer(peer)?.card.value
  const aliveAt = roster.lastAliveAt(peer)
  if (card === undefined || aliveAt === undefined || card.left || roster.isHere(peer)) return false
  const { uptime: percent = 100 } = card
  // It is not known to take breaks, and nobody has seen it since this peer did.
  if (percent >= UPTIME.alwaysOn && roster.wasLastSeenHere(peer)) return false
  return now() - aliveAt < (percent < UPTIME.seldomOn ? PATIENCE_MS.seldomOn : PATIENCE_MS.usual)
}

/** Shares on banned members count for nothing. Those on revoked ones are `lost` in the state already. */
export function judge(context: Judge, state: State): Safety {
  const { slots, code } = state.outline
  const counted = state.outcomes.map((outcome, slot): Outcome =>
    context.standingOf(slots[slot].member) === 'banned' ? 'lost' : outcome
  )
  const canRead = (outcomes: Outcome[]): boolean => slotsInPlace({ outcomes }) >= code.k
  const withBack = (isBack: (peer: string) => boolean): Outcome[] =>
    counted.map((outcome, slot) => (outcome === 'offline' && isBack(slots[slot].peer) ? 'ok' : outcome))
  const isReadable = state.verdict === 'healthy' || state.verdict === 'degraded'
  const restsOnBanned = canRead(state.outcomes) && !canRead(counted)
  const survives = membersToSpare(code.k, slots, counted)
  const allOn = counted.includes('offline') ? withBack(() => true) : counted

  function riskWith(outcomes: Outcome[]): Risk | undefined {
    if (state.verdict === 'lost') return 'lost'
    if (!canRead(outcomes) && restsOnBanned) return canRead(allOn) ? 'unreachable' : 'banned'
    // Spares can make it readable, though they are not to be counted on.
    if (!canRead(outcomes)) return isReadable ? 'no-margin' : 'unreachable'
    if (membersToSpare(code.k, slots, outcomes) > 0) return undefined
    const elsewhere = outcomes.filter((_, slot) => slots[slot].peer !== context.me.peer)
    return canRead(elsewhere) ? 'no-margin' : 'this-machine'
  }
  const risk = survives > 0 ? undefined : riskWith(counted)
  const ifReadable = slotsInPlace({ outcomes: counted }) === code.n ? 'healthy' : 'degraded'
  const verdict = restsOnBanned ? 'unreachable' : ifReadable
  return {
    verdict: isReadable ? verdict : state.verdict,
    survives,
    survivesWhenAllOn: allOn === counted ? survives : membersToSpare(code.k, slots, allOn),
    // Its spares may well be here, since shares move off the owner's disk.
    needsThisMachine: risk === 'this-machine' || (isReadable && !canRead(state.outcomes)),
    risk,
    lastingRisk: risk && riskWith(withBack(peer => isExpectedBack(context, peer)))
  }
}

/** For an object that none of `heard` knows. It is lost only if no other peer could have it. */
export function judgeMissing(context: Judge, heard: readonly string[]): Safety {
  const { roster } = context.network
  const unheard = roster.peers().filter(each => !roster.isRevoked(each) && !heard.includes(each.peer))
  const risk = unheard.length === 0 ? 'lost' : 'unreachable'
  const lastingRisk = unheard.some(({ peer }) => isExpectedBack(context, peer)) ? undefined : risk
  return { verdict: risk, survives: 0, survivesWhenAllOn: 0, needsThisMachine: false, risk, lastingRisk }
}

function worseRisk(a: Risk | undefined, b: Risk | undefined): Risk | undefined {
  return RISKS.indexOf(a) > RISKS.indexOf(b) ? a : b
}

/** Of something that needs both. */
export function together(a: Safety, b: Safety): Safety {
  return {
    verdict: VERDICTS.indexOf(a.verdict) > VERDICTS.indexOf(b.verdict) ? a.verdict : b.verdict,
    survives: Math.min(a.survives, b.survives),
    survivesWhenAllOn: Math.min(a.survivesWhenAllOn, b.survivesWhenAllOn),
    needsThisMachine: a.needsThisMachine || b.needsThisMachine,
    risk: worseRisk(a.risk, b.risk),
    lastingRisk: worseRisk(a.lastingRisk, b.lastingRisk)
  }
}

/** For sorting. */
export const worstFirst = byFaults<Safety>([
  ({ risk }) => -RISKS.indexOf(risk),
  ({ verdict }) => -VERDICTS.indexOf(verdict),
  ({ survives }) => survives
])

const bestCopyFirst = byFaults<Safety>([
  ({ risk }) => RISKS.indexOf(risk),
  ({ survives }) => -survives,
  ({ verdict }) => VERDICTS.indexOf(verdict)
])

/** An object by the copy that stands for it: the one with most to spare. */
export type Judged<T extends State = State> = Safety & { state: T }

/** Any one copy is enough to read an object. */
export function judgeCopies<T extends State>(context: Judge, copies: readonly T[]): Judged<T> {
  const [best, ...others] = copies.map(state => ({ ...judge(context, state), state })).sort(bestCopyFirst)
  for (const { survivesWhenAllOn, lastingRisk } of others) {
    best.survivesWhenAllOn = Math.max(best.survivesWhenAllOn, survivesWhenAllOn)
    if (worseRisk(best.lastingRisk, lastingRisk) !== lastingRisk) best.lastingRisk = lastingRisk
  }
  return best
}

/** Of something that needs all of `parts`, and perhaps an object that is `missing`. It has the state of the worst part. */
export function worstOfAll(parts: readonly Judged[], missing?: Safety): Judged {
  const [worst] = parts.toSorted(worstFirst)
  return { ...parts.reduce<Safety>(together, missing ?? worst), state: worst.state }
}
