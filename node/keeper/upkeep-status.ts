// Who looks after my objects, and which repairs wait. It asks nobody, so that `status` stays quick.
import { asArgument } from '../../protocols/format/names.ts'
import { plural } from '../base/units.ts'
import type { Upkeep } from '../contract/results.ts'
import type { Summary } from '../objects/catalogue/summary.ts'
import type { MemberContext } from '../objects/catalogue/context.ts'
import { DefaultKeepers } from '../objects/catalogue/default-keepers.ts'
import { steadiestPeerOf, willingKeepers } from '../objects/catalogue/keepers.ts'
import { bestOfEach, assessFromSummary, peersAway, type Assessment } from '../objects/catalogue/overview.ts'
import { called } from '../swarm/membership/member-names.ts'
import type { Keeper } from './keeper.ts'
import { needsOf } from './repair/needs.ts'

const MOST_REASONS = 8
const AWAY = 'Their holders are offline, and will probably be back.'
const DUE = 'They are due, and are rebuilt at the next pass of `weft run` or by `weft repair`.'

function describeKeepers(context: MemberContext, mine: readonly Summary[]): Upkeep['keepers'] {
  const online = context.network.mesh.online()
  const willing = willingKeepers(context)
  const counts = new Map<string, number>()
  for (const summary of mine)
    for (const member of willing(summary.sealedFor)) counts.set(member, (counts.get(member) ?? 0) + 1)
  return [...counts].map(([member, objects]) => {
    const peer = steadiestPeerOf(context, member) ?? null
    return { member, peer, online: peer !== null && online.includes(peer), objects }
  })
}

function waitingRepairs(context: MemberContext, keeper: Keeper, assessments: readonly Assessment[]): Upkeep['waiting'] {
  const byReason = new Map<string, Upkeep['waiting'][number]>()
  function count(reason: string, slots: number, until: number | null): void {
    const sum = byReason.get(reason) ?? { reason, objects: 0, slots: 0, until }
    const soonest = until === null || sum.until === null ? null : Math.min(until, sum.until)
    if (slots > 0) byReason.set(reason, { reason, objects: sum.objects + 1, slots: sum.slots + slots, until: soonest })
  }
  for (const assessment of assessments.filter(({ verdict }) => verdict !== 'healthy')) {
    const { due, waiting } = needsOf(context, assessment, assessment.summary.findings, context.config().grace)
    count(AWAY, waiting.size, Math.min(...waiting.values()))
    count(keeper.obstacleTo(assessment.summary) ?? DUE, due.size, null)
  }
  return [...byReason.values()].sort((a, b) => b.objects - a.objects).slice(0, MOST_REASONS)
}

function whyUnkept(context: MemberContext, defaults: DefaultKeepers, unkept: readonly Summary[]): string {
  const { network, me, config } = context
  if (unkept.some(summary => defaults.ordersFor(summary).some(({ keeps }) => keeps)))
    return 'They get a keeper at the next pass of `weft run`, or with `weft repair`.'
  if (unkept.some(({ keepers }) => keepers.length > 0))
    return 'Their keeper declines, is banned or has yet to upgrade. Name another with `weft keeper add MEMBER`.'
  if (network.roster.peers().every(({ member }) => member === me.member))
    return 'The first member whom you invite becomes your keeper.'
  const bySwarm =
    config().swarmKeepers === true ? '' : " The swarm's keepers would, after `weft config set swarmKeepers true`."
  return `Name a keeper with \`weft keeper add MEMBER\`, or keep \`weft run\` going.${bySwarm}`
}

export async function describeUpkeep(context: MemberContext, keeper: Keeper): Promise<Omit<Upkeep, 'atRisk'>> {
  const { catalogue } = context
  const away = peersAway(context, 'owns')
  const objects = bestOfEach((await catalogue.summaries()).map(summary => assessFromSummary(context, summary, away)))
  const mine = objects.filter(({ summary }) => summary.own !== undefined)
  const willing = willingKeepers(context)
  const unkept = mine.map(({ summary }) => summary).filter(summary => willing(summary.sealedFor).length === 0)

  const warnings = []
  if (unkept.length > 0) {
    const why = whyUnkept(context, await DefaultKeepers.current(context), unkept)
    warnings.push(`Nobody looks after ${plural(unkept.length, 'object')} of yours while this peer is off. ${why}`)
  }
  return {
    keepers: describeKeepers(
      context,
      mine.map(({ summary }) => summary)
    ),
    unkept: unkept.length,
    waiting: waitingRepairs(context, keeper, objects),
    warnings
  }
}

export async function caughtKeepers({ catalogue, network }: MemberContext): Promise<string[]> {
  const problems = []
  for await (const [member, reason] of catalogue.refusedKeepers.entries()) {
    if (reason !== 'caught') continue
    const who = steadiestPeerOf({ network }, member) ?? member
    const name = network.roster.nameOf(member)
    problems.push(
      `The keeper ${called(network.roster, who)} wrote wrong shares of an object of yours. It is dismissed from that one, and gets no new ones. ` +
        `Dismiss it from the rest with \`weft keeper remove ${name === undefined ? who : asArgument(name)}\`, and tell a steward.`
    )
  }
  return problems
}
