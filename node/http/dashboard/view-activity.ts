import { icon, prose, section } from './controls.ts'
import { h } from './dom.ts'
import type { Line } from './history.ts'
import { state } from './state.ts'
import { formatMoment } from './text.ts'
import { describe } from './wording.ts'

function lineView({ key, event, count }: Line): HTMLElement {
  const { tone, text } = describe(event, count)
  return h(
    'li',
    { 'data-key': key },
    icon(tone),
    h('span', {}, prose(text)),
    h('time', { datetime: new Date(event.at).toISOString() }, formatMoment(event.at))
  )
}

export function activityView(): HTMLElement {
  const { lines } = state.history
  return section(
    'activity',
    'Activity',
    h('p', { class: 'hint' }, state.connection === 'live' ? 'Live' : 'Paused'),
    lines.length === 0
      ? h('p', { class: 'empty' }, 'Checks and repairs appear here as they happen.')
      : h('ol', { tabindex: 0, 'aria-label': 'Recent events, newest first' }, lines.map(lineView))
  )
}
