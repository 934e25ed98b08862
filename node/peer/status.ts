import { messageOf } from '../../protocols/errors.ts'
import { otherRelease, type KnownPeer } from '../../protocols/format/credential.ts'
import type { PeerInfo, PeerStatus, Upkeep } from '../contract/results.ts'
import { caughtKeepers, describeUpkeep } from '../keeper/upkeep-status.ts'
import { exists } from '../repo/disk.ts'
import { fullDiskProblem } from '../repo/full-disk.ts'
import { scheduleProblems } from '../vaults/schedule.ts'
import type { Parts, PeerContext } from './assemble.ts'

const UNKNOWN_UPKEEP: Upkeep = {
  keepers: [],
  unkept: 0,
  atRisk: 0,
  waiting: [],
  warnings: ['Whether your data is at risk cannot be told while the database cannot be read.']
}

export async function describePeer(
  context: PeerContext,
  { network, holder, keeper, settings, service, alerts, s3, buckets, paths, disk, state }: Parts
): Promise<PeerStatus> {
  const { me, roster, mesh, gate, connections } = network
  const online = mesh.online()
  const isExpected = (known: KnownPeer): boolean =>
    !roster.isRevoked(known) && (!known.card.value.left || online.includes(known.peer))
  const port = network.addresses.map(address => /\/tcp\/(\d+)/.exec(address)?.[1]).findLast(Boolean)
  const remedy =
    port === undefined
      ? 'It listens on no port; see `weft config get listen`.'
      : `Forward TCP port ${port} on your router to this machine, or let Weft ask the router: \`weft config set upnp true\`.`
  const advice = {
    direct: null,
    unknown: null,
    relayed: `Others reach this peer through a relay, which works but is slower. ${remedy}`,
    unreachable: `Others cannot reach this peer, and no member is online to relay for it. ${remedy}`
  }[connections.reachability()]
  const fullDisk = await fullDiskProblem(paths, disk)
  // The status must be there to say why the database cannot be read.
  const asProblem = (error: unknown): string[] => [fullDisk ?? messageOf(error)]
  const upkeepOrFailure: Promise<Upkeep & { failure?: string[] }> = describeUpkeep(context, keeper).catch(
    (error: unknown) => ({ ...UNKNOWN_UPKEEP, failure: asProblem(error) })
  )
  // Side by side, since on a busy peer each step waits for a turn of the event loop.
  const [storeProblem, caught, failedBackups, { failure = [], ...upkeep }] = await Promise.all([
    holder.holdings.store.problem(),
    caughtKeepers(context).catch(asProblem),
    scheduleProblems(context.vaults).catch(asProblem),
    upkeepOrFailure
  ])
  const problems = [
    fullDisk,
    ...holder.holdings.store.warnings(),
    storeProblem,
    ...(await state.problems()),
    ...keeper.problems(),
    ...failure,
    ...caught,
    ...failedBackups,
    ...network.problems(),
    ...alerts.problems(),
    ...s3.problems(),
    ...buckets.problems()
  ]
  return {
    peer: me.peer,
    member: me.member,
    name: roster.nameOf(me.member) ?? null,
    role: roster.lineageOf(me.member) === undefined ? me.role : 'steward',
    swarm: roster.swarm.id,
    swarmName: roster.swarm.genesis.name,
    peersOnline: online.length,
    peersKnown: roster.peers().filter(peer => peer.peer !== me.peer && isExpected(peer)).length,
    addresses: network.addresses,
    reachable: connections.reachability(),
    advice,
    objects: keeper.census,
    upkeep,
    shares: holder.holdings.store.all().length,
    usedBytes: holder.space.usedBytes(),
    capacityBytes: me.role === 'reader' ? 0 : settings.config.capacity,
    streams: connections.streams.count(),
    ...gate.traffic,
    ...service,
    s3: s3.endpoint,
    publicGateway: settings.config.gatewayUrl || null,
    keyExported: await exists(paths.keyExported, disk),
    problems: [...new Set(problems)].filter(problem => problem !== undefined)
  }
}

/** Every other peer that members run. */
export function describePeers({ network: { me, roster, mesh }, reputation }: Parts): PeerInfo[] {
  const online = new Set(mesh.online())
  function stateOf(known: KnownPeer): PeerInfo['state'] {
    if (known.card.value.left) return 'left'
    if (roster.isRevoked(known)) return 'revoked'
    return online.has(known.peer) ? 'online' : 'offline'
  }
  return roster
    .peers()
    .filter(({ peer }) => peer !== me.peer)
    .map(known => ({
      peer: known.peer,
      member: known.member,
      name: roster.nameOf(known.member) ?? null,
      mine: known.member === me.member,
      online: online.has(known.peer),
      state: stateOf(known),
      release: stateOf(known) === 'offline' ? otherRelease(known.card) : undefined,
      ...reputation.standings.of(known.member)
    }))
    .sort((a, b) => (a.peer < b.peer ? -1 : 1))
}
