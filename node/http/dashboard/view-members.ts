import type { PeerInfo, PeerStatus } from '../../contract/results.ts'
import { actionButton, pardon } from './actions.ts'
import { button, icon, prose, section } from './controls.ts'
import { h, type Child } from './dom.ts'
import { memberName } from './names.ts'
import { changed, state } from './state.ts'
import { capitalised, formatCount, plural, shortName } from './text.ts'

const MEMBERS_SHOWN = 10
const TONES = { suspect: 'warn', banned: 'bad' } as const
const EFFECTS = { suspect: 'Read last, and given new data last.', banned: 'Given no new data.' }

type Presence = PeerInfo['state']

/** A member is as present as the most present of its peers. */
function presenceOf(peers: readonly PeerInfo[]): Presence {
  const order = ['online', 'offline', 'revoked'] as const
  return order.find(presence => peers.some(peer => peer.state === presence)) ?? 'left'
}

function isGone(presence: Presence): boolean {
  return presence === 'left' || presence === 'revoked'
}

function lineView(member: string, peers: readonly string[], presence: Presence, ...more: Child[]): HTMLElement {
  return h(
    'div',
    { class: 'line' },
    h('span', { class: `dot ${presence}`, 'aria-hidden': true }),
    h('bdi', { title: peers.join('\n') }, memberName(member)),
    more,
    h('small', { class: 'presence' }, presence)
  )
}

function ownPeerView({ member }: PeerStatus, peer: string, presence: Presence, which: string): HTMLElement {
  return h(
    'li',
    { class: 'member', 'data-key': peer },
    lineView(member, [peer], presence, h('span', { class: 'tag' }, 'you'), h('small', {}, which))
  )
}

/** Standing belongs to the member, so any of its peers speaks for it. It no longer matters once the member has gone. */
function memberView(peers: readonly PeerInfo[]): HTMLElement {
  const [{ peer, member, standing, reasons }] = peers
  const presence = presenceOf(peers)
  const ids = peers.map(each => each.peer)
  const attributes = { class: 'member', 'data-key': member }
  if (standing === 'good' || isGone(presence)) return h('li', attributes, lineView(member, ids, presence))
  const tone = TONES[standing]
  return h(
    'li',
    attributes,
    lineView(member, ids, presence, h('span', { class: `state-word ${tone}` }, icon(tone), capitalised(standing))),
    h(
      'div',
      { class: 'reasons' },
      h(
        'p',
        {},
        reasons.map(reason => [prose(capitalised(reason)), '. ']),
        EFFECTS[standing]
      ),
      actionButton(pardon(peer), { 'aria-label': `Pardon ${memberName(member)}` })
    )
  )
}

function concernOver(peers: readonly PeerInfo[]): number {
  const presence = presenceOf(peers)
  if (isGone(presence)) return -1
  return (peers[0].standing === 'good' ? 0 : 2) + (presence === 'online' ? 0 : 1)
}

function otherMembers(): PeerInfo[][] {
  const byMember = new Map<string, PeerInfo[]>()
  for (const peer of state.peers)
    if (!peer.mine) byMember.set(peer.member, [...(byMember.get(peer.member) ?? []), peer])
  return [...byMember.values()].sort(
    (a, b) => concernOver(b) - concernOver(a) || (a[0].name ?? '').localeCompare(b[0].name ?? '')
  )
}

export function membersView(status: PeerStatus): HTMLElement {
  const { allMembers, peers } = state
  const members = otherMembers()
  const present = members.map(presenceOf).filter(presence => !isGone(presence))
  const online = present.filter(presence => presence === 'online').length
  const toggle = (): void => {
    changed({ allMembers: !allMembers })
  }
  return section(
    'members',
    'Members',
    present.length > 0 &&
      h('p', { class: 'hint' }, `${formatCount(online)} of ${plural(present.length, 'other')} online`),
    h(
      'ul',
      {},
      status.role !== 'reader' && ownPeerView(status, status.peer, 'online', 'this peer'),
      peers
        .filter(({ mine }) => mine)
        .map(own => ownPeerView(status, own.peer, own.state, `peer ${shortName(own.peer)}`)),
      (allMembers ? members : members.slice(0, MEMBERS_SHOWN)).map(memberView)
    ),
    members.length === 0 &&
      h(
        'p',
        { class: 'empty' },
        status.role === 'steward'
          ? 'Nobody else is here yet. Invite a few people: files are safe only on several members’ disks.'
          : 'This peer has not met another member yet.'
      ),
    members.length > MEMBERS_SHOWN &&
      button(allMembers ? 'Show fewer' : `Show all ${formatCount(members.length)}`, toggle, { class: 'more' })
  )
}
