import { messageOf } from '../../protocols/errors.ts'
import { otherRelease, type KnownPeer } from '../../protocols/format/credential.ts'
import type { BackupStatus, KeeperList, PeerInfo, PeerStatus, SafetyFields } from '../contract/results.ts'
import { listKeepers } from '../keeper/grants/name-keepers.ts'
import { caughtKeepers, describeUpkeep } from '../keeper/upkeep-status.ts'
import { shown } from '../objects/catalogue/advice.ts'
import { exists } from '../repo/disk.ts'
import { fullDiskProblem } from '../repo/full-disk.ts'
import { atMostAScreenful, cannotBeRead, dangersIn, overallVerdict, unknownVerdict } from '../vaults/report-words.ts'
import type { Danger } from '../vaults/report-words.ts'
import { judgeCharges, type Charge } from '../vaults/report.ts'
import { dueIn } from '../vaults/state/timetable.ts'
import { inWords } from '../vaults/troubles.ts'
import { shownForVault, type VaultVerdict } from '../vaults/vault-verdict.ts'
import type { Parts, PeerContext } from './assemble.ts'
import { listMachines } from './machines.ts'
import { keyProblems } from './recovery-key.ts'

const UNKNOWN = 'Whether your data is at risk cannot be told while the database cannot be read.'
const TAG_LENGTH = 8

type Judgement = Pick<PeerStatus, 'verdict' | 'backups' | 'keeping' | 'objects' | 'upkeep' | 'problems'>

function unknownBecause(problems: string[]): Judgement {
  const upkeep = { keepers: [], unkept: 0, atRisk: 0, waiting: [], warnings: [UNKNOWN] }
  return { verdict: unknownVerdict(UNKNOWN), backups: [], keeping: [], objects: null, upkeep, problems }
}

function shownForCharge(context: PeerContext, { safety, objects }: Charge): SafetyFields {
  return shown(context, safety, objects[0].state, 'kept')
}

function describeBackup(context: PeerContext, judged: VaultVerdict): BackupStatus {
  const { id, name, chronicle, versions } = judged.vault
  return {
    name,
    tag: id.slice(0, TAG_LENGTH),
    ...shownForVault(context, judged),
    versions: judged.versions.length,
    checkedAt: chronicle.history.run?.at ?? versions.at(-1)?.note.at ?? null,
    nextAt: dueIn(chronicle.history)?.at ?? null,
    held: versions.filter(({ held }) => held !== undefined).length,
    stale: versions.at(-1)?.note.stale ?? 0
  }
}

async function describeData(context: PeerContext, { watch, keeper }: Parts, asks: boolean): Promise<Judgement> {
  const { network } = context
  const report = await watch.report(context, asks)
  const upkeep = await describeUpkeep(context, keeper)
  const dangers = dangersIn(context, report)
  const linesOf = (some: readonly Danger[]): string[] => atMostAScreenful(some.map(({ text }) => text))
  // A peer that reaches nobody has that one problem, and not one for each vault.
  const isOwnProblem = ({ risk }: Danger): boolean => risk !== 'unreachable' || network.isolation() === undefined
  const warnings = [...linesOf(dangers.filter(danger => !cannotBeRead(danger))), ...upkeep.warnings]
  return {
    verdict: overallVerdict(context, report),
    backups: report.vaults.map(vault => describeBackup(context, vault)),
    keeping: report.charges.map(charge => ({
      member: charge.member,
      name: network.roster.nameOf(charge.member) ?? null,
      objects: charge.objects.length,
      ...shownForCharge(context, charge)
    })),
    objects: report.census,
    upkeep: { ...upkeep, atRisk: report.atRisk, warnings },
    problems: [
      ...linesOf(dangers.filter(cannotBeRead).filter(isOwnProblem)),
      ...atMostAScreenful(report.troubles.map(inWords))
    ]
  }
}

/** My keepers, and those for whom I keep, with the verdict on what I keep for each. */
export async function describeKeeping(context: PeerContext): Promise<KeeperList> {
  const charges = await judgeCharges(context, true)
  const { keepers, keeping } = await listKeepers(context)
  const verdictFor = (member: string): Partial<SafetyFields> =>
    charges.filter(charge => charge.member === member).map(charge => shownForCharge(context, charge))[0]
  return { keepers, keeping: keeping.map(each => ({ ...each, ...verdictFor(each.member) })) }
}

export async function describePeer(context: PeerContext, parts: Parts, asks: boolean): Promise<PeerStatus> {
  const { network, holder, settings, service, alerts, s3, buckets, paths, disk, state } = parts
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
  // Side by side, since on a busy peer each step waits for a turn of the event loop.
  const [storeProblem, caught, ofKeys, data] = await Promise.all([
    holder.holdings.store.problem(),
    caughtKeepers(context).catch(asProblem),
    keyProblems(context).catch(asProblem),
    describeData(context, parts, asks).catch((error: unknown) => unknownBecause(asProblem(error)))
  ])
  const problems = [
    fullDisk,
    ...holder.holdings.store.warnings(),
    storeProblem,
    ...(await state.problems()),
    ...ofKeys,
    ...data.problems,
    ...caught,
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
    ...data,
    shares: holder.holdings.store.all().length,
    usedBytes: holder.space.usedBytes(),
    capacityBytes: me.role === 'reader' ? 0 : settings.config.capacity,
    streams: connections.streams.count(),
    ...gate.traffic,
    ...service,
    s3: s3.endpoint,
    publicGateway: settings.config.gatewayUrl || null,
    keyExported: await exists(paths.keyExported, disk),
    machine: roster.machineName(me.member, me.peer),
    keyOn: listMachines(network).flatMap(({ name, hasKey, retired }) => (hasKey && !retired ? name : [])),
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
