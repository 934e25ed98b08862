import { actionButton, audit, repair } from './actions.ts'
import { button, icon, prose } from './controls.ts'
import { offerInvites } from './dialog-invite.ts'
import { h, type Child } from './dom.ts'
import { refresh } from './live.ts'
import { headlineOf, type Verdict } from './safety.ts'
import { state } from './state.ts'
import { loomView } from './view-loom.ts'

const LABELS = { good: 'All is well', warn: 'Needs attention', bad: 'Needs attention now', quiet: 'Your files' }

function currentVerdict(): Verdict {
  const { connection, inventory, listError, status } = state
  if (connection === 'stopped')
    return {
      tone: 'warn',
      headline: 'Your peer has stopped.',
      detail:
        'Your files stay with their holders, but this peer no longer checks them. ' +
        'Below is how things last stood. Run `weft ui` to start it again.'
    }
  if (listError !== undefined)
    return { tone: 'warn', headline: 'Your files could not be checked.', detail: listError, remedy: 'wait' }
  if (inventory === undefined || status === undefined)
    return { tone: 'quiet', headline: 'Checking your files…', detail: 'Asking each holder what it has.' }
  if (status.role === 'reader')
    return {
      tone: 'quiet',
      headline: 'This peer only reads.',
      detail: 'Paste an ID or a link below to open it. To store files, ask the steward for a member’s invite.'
    }
  return headlineOf(status.verdict)
}

function remedyButton(remedy: Verdict['remedy']): Child {
  const attributes = { class: 'primary', 'data-key': remedy }
  if (remedy === 'repair') return actionButton(repair(), { class: 'primary' })
  if (remedy === 'wait') return button('Look again', refresh, attributes)
  if (remedy === 'invite' && state.status?.role === 'steward')
    return button('Invite a member…', offerInvites, attributes)
  return undefined
}

function checkButton(): Child {
  return state.inventory !== undefined && state.status?.verdict.health !== undefined && actionButton(audit())
}

export function verdictView(): HTMLElement {
  const { tone, headline, detail, remedy } = currentVerdict()
  return h(
    'section',
    { class: 'verdict', 'aria-label': 'Are my files safe?' },
    h(
      'div',
      { class: 'answer' },
      h(
        'div',
        { role: 'status' },
        h('p', { class: `eyebrow ${tone}` }, tone !== 'quiet' && icon(tone), LABELS[tone]),
        h('h1', { tabindex: -1 }, headline),
        h('p', { class: 'lede' }, prose(detail))
      ),
      h('div', { class: 'buttons' }, remedyButton(remedy) ?? checkButton())
    ),
    loomView()
  )
}
