// What is held against a share, and what changes that. Only a proof ends a finding, or a holder could put off its
// replacement for ever by saying that it is back.
import type { Outcome } from '../../contract/results.ts'
import type { Finding, CatalogueEntry } from './entry.ts'

export interface Observation {
  share: string
  /**
   * `claim`: its holder's word. `audit`: a challenge, in an audit of its object. `sample`: one in a sample of its holder.
   * `blame`: a check that names its holder. `owner`: the owner's check of a rebuilt share.
   */
  source: 'claim' | 'audit' | 'sample' | 'blame' | 'owner'
  outcome: Outcome
  /** When the trouble began, if it is new. */
  since: number
  /** Its holder has answered nothing. Such a holder has one clock for all its shares, and needs no finding. */
  isAway?: boolean
}

export function findingAfter(earlier: Finding | undefined, observation: Observation): Finding | undefined {
  const { share, source, outcome, since, isAway } = observation
  if (earlier?.doubted === true && source !== 'owner') return earlier
  if (outcome === 'ok') return source === 'audit' ? undefined : earlier
  if (source === 'owner') return { share, outcome, since, spoilt: true }
  if (source === 'blame') return { share, outcome, since, spoilt: earlier?.spoilt }
  if (source === 'sample' && earlier !== undefined) return earlier
  if (source === 'claim' && (earlier?.outcome === 'lied' || earlier?.spoilt === true)) return earlier
  return isAway === true ? earlier && { ...earlier, outcome } : { since, ...earlier, share, outcome, unproven: true }
}

/** For the observed shares alone. If those are all of an object's, the findings on replaced shares drop out. */
export function findingsAfter({ findings }: CatalogueEntry, observations: readonly Observation[]): Finding[] {
  const findingOn = (share: string): Finding | undefined => findings?.find(finding => finding.share === share)
  return observations.flatMap(each => findingAfter(findingOn(each.share), each) ?? [])
}

/** The findings on other shares stay. */
export function withObservations(entry: CatalogueEntry, observations: readonly Observation[]): CatalogueEntry {
  const others = entry.findings?.filter(({ share }) => !observations.some(each => each.share === share)) ?? []
  return { ...entry, findings: [...others, ...findingsAfter(entry, observations)] }
}
