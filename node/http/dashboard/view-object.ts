import type { SlotStatus, StoredObject } from '../../contract/results.ts'
import { actionButton, audit, copyId, remove, repair } from './actions.ts'
import { button, icon } from './controls.ts'
import { h, type Attributes, type Child } from './dom.ts'
import { lossesSurvived, memberMap, slotsInPlace } from './safety.ts'
import { changed, state } from './state.ts'
import { formatDayAndTime, formatMoment, formatSize, plural, printable, shortName } from './text.ts'
import { lookOf, slotGlyph, slotStrip, wordFor } from './view-slots.ts'

const HEALTH = { healthy: ['good', 'Healthy'], degraded: ['warn', 'Degraded'], lost: ['bad', 'Unreadable'] } as const

/** In a tab of its own, where a folder shows its listing and a failure its reason. */
function gatewayLink(path: string, attributes: Attributes, label: Child): Child {
  const gateway = state.connection === 'live' ? state.status?.gateway : undefined
  return (
    typeof gateway === 'string' &&
    h('a', { href: `${gateway}/weft/${path}`, target: '_blank', rel: 'noopener noreferrer', ...attributes }, label)
  )
}

function slotLine(id: string, status: SlotStatus): HTMLElement {
  const { slot, peer, generation } = status
  const look = lookOf(id, status)
  const standing = state.peers.find(each => each.peer === peer)?.standing ?? 'good'
  const notes = [wordFor(look), standing !== 'good' && standing, generation > 0 && `rebuilt ${generation}×`]
    .filter(Boolean)
    .join(', ')
  return h(
    'li',
    {},
    slotGlyph(look),
    h(
      'span',
      {},
      h('span', { class: 'hint' }, `Slot ${slot} `),
      peer === state.status?.peer ? 'this peer' : h('span', { class: 'id', title: peer }, shortName(peer)),
      h('small', {}, notes)
    )
  )
}

function outlookOf(object: StoredObject): string {
  if (object.health === 'lost') return ''
  const survives = lossesSurvived(object, memberMap(state.peers))
  return survives === 0 ? ' It cannot spare another member.' : ` It survives the loss of ${plural(survives, 'member')}.`
}

function details(object: StoredObject): HTMLElement {
  const { id, code, slots, storedAt } = object
  return h(
    'div',
    { class: 'details' },
    h(
      'p',
      {},
      `A read needs any ${code.k} of its ${plural(code.n, 'slot')}.${outlookOf(object)} `,
      h('span', { class: 'hint' }, `Stored ${formatDayAndTime(storedAt)}, with ${code.name}.`)
    ),
    h(
      'ul',
      { class: 'holders', 'aria-label': 'Slots' },
      slots.map(slot => slotLine(id, slot))
    ),
    h('p', { class: 'content-id' }, h('code', {}, id)),
    h(
      'div',
      { class: 'buttons' },
      gatewayLink(id, { class: 'button' }, 'Browse'),
      button('Copy ID', async () => {
        await copyId(id)
      }),
      actionButton(audit(id)),
      actionButton(repair(id, false)),
      slots.some(({ outcome }) => outcome === 'offline') &&
        actionButton(repair(id, true), { title: 'Do not wait for offline holders to return' }),
      actionButton(remove(object), { class: 'removal' })
    )
  )
}

export function objectView(object: StoredObject): HTMLElement {
  const { id, size, storedAt, health, code } = object
  const name = printable(object.name) || '(no name)'
  const opened = state.opened.has(id)
  const [tone, word] = HEALTH[health]
  const toggle = (): void => {
    if (!state.opened.delete(id)) state.opened.add(id)
    changed()
  }
  return h(
    'li',
    { class: opened ? 'object opened' : 'object', 'data-key': id },
    h(
      'div',
      { class: 'summary' },
      button(
        [
          icon('chevron'),
          h(
            'span',
            {},
            h('bdi', { class: 'name' }, name),
            h('small', {}, `${formatSize(size)} · ${formatMoment(storedAt)}`)
          )
        ],
        toggle,
        { class: 'opener', 'aria-expanded': opened }
      ),
      slotStrip(object),
      h(
        'span',
        { class: 'health' },
        h('span', { class: tone }, word),
        h('small', {}, `${slotsInPlace(object)} of ${plural(code.n, 'slot')}`)
      ),
      gatewayLink(
        `${id}?download`,
        {
          class: 'download button bare',
          'aria-label': `Download ${name}`,
          title: 'Download. A folder opens as a list of its files.'
        },
        icon('download')
      )
    ),
    opened && details(object)
  )
}
