// Opens an ID or a link that somebody has sent.
import { openPasted } from './browsing.ts'
import { button, icon, prose, section } from './controls.ts'
import { byId, h, type Child } from './dom.ts'
import { isLink } from './places.ts'
import { changed, state } from './state.ts'
import { folderView } from './view-folder.ts'

function close(): void {
  byId<HTMLInputElement>('pasted').value = ''
  changed({ received: {} })
}

function pasteForm(): HTMLElement {
  const { opening, error, folder } = state.received
  const onsubmit = (event: Event): void => {
    event.preventDefault()
    void openPasted(byId<HTMLInputElement>('pasted').value)
  }
  return h(
    'form',
    { class: 'paste', onsubmit },
    h('input', {
      id: 'pasted',
      type: 'text',
      // The browser would otherwise keep these secrets, or send them to a spelling service.
      autocomplete: 'off',
      spellcheck: 'false',
      placeholder: 'Paste an ID or a link',
      'aria-label': 'An ID or a link',
      'aria-invalid': error !== undefined
    }),
    h('button', { type: 'submit' }, opening === true ? 'Opening…' : 'Open'),
    folder && button(icon('close'), close, { class: 'bare', 'aria-label': 'Close' })
  )
}

function contentView(): Child {
  const { received } = state
  if (received.error !== undefined) return h('p', { class: 'failure bad', role: 'alert' }, prose(received.error))
  if (received.folder === undefined) return undefined
  const title = isLink(received.folder) ? 'Their latest backup' : 'Shared with you'
  return h('div', { class: 'card' }, folderView({ parent: received, title }))
}

export function receivedView(): HTMLElement {
  return section('received', 'From a friend', undefined, pasteForm(), contentView())
}
