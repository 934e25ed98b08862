import type { Manifest } from '../../../protocols/format/manifest.ts'
import type { Signed } from '../../../protocols/format/signed.ts'
import type { SlotRecord } from '../../../protocols/format/slot-record.ts'
import type { Condition, Health, Outcome } from '../../contract/results.ts'

/** What the swarm says of one object now. Only `gatherEvidence` makes it. */
export interface Evidence {
  /** The newest that anyone who answered knows. */
  manifest: Manifest
  /** By slot. */
  outcomes: Outcome[]
  /** Slots whose holders want to be rid of them. */
  leaving: number[]
  /** Present if every member was asked, and not only the holders in the manifest. */
  swarm?: {
    /** The peers that have any share of it, sound or not. */
    holders: string[]
    spares: Array<Signed<SlotRecord>>
    /** The owner has failed to read the object in spite of them. A thief can leave spares of garbage. */
    areSparesDoubted?: boolean
    /** The members' peers that gave no answer, or no complete one. Any of them may have shares, or news. */
    unheard: string[]
  }
}

/** `unreachable`: too few shares can be had now, but not everyone has answered. `lost`: everyone has. */
export type Verdict = 'healthy' | 'degraded' | 'unreachable' | 'lost'

export function slotsInPlace({ outcomes }: Pick<Evidence, 'outcomes'>): number {
  return outcomes.filter(outcome => outcome === 'ok').length
}

/** How many more members an object can lose now, even if they are those with the most slots. */
export function membersToSpare(
  k: number,
  places: ReadonlyArray<{ member: string }>,
  outcomes: readonly Outcome[]
): number {
  const held = new Map<string, number>()
  let spare = -k
  for (const [slot, { member }] of places.entries()) {
    if (outcomes[slot] !== 'ok') continue
    held.set(member, (held.get(member) ?? 0) + 1)
    spare++
  }
  return [...held.values()].sort((a, b) => b - a).filter(slots => (spare -= slots) >= 0).length
}

function everyoneAnswered({ outcomes, swarm }: Evidence): boolean {
  return swarm?.unheard.length === 0 && !outcomes.includes('offline')
}

/** Absence proves nothing: without the word of every member, nothing is lost. */
export function verdictOn(evidence: Evidence): Verdict {
  const { manifest, outcomes, swarm } = evidence
  const { n, k } = manifest.header.value.shape.code
  if (slotsInPlace(evidence) === n) return 'healthy'
  const readable = outcomes.filter(
    (outcome, slot) => outcome === 'ok' || swarm?.spares.some(spare => spare.value.slot === slot)
  )
  if (readable.length >= k)
    return slotsInPlace(evidence) < k && swarm?.areSparesDoubted === true ? 'unreachable' : 'degraded'
  return everyoneAnswered(evidence) ? 'lost' : 'unreachable'
}

export function isReadable(evidence: Evidence): boolean {
  return ['healthy', 'degraded'].includes(verdictOn(evidence))
}

/** As results give it: their `health` has one word for all that cannot be read now. */
export function conditionFor(verdict: Verdict): Condition {
  const health: Health = verdict === 'unreachable' ? 'lost' : verdict
  return verdict === 'unreachable' ? { health, unreachable: true } : { health }
}

/** A grant voids the records of which its signer has not heard, so it waits while those may be all that is left. */
export function maySignGrant(evidence: Evidence): boolean {
  return evidence.swarm !== undefined && (isReadable(evidence) || everyoneAnswered(evidence))
}

/** Whether a `put` that was cut short can never be read. A damaged share may yet serve, so none may be left. */
export function wasNeverStored(evidence: Evidence): boolean {
  const { manifest, outcomes, swarm } = evidence
  const sound = manifest.records.filter((_, slot) => outcomes[slot] === 'ok').map(record => record.value.peer)
  return verdictOn(evidence) === 'lost' && swarm?.holders.every(peer => sound.includes(peer)) === true
}

/**
 * Whether an object's ID may be given out again. Another peer of the owner may have deleted it, and told only members
 * who are off now. Those peers themselves need not answer: they delete nothing without telling another member.
 */
export function mayGiveIdAgain(evidence: Evidence, ownersOtherPeers: readonly string[]): boolean {
  if (evidence.swarm === undefined || !isReadable(evidence)) return false
  return ownersOtherPeers.length === 0 || evidence.swarm.unheard.every(peer => ownersOtherPeers.includes(peer))
}
