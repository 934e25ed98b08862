// Which members are willing to keep others' objects, and which of them do so by default.
import { otherRelease, type KnownPeer } from '../../../protocols/format/credential.ts'
import type { Admission } from '../../../protocols/format/invite.ts'
import { isBoxKey } from '../../../protocols/format/box.ts'
import { byFaults } from '../../base/preference.ts'
import { DAY_MS } from '../../base/units.ts'
import type { Roster } from './roster.ts'
import type { SwarmKeepers } from './swarm-keepers.ts'

/** A machine that is this far behind its member's newest card may be dead, and does not speak for it. */
const SPEAKS_FOR_MS = 14 * DAY_MS

/** Newest first. */
function machinesInUse(roster: Roster, member: string): KnownPeer[] {
  const all = roster.peers().filter(peer => peer.member === member && !roster.isRevoked(peer))
  const newest = Math.max(...all.map(({ card }) => card.value.sequence))
  return all
    .filter(({ card: { value } }) => !value.left && newest - value.sequence < SPEAKS_FOR_MS)
    .sort((a, b) => b.card.value.sequence - a.card.value.sequence)
}

/** What to seal a keeper's keys to. Undefined if none of the member's machines keeps for others. */
export function keepingKeyFor(roster: Roster, member: string): string | undefined {
  return machinesInUse(roster, member)
    .map(({ card }) => card.value.keepingKey)
    .find(key => key !== undefined && isBoxKey(key))
}

/** One that has yet to be heard of, or to upgrade, has not said no. */
function mayBeWilling(roster: Roster, member: string): boolean {
  return (
    keepingKeyFor(roster, member) !== undefined ||
    machinesInUse(roster, member).some(({ card }) => otherRelease(card) !== undefined) ||
    (roster.invitesOf(member).length === 0 && !roster.isRevoked({ member }))
  )
}

/**
 * Who keeps for `owner` while the swarm's list has nobody else who would: its first invitee, or else the earliest member.
 * A steward who has emptied the list wants no keepers. One that `isThere` denies is passed over.
 */
export function standInFor(
  { roster, keepers }: { roster: Roster; keepers: SwarmKeepers },
  owner: string,
  isThere: (member: string) => boolean = () => true
): string | undefined {
  const { members, dismissed } = keepers
  const wouldKeep = (member: string): boolean => mayBeWilling(roster, member) && isThere(member)
  if (members.length === 0 || members.some(member => member !== owner && wouldKeep(member))) return undefined
  const admissionOf = ({ card }: KnownPeer): Admission => card.value.credential.admission.value
  const inviterOf = (peer: KnownPeer): string =>
    admissionOf(peer).lineage.at(-1)?.value.steward ?? roster.swarm.genesis.steward
  return roster
    .peers()
    .filter(({ member }) => member !== owner && !dismissed.includes(member))
    .sort((a, b) => (a.member < b.member ? -1 : 1))
    .sort(byFaults([peer => inviterOf(peer) !== owner, peer => admissionOf(peer).at ?? 0]))
    .find(({ member }) => wouldKeep(member))?.member
}
