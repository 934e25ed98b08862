// The page's one dialog, and the kinds of it that several parts use.
import { messageOf } from './api.ts'
import { button, prose } from './controls.ts'
import { byId, h, type Child } from './dom.ts'

const dialog = byId<HTMLDialogElement>('dialog')

export function show(title: string, ...body: Child[]): void {
  dialog.replaceChildren(h('div', {}, h('h2', { id: 'dialog-title' }, title), body))
  dialog.returnValue = ''
  if (!dialog.open) dialog.showModal()
  dialog.querySelector<HTMLElement>('[autofocus]')?.focus()
}

export function isShown(part: HTMLElement): boolean {
  return dialog.open && part.isConnected
}

export function closer(label: string, autofocus: boolean = false): HTMLElement {
  return button(
    label,
    () => {
      dialog.close()
    },
    { autofocus }
  )
}

/** For what cannot be undone. The focus starts on the way out. */
export async function confirm(title: string, consequence: string, label: string): Promise<boolean> {
  const agree = (): void => {
    dialog.close('agreed')
  }
  show(
    title,
    h('p', {}, consequence),
    h('div', { class: 'buttons' }, closer('Keep it', true), button(label, agree, { class: 'danger' }))
  )
  await new Promise(resolve => {
    dialog.addEventListener('close', resolve, { once: true })
  })
  return dialog.returnValue === 'agreed'
}

/** Something to copy and send. */
export function showSecret(title: string, secret: string, ...notes: string[]): void {
  const outcome = h('p', { class: 'hint', role: 'status' })
  const copy = async (): Promise<void> => {
    outcome.textContent = await navigator.clipboard.writeText(secret).then(
      () => 'Copied.',
      () => 'The browser would not copy. Select the text and copy it yourself.'
    )
  }
  show(
    title,
    notes.map(note => h('p', {}, prose(note))),
    h('textarea', { readonly: true, rows: 5, 'aria-label': 'The text to send' }, secret),
    h('div', { class: 'buttons' }, outcome, closer('Done'), button('Copy', copy, { class: 'primary', autofocus: true }))
  )
}

/** Opens at once, and fills when the peer has answered. */
export async function showAnswer(title: string, answer: () => Promise<Child>): Promise<void> {
  const body = h(
    'div',
    { class: 'answer-body', 'aria-live': 'polite' },
    h('p', { class: 'hint' }, 'Asking the holders…')
  )
  show(title, body, h('div', { class: 'buttons' }, closer('Done', true)))
  const content = await answer().catch((error: unknown) => h('p', { class: 'bad' }, prose(messageOf(error))))
  body.replaceChildren(...h('div', {}, content).childNodes)
}
