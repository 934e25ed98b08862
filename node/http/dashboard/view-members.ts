import type { PeerInfo } from '../../contract/results.ts'
import { actionButton, pardon } from './actions.ts'
import { button, icon, prose, section } from './controls.ts'
import { h } from './dom.ts'
import { changed, state } from './state.ts'
import { capitalised, formatCount, plural, shortName } from './text.ts'

const MEMBERS_SHOWN = 10
const TONES = { good: 'good', suspect: 'warn', banned: 'bad' } as const
const EFFECTS = { suspect: 'Read last, and given new shares last.', banned: 'Given no new shares.' }

function reasonsView(peer: string, reasons: readonly string[], effect: string): HTMLElement {
  const sentences = reasons.map(reason => [prose(capitalised(reason)), '. '])
  // A pardon cannot undo a revocation.
  const canPardon = !reasons.includes('revoked by the steward')
  return h(
    'div',
    { class: 'reasons' },
    h('p', {}, sentences, effect),
    canPardon && actionButton(pardon(peer), { 'aria-label': `Pardon ${shortName(peer)}` })
  )
}

/** Standing belongs to the member, so any of its peers speaks for it. */
function memberView(peers: readonly PeerInfo[]): HTMLElement {
  const [{ peer, member, standing, reasons }] = peers
  const online = peers.some(each => each.online)
  const held = peers.reduce((sum, each) => sum + (state.inventory?.slotsByPeer.get(each.peer) ?? 0), 0)
  return h(
    'li',
    { class: 'member', 'data-key': member },
    h(
      'div',
      { class: 'line' },
      h('span', { class: online ? 'dot online' : 'dot', 'aria-hidden': true }),
      h(
        'span',
        { class: 'id', title: peers.map(each => each.peer).join('\n') },
        peers.map(each => shortName(each.peer)).join(', ')
      ),
      h('small', {}, online ? 'online' : 'offline', held > 0 && ` · ${plural(held, 'slot')}`),
      h(
        'span',
        { class: `state-word ${standing === 'good' ? 'hint' : TONES[standing]}` },
        standing !== 'good' && icon(TONES[standing]),
        capitalised(standing)
      )
    ),
    standing !== 'good' && reasonsView(peer, reasons, EFFECTS[standing])
  )
}

function concernOver(peers: readonly PeerInfo[]): number {
  return (peers[0].standing === 'good' ? 0 : 2) + (peers.some(({ online }) => online) ? 0 : 1)
}

export function membersView(): HTMLElement {
  const byMember = new Map<string, PeerInfo[]>()
  for (const peer of state.peers)
    if (peer.member !== state.status?.member) byMember.set(peer.member, [...(byMember.get(peer.member) ?? []), peer])
  const members = [...byMember.values()].sort((a, b) => concernOver(b) - concernOver(a))
  if (members.length === 0) {
    return section(
      'members',
      'Members',
      undefined,
      h(
        'p',
        { class: 'empty' },
        state.status?.role === 'steward'
          ? 'Nobody else is here yet. Invite a few people: files are safe only on several members’ disks.'
          : 'This peer has not met another member yet.'
      )
    )
  }
  const online = members.filter(peers => peers.some(peer => peer.online)).length
  const { allMembers } = state
  return section(
    'members',
    'Members',
    h('p', { class: 'hint' }, `${formatCount(online)} of ${plural(members.length, 'other')} online`),
    h('ul', {}, (allMembers ? members : members.slice(0, MEMBERS_SHOWN)).map(memberView)),
    members.length > MEMBERS_SHOWN &&
      button(
        allMembers ? 'Show fewer' : `Show all ${formatCount(members.length)}`,
        () => {
          changed({ allMembers: !allMembers })
        },
        { class: 'more' }
      )
  )
}
