import { randomBelow } from '../../../protocols/coding/random.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { OFFER, offerAnswer, offerRequest, type Offer } from '../../../protocols/wire/offer.ts'
import { ignore } from '../../base/environment.ts'
import { formatSize, plural } from '../../base/units.ts'
import { atMost, within } from '../../base/waiting.ts'
import { ask, converse } from '../../swarm/streams/transport.ts'
import type { Context } from '../context.ts'

const SURVEY_MS = 15_000
/** Once enough members have answered, the rest get this much longer. */
const GRACE_MS = 1500

export interface Candidate extends Offer {
  peer: string
  member: string
}

async function collect (context: Context, owner: string, enough: (found: Candidate[]) => boolean): Promise<Candidate[]> {
  const { me, network, transport } = context
  const byMember = new Map<string, Candidate>()
  const satisfied = Promise.withResolvers<void>()
  await within(SURVEY_MS, context.signal, async signal => {
    const answered = Promise.all([me.peer, ...network.mesh.online()].map(async peer => {
      const member = network.roster.peer(peer)?.member
      if (member === undefined || context.standingOf(member) === 'banned') return
      const offer = await converse(transport, peer, OFFER, signal, async channel => await ask(channel, offerRequest, { owner }, offerAnswer)).catch(ignore)
      if (offer?.holding === true && offer.freeBytes >= (byMember.get(member)?.freeBytes ?? 0)) byMember.set(member, { ...offer, peer, member })
      if (enough([...byMember.values()])) satisfied.resolve()
    }))
    await Promise.race([answered, satisfied.promise])
    await atMost(GRACE_MS, answered)
  })
  context.signal.throwIfAborted()
  return [...byMember.values()]
}

/**
 * One peer of each member that takes shares, best first: good standing before suspect, this member and the owner last,
 * and otherwise at random in proportion to free space.
 */
export async function survey (context: Context, owner: string, enough: (found: Candidate[]) => boolean): Promise<Candidate[]> {
  const { network } = context
  let found = await collect(context, owner, enough)
  const online = network.mesh.online().length
  if (!enough(found) && (online === 0 || online + 1 < network.roster.peers().length)) {
    await network.gather()
    if (network.mesh.online().length > online) found = await collect(context, owner, enough)
  }
  const tier = ({ member }: Candidate): number => member === owner ? 3 : member === context.me.member ? 2 : Number(context.standingOf(member) !== 'good')
  return found
    .map(candidate => ({ candidate, draw: -Math.log((1 + randomBelow(context.random, 2 ** 32)) / 2 ** 32) / (1 + candidate.freeBytes) }))
    .sort((a, b) => tier(a.candidate) - tier(b.candidate) || a.draw - b.draw)
    .map(({ candidate }) => candidate)
}

export function noRoom (candidates: readonly Candidate[], needed: number, bytes: number): WeftError {
  const full = candidates.filter(candidate => candidate.freeBytes < bytes)
  const overQuota = full.filter(candidate => candidate.quotaBound).length
  return new WeftError('no-space', `This needs ${plural(needed, 'member')} with ${formatSize(bytes)} free, and ${candidates.length - full.length} of the ${candidates.length} online have room` +
    `${overQuota > 0 ? ` (at ${overQuota}, it would exceed your quota)` : ''}.\nFree space with \`weft rm\`, or ask members to raise their capacity or quota.`)
}
