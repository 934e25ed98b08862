import { randomBelow } from '../../../protocols/coding/random.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { steadinessRank } from '../../../protocols/upkeep/policy.ts'
import { OFFER, offerAnswer, offerRequest, type Offer } from '../../../protocols/wire/offer.ts'
import { ignore } from '../../base/environment.ts'
import { byFaults } from '../../base/preference.ts'
import { formatSize, plural } from '../../base/units.ts'
import { atMost, within } from '../../base/waiting.ts'
import { ask, converse } from '../../swarm/streams/transport.ts'
import type { SwarmContext } from '../../swarm/context.ts'

const SURVEY_MS = 15_000
/** Once enough members have answered, the rest get this much longer. */
const GRACE_MS = 1500
/** A run of writes does not ask each time, as long as enough of the last offers had this much room and are this fresh. */
const AMPLE_BYTES = 512 * 1024 * 1024
const FRESH_MS = 2000

export interface Candidate extends Offer {
  peer: string
  member: string
}

export interface ShareFor {
  owner: string
  /** The share would replace one. */
  repair?: boolean
  /** It would be of a vault's history, for which holders keep room in reserve. */
  history?: boolean
}

/** By the peer that asked. */
const lastSurveys = new WeakMap<object, { until: number; found: Candidate[] }>()

function stillGood({ network, me, standingOf }: SwarmContext): Candidate[] {
  const last = lastSurveys.get(network.mesh)
  if (last === undefined || performance.now() > last.until) return []
  const online = [me.peer, ...network.mesh.online()]
  return last.found.filter(({ peer, member }) => online.includes(peer) && standingOf(member) !== 'banned')
}

async function collect(
  context: SwarmContext,
  wanted: ShareFor,
  enough: (found: Candidate[]) => boolean
): Promise<Candidate[]> {
  const { me, network, transport } = context
  const byMember = new Map<string, Candidate>()
  const satisfied = Promise.withResolvers<void>()
  await within(SURVEY_MS, context.signal, async signal => {
    const answered = Promise.all(
      [me.peer, ...network.mesh.online()].map(async peer => {
        const member = network.roster.peer(peer)?.member
        const passOver = (reason: string): void => {
          context.log.debug({ peer, reason }, 'passing a member over')
        }
        if (member === undefined || context.standingOf(member) === 'banned') return passOver('banned')
        const offer = await converse(
          transport,
          peer,
          OFFER,
          signal,
          async channel => await ask(channel, offerRequest, wanted, offerAnswer)
        ).catch(ignore)
        if (offer?.holding !== true) passOver(offer === undefined ? 'no answer' : 'takes no shares')
        else if (offer.freeBytes >= (byMember.get(member)?.freeBytes ?? 0))
          byMember.set(member, { ...offer, peer, member })
        if (enough([...byMember.values()])) satisfied.resolve()
      })
    )
    await Promise.race([answered, satisfied.promise])
    await atMost(GRACE_MS, answered)
  })
  context.signal.throwIfAborted()
  return [...byMember.values()]
}

async function findCandidates(
  context: SwarmContext,
  wanted: ShareFor,
  enough: (found: Candidate[]) => boolean
): Promise<Candidate[]> {
  const { network } = context
  const isNewObject = wanted.repair !== true && wanted.owner === context.me.member
  const known = isNewObject ? stillGood(context) : []
  if (known.length > 0 && enough(known.filter(({ freeBytes }) => freeBytes >= AMPLE_BYTES))) return known

  let found = await collect(context, wanted, enough)
  const online = network.mesh.online().length
  if (!enough(found) && (online === 0 || online + 1 < network.roster.peers().length)) {
    await network.gather()
    if (network.mesh.online().length > online) found = await collect(context, wanted, enough)
  }
  if (isNewObject) lastSurveys.set(network.mesh, { until: performance.now() + FRESH_MS, found })
  return found
}

/**
 * One peer of each member that takes shares, best first: good standing before suspect, this member and the owner last,
 * those that are mostly online before the rest, and otherwise at random in proportion to free space.
 */
export async function survey(
  context: SwarmContext,
  wanted: ShareFor,
  enough: (found: Candidate[]) => boolean
): Promise<Candidate[]> {
  const { network } = context
  const { owner } = wanted
  const found = await findCandidates(context, wanted, enough)
  const drawn = found.map(candidate => {
    const uniform = (1 + randomBelow(context.random, 2 ** 32)) / 2 ** 32
    return { ...candidate, draw: -Math.log(uniform) / (1 + candidate.freeBytes) }
  })
  const isMine = (member: string): boolean => member === owner || member === context.me.member
  return drawn.sort(
    byFaults([
      ({ member }) => member === owner,
      ({ member }) => isMine(member),
      ({ member }) => !isMine(member) && context.standingOf(member) !== 'good',
      ({ peer }) => steadinessRank(network.roster.peer(peer)?.card.value.uptime),
      ({ draw }) => draw
    ])
  )
}

/** Removing something frees nothing by itself, so every lack of room must lead to the bin. */
export function howToMakeRoom(candidates: readonly Candidate[]): string {
  const binnedBytes = candidates.reduce((sum, each) => sum + each.binnedBytes, 0)
  const remove = '`weft rm` or `weft vault prune`'
  const advice =
    binnedBytes > 0
      ? `Your bin takes ${formatSize(binnedBytes)} there, which \`weft bin empty [--older-than AGE]\` frees. For more, first use ${remove}`
      : `Remove something with ${remove}, and then free its room with \`weft bin empty\``
  return `${advice}, or ask members to raise their capacity or quota.`
}

export function noRoom(candidates: readonly Candidate[], needed: number, bytes: number): WeftError {
  const full = candidates.filter(candidate => candidate.freeBytes < bytes)
  const overQuota = full.filter(candidate => candidate.quotaBound).length
  const quotaNote = overQuota > 0 ? ` (at ${overQuota}, it would exceed your quota)` : ''
  return new WeftError(
    'no-space',
    `This needs ${plural(needed, 'member')} with ${formatSize(bytes)} free, ` +
      `and ${candidates.length - full.length} of the ${candidates.length} online have room${quotaNote}.\n` +
      howToMakeRoom(candidates)
  )
}
