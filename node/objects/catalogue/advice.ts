// The one thing that would help an object, or whatever needs it.
import type { Remedy, SafetyFields } from '../../contract/results.ts'
import { called } from '../../swarm/membership/member-names.ts'
import type { MemberContext } from './context.ts'
import type { State } from './overview.ts'
import type { Judge, Safety } from './safety.ts'
import { conditionFor } from './verdict.ts'

const MOST_NAMED = 3
const INVITE = 'Ask a steward to invite another member, with `weft swarm invite`.'

export type Adviser = Judge & Pick<MemberContext, 'config'>

/** What is judged, where that changes the advice. */
export type Subject = 'object' | 'newest-version' | 'older-version' | 'kept'

const IF_LOST: Record<Subject, string> = {
  object: 'Store it again from the original, and remove this one with `weft rm`.',
  'newest-version': 'Back the folder up again, with `weft backup --resend`.',
  'older-version': 'Save what is left of it with `weft get`, and then give it up with `weft rm`.',
  kept: 'Tell its owner, who may still have the original.'
}

export interface Advice {
  remedy: Remedy
  text: string
}

/** As in "ana, ben and 4 more". */
export function listed(names: readonly string[]): string {
  const shown = names.length > MOST_NAMED ? [...names.slice(0, 2), `${names.length - 2} more`] : names
  return shown.length < 2 ? shown.join('') : `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}`
}

function namesOf({ network: { roster }, me }: Judge, peers: readonly string[]): string[] {
  const nameOf = (peer: string): string => {
    if (peer === me.peer) return 'this machine'
    return roster.peer(peer)?.member === me.member ? 'your other machine' : called(roster, peer)
  }
  return [...new Set(peers.map(nameOf))]
}

function offlineHolders(context: Judge, state: State | undefined): string[] {
  const slots = state?.outline.slots.filter((_, slot) => state.outcomes[slot] === 'offline') ?? []
  return slots.filter(({ member }) => context.standingOf(member) !== 'banned').map(({ peer }) => peer)
}

/** Who is to blame, in a sentence or two. It is empty if nobody is. */
export function causeOf(context: Judge, state: State | undefined): string {
  const banned = state?.outline.slots.filter(({ member }) => context.standingOf(member) === 'banned') ?? []
  const sentence = (peers: string[], what: string): string => {
    const names = namesOf(context, peers)
    return names.length === 0 ? '' : `${listed(names)} ${names.length === 1 ? 'is' : 'are'} ${what}. `
  }
  const bannedPeers = banned.map(({ peer }) => peer)
  return sentence(offlineHolders(context, state), 'offline') + sentence(bannedPeers, 'banned')
}

/** Whether some member in good standing has no share of it, and is not its owner. */
function hasSpareMember({ network: { roster }, standingOf }: Judge, { outline: { slots, owner } }: State): boolean {
  return roster
    .peers()
    .some(
      ({ member, card }) =>
        member !== owner &&
        !card.value.left &&
        standingOf(member) !== 'banned' &&
        slots.every(slot => slot.member !== member)
    )
}

function whileUnreachable(context: Judge, state: State | undefined): Advice {
  const { roster } = context.network
  const holders = offlineHolders(context, state)
  const absent = roster.peers().filter(each => !roster.isRevoked(each) && !roster.isHere(each.peer))
  const names = namesOf(context, holders.length > 0 ? holders : absent.map(({ peer }) => peer))
  const ask = names.length === 0 ? 'Try again in a while.' : `Have ${listed(names)} come online.`
  const isolation = context.network.isolation()
  const ifCutOff = isolation?.code === 'refused' ? isolation.message : "Check this machine's connection."
  const action = isolation === undefined ? ask : ifCutOff
  return { remedy: 'wait', text: `Unreachable is not lost: those who did not answer may have the rest. ${action}` }
}

function whileDegraded(context: Adviser, state: State): Advice {
  const { slots, owner } = state.outline
  // The owner's own disk is a repair's last resort.
  const ownerCanTakeIt =
    slots.every(({ member }) => member !== owner) && (owner !== context.me.member || context.config().holding)
  const hasNewcomer = ownerCanTakeIt || hasSpareMember(context, state)
  const offline = namesOf(context, offlineHolders(context, state))
  const canTakeItAgain = (slot: number): boolean =>
    ['lost', 'stale'].includes(state.outcomes[slot]) && context.standingOf(slots[slot].member) !== 'banned'
  if (hasNewcomer && offline.length > 0)
    return { remedy: 'repair', text: `Unless ${listed(offline)} will be back, run \`weft repair --now\`.` }
  if (hasNewcomer || slots.some((_, slot) => canTakeItAgain(slot)))
    return { remedy: 'repair', text: 'Run `weft repair`.' }
  if (offline.length > 0) return { remedy: 'wait', text: `Have ${listed(offline)} come online.` }
  return { remedy: 'invite', text: `No member is left to take the shares. ${INVITE}` }
}

/** `state` is that of the worst object. Returns undefined if all is well. */
export function adviceOn(
  context: Adviser,
  { verdict, risk }: Safety,
  state: State | undefined,
  subject: Subject
): Advice | undefined {
  if (verdict === 'healthy' && risk === undefined) return undefined
  if (risk === 'lost') return { remedy: 'store-again', text: IF_LOST[subject] }
  if (risk === 'unreachable' || state === undefined) return whileUnreachable(context, state)
  if (verdict !== 'healthy') return whileDegraded(context, state)
  if (subject === 'kept') return { remedy: 'wait', text: "Only its owner's peer can spread it further." }
  if (!hasSpareMember(context, state)) return { remedy: 'invite', text: `A margin takes more members. ${INVITE}` }
  return {
    remedy: 'repair',
    text: 'Run `weft repair` while more members with room are online. It widens all but the codes that you chose.'
  }
}

/** The verdict as results give it. */
export function shown(
  context: Adviser,
  safety: Safety,
  state: State | undefined,
  subject: Subject = 'object'
): SafetyFields {
  const { verdict, survives, risk } = safety
  const advice = adviceOn(context, safety, state, subject)?.text
  return { ...conditionFor(verdict), survives, ...(risk && { risk }), ...(advice !== undefined && { advice }) }
}
