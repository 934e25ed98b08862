import { actionButton, audit, repair } from './actions.ts'
import { button, icon, prose } from './controls.ts'
import { byId, h, type Child } from './dom.ts'
import { verdictOn, type Verdict } from './safety.ts'
import { state } from './state.ts'
import { canStore } from './uploads.ts'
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
  if (listError !== undefined) return { tone: 'warn', headline: 'Your files could not be checked.', detail: listError }
  if (inventory === undefined)
    return { tone: 'quiet', headline: 'Checking your files…', detail: 'Asking each holder what it has.' }
  if (status?.role === 'reader')
    return {
      tone: 'quiet',
      headline: 'This peer only reads.',
      detail: 'Fetch an object with `weft get <id>`. To store files, ask the steward for a member’s invite.'
    }
  return verdictOn(inventory)
}

function buttons(): Child {
  const objects = state.inventory?.objects ?? []
  const ailing = objects.filter(({ health }) => health !== 'healthy')
  const inactive = !canStore()
  return (
    state.status?.role !== 'reader' &&
    h(
      'div',
      { class: 'buttons' },
      button(
        [icon('upload'), 'Store files'],
        () => {
          byId('pick-files').click()
        },
        { class: 'primary', inactive }
      ),
      button(
        'Store a folder',
        () => {
          byId('pick-folder').click()
        },
        { inactive }
      ),
      objects.length > 0 && actionButton(audit()),
      objects.length > 0 &&
        ailing.length === 0 &&
        !inactive &&
        h('span', { class: 'drop-hint hint' }, 'Or drop files anywhere on this page.'),
      ailing.length > 0 && actionButton(repair(undefined, false)),
      ailing.some(({ slots }) => slots.some(({ outcome }) => outcome === 'offline')) &&
        actionButton(repair(undefined, true), { title: 'Do not wait for offline holders to return' })
    )
  )
}

export function verdictView(): HTMLElement {
  const { tone, headline, detail } = currentVerdict()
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
      buttons()
    ),
    loomView()
  )
}
