import type { MemberContext } from '../../objects/catalogue/context.ts'
import { isGone } from '../../objects/catalogue/gone.ts'

/**
 * The peers to wait for, unless most members are among `heard`. Half are enough once the others are gone, or one of two
 * members could never go on alone. Fewer never are: a peer that is cut off sees all the others as gone.
 */
export function awaitedBeyond(context: MemberContext, heard: readonly string[]): string[] {
  const { roster } = context.network
  const peers = roster
    .peers()
    .filter(each => !roster.isRevoked(each) && (heard.includes(each.peer) || each.card.value.left !== true))
  const answered = new Set(peers.filter(({ peer }) => heard.includes(peer)).map(({ member }) => member))
  const unheard = peers.filter(({ member }) => !answered.has(member))
  const lead = answered.size - new Set(unheard.map(({ member }) => member)).size
  return lead > 0 || (lead === 0 && unheard.every(each => isGone(context, each))) ? [] : unheard.map(({ peer }) => peer)
}
