import { shuffled, type Random } from '../../../protocols/coding/random.ts'
import type { Identity } from '../../../protocols/format/credential.ts'
import { MAX_BOOTSTRAP_ADDRESSES } from '../../../protocols/format/invite.ts'
import { isRelayed } from './addresses.ts'
import type { Roster } from './roster.ts'

export interface Neighbourhood {
  me: Identity
  addresses: string[]
  roster: Roster
  mesh: { online: () => string[] }
}

/**
 * The rank of a peer's best address; its others follow one by one. So this peer's own first four lead, then comes each
 * peer's best, then each one's second best. Peers behind NAT rank a step lower.
 */
function bestRank(addresses: readonly string[], isMine: boolean): number {
  if (addresses.some(isRelayed)) return 1
  return isMine ? -3 : 0
}

/** For an invite or a contact. It names several peers, so that it works while this one is off. */
export function bootstrapAddresses({ roster, mesh, me, addresses: mine }: Neighbourhood, random: Random): string[] {
  const online = new Set(mesh.online())
  const others = shuffled(
    random,
    roster.peers().filter(peer => peer.peer !== me.peer && !roster.isRevoked(peer) && !peer.card.value.left)
  ).sort((a, b) => Number(online.has(b.peer)) - Number(online.has(a.peer)))
  const lists = [
    ...(me.role === 'member' ? [{ peer: me.peer, addresses: mine }] : []),
    ...others.map(({ peer, card }) => ({ peer, addresses: card.value.addresses }))
  ]
  const ranked = lists.flatMap(({ peer, addresses }) => {
    const best = bestRank(addresses, peer === me.peer)
    const direct = addresses.filter(address => !isRelayed(address))
    return direct.map((address, i) => ({ rank: best + i, address: `${address}/p2p/${peer}` }))
  })
  return ranked
    .sort((a, b) => a.rank - b.rank)
    .slice(0, MAX_BOOTSTRAP_ADDRESSES)
    .map(({ address }) => address)
}
