import type { PeerStatus } from '../../contract/results.ts'
import { button, icon, prose } from './controls.ts'
import { offerInvites } from './dialog-invite.ts'
import { h, type Child } from './dom.ts'
import { memberName } from './names.ts'
import { state, type Connection } from './state.ts'
import { printable } from './text.ts'
import { activityView } from './view-activity.ts'
import { membersView } from './view-members.ts'
import { objectsView } from './view-objects.ts'
import { peerView } from './view-peer.ts'
import { receivedView } from './view-received.ts'
import { usageView } from './view-usage.ts'
import { vaultsView } from './view-vaults.ts'
import { verdictView } from './view-verdict.ts'

const CLOSED: Record<Exclude<Connection, 'live'>, [headline: string, advice: string]> = {
  opening: ['Opening…', 'Asking your peer how things stand.'],
  'no-link': [
    'This page needs a link.',
    'Run `weft ui` in a terminal. It opens the dashboard with a link that works once.'
  ],
  expired: ['This link has expired.', 'A link works once, within ten minutes. Run `weft ui` for a new one.'],
  restarted: ['Your peer has restarted.', 'That ends this page’s access. Run `weft ui` for a new link.'],
  stopped: ['Your peer has stopped.', 'Run `weft ui` to start it and get a new link.']
}

const KEY_REMINDER =
  'Your recovery key is only on this machine. Without it, losing the machine loses all that you store. ' +
  'Run `weft key save weft-recovery.txt`, and keep that file somewhere else.'

function masthead(withPeer: boolean): HTMLElement {
  const status = withPeer ? state.status : undefined
  return h(
    'header',
    { class: 'masthead' },
    h('p', { class: 'brand' }, h('img', { src: '/ui/icon.svg', alt: '', width: 28, height: 28 }), 'Weft'),
    status &&
      h(
        'p',
        { class: 'whoami' },
        h('bdi', {}, printable(status.swarmName)),
        h('span', {}, h('bdi', { title: status.peer }, memberName(status.member)), ` · ${status.role}`)
      ),
    status?.role === 'steward' && button('Invite…', offerInvites, { inactive: state.connection !== 'live' })
  )
}

function problemsView({ role, keyExported, problems: reported }: PeerStatus): HTMLElement {
  const reminders = keyExported || role === 'reader' ? [] : [KEY_REMINDER]
  const problems = state.connection === 'live' ? [...reported, ...reminders] : []
  return h(
    'div',
    { class: 'problems', role: 'alert' },
    problems.map(problem => h('p', { class: 'callout' }, icon('warn'), h('span', {}, prose(problem))))
  )
}

export function pageView(): Child {
  const { connection, status } = state
  if (status === undefined || (connection !== 'live' && connection !== 'stopped')) {
    const [headline, advice] = CLOSED[connection === 'live' ? 'opening' : connection]
    return [
      masthead(false),
      h(
        'main',
        { class: 'closed' },
        h('div', { role: 'status' }, h('h1', { tabindex: -1 }, headline), h('p', {}, prose(advice)))
      )
    ]
  }
  return [
    masthead(true),
    h(
      'main',
      { class: `open ${connection}` },
      verdictView(),
      problemsView(status),
      h(
        'div',
        { class: 'columns' },
        h(
          'div',
          { class: 'wide' },
          status.role !== 'reader' && [vaultsView(), objectsView()],
          receivedView(),
          usageView()
        ),
        h('div', { class: 'narrow' }, membersView(status), peerView(status), activityView())
      )
    )
  ]
}
