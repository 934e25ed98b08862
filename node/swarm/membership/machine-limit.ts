// A member has a bounded number of machines. A further one gets in only in place of one that is out of use, which is
// judged by the cards, so that peers who know the same cards choose alike. A machine that has lost its place keeps its
// keys and shares, and comes back by the same rule.
import type { Identity, KnownPeer } from '../../../protocols/format/credential.ts'
import { DAY_MS } from '../../base/units.ts'

/** A machine in use signs a card at each start, and twice a day. */
export const SILENT_DAYS = 30

export interface Presence {
  me: Identity
  now: () => number
  /** Whether a peer is this one, or is connected to it. */
  isHere: (peer: string) => boolean
}

function isInUse({ peer, card: { value } }: KnownPeer, { now, isHere }: Omit<Presence, 'me'>): boolean {
  return isHere(peer) || (value.justJoined !== true && Math.abs(now() - value.sequence) < SILENT_DAYS * DAY_MS)
}

/** The sibling whose place a newcomer may take. Two that are out of use never trade places back and forth. */
export function placeFor(
  newcomer: KnownPeer,
  siblings: readonly KnownPeer[],
  presence: Omit<Presence, 'me'>
): KnownPeer | undefined {
  const signedAt = ({ card }: KnownPeer): number => card.value.sequence
  return siblings
    .filter(sibling => !isInUse(sibling, presence))
    .sort((a, b) => signedAt(a) - signedAt(b))
    .find(sibling => isInUse(newcomer, presence) || signedAt(sibling) < signedAt(newcomer))
}
