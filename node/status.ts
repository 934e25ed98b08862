import type { Parts } from './assemble.ts'
import { plural } from './base/units.ts'
import type { PeerInfo, PeerStatus } from './contract/results.ts'

export async function describePeer ({ network, holder, settings }: Parts): Promise<Omit<PeerStatus, 'online' | 'api' | 'gateway'>> {
  const { me, roster, mesh, gate } = network
  const damaged = holder.holdings.store.all().filter(info => info.damaged).length
  const problems = [
    damaged === 0 ? undefined : `${plural(damaged, 'share')} failed the checksums here, and will be rebuilt. Check this machine's disk.`,
    await holder.holdings.store.problem(),
    network.isolation()?.message.replace('\n', ' ')
  ]
  return {
    peer: me.peer,
    member: me.member,
    role: roster.lineageOf(me.member) === undefined ? me.role : 'steward',
    swarm: roster.swarm.id,
    swarmName: roster.swarm.genesis.name,
    peersOnline: mesh.online().length,
    peersKnown: roster.peers().filter(peer => peer.peer !== me.peer && !roster.isRevoked(peer)).length,
    addresses: network.addresses,
    shares: holder.holdings.store.all().length,
    usedBytes: holder.space.usedBytes(),
    capacityBytes: me.role === 'reader' ? 0 : settings.config.capacity,
    ...gate.traffic,
    problems: problems.filter(problem => problem !== undefined)
  }
}

/** Every other peer that members run. */
export function describePeers ({ network: { me, roster, mesh }, reputation }: Parts): PeerInfo[] {
  const online = new Set(mesh.online())
  return roster.peers()
    .filter(({ peer }) => peer !== me.peer)
    .map(({ peer, member }) => ({ peer, member, online: online.has(peer), ...reputation.standings.of(member) }))
    .sort((a, b) => a.peer < b.peer ? -1 : 1)
}
