import type { StoredObject } from '../../contract/results.ts'
import { actionButton, audit, copy, remove, repair } from './actions.ts'
import { button } from './controls.ts'
import { h, type Child } from './dom.ts'
import { downloadLink, gatewayLink } from './gateway-links.ts'
import { gatewayPath } from './places.ts'
import { changed, state } from './state.ts'
import { formatMoment, formatSize, printable } from './text.ts'
import { rowView } from './view-row.ts'
import { slotsView } from './view-slots.ts'

function details(object: StoredObject): Child {
  const { id, health } = object
  const top = { head: id, path: '' }
  const outside = state.status?.publicGateway
  return [
    slotsView(object),
    h('p', { class: 'content-id' }, h('code', {}, id)),
    h(
      'div',
      { class: 'buttons' },
      gatewayLink(top, '', { class: 'button' }, 'View'),
      button('Copy ID', () => copy(id, 'Any member who has this ID can read it.')),
      typeof outside === 'string' &&
        button('Copy address', () => copy(outside + gatewayPath(top), 'Anyone who has this address can read it.')),
      actionButton(audit(id)),
      health === 'degraded' && actionButton(repair(id)),
      actionButton(remove(object), { class: 'removal' })
    )
  ]
}

export function objectView(object: StoredObject): HTMLElement {
  const { id, name, size, storedAt } = object
  return rowView({
    kind: 'object',
    key: id,
    name,
    facts: `${formatSize(size)} · ${formatMoment(storedAt)}`,
    condition: object,
    toggle() {
      if (!state.opened.delete(id)) state.opened.add(id)
      changed()
    },
    aside: downloadLink({ head: id, path: '' }, printable(name)),
    details: state.opened.has(id) ? details(object) : undefined
  })
}
