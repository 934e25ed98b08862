import { call, messageOf } from './api.ts'
import { button, prose } from './controls.ts'
import { byId, h, type Child } from './dom.ts'
import { quoted } from './text.ts'

const dialog = byId<HTMLDialogElement>('dialog')

function show(title: string, ...body: Child[]): void {
  dialog.replaceChildren(h('div', {}, h('h2', { id: 'dialog-title' }, title), body))
  dialog.returnValue = ''
  if (!dialog.open) dialog.showModal()
  dialog.querySelector<HTMLElement>('[autofocus]')?.focus()
}

function closer(label: string, autofocus: boolean = false): HTMLElement {
  return button(
    label,
    () => {
      dialog.close()
    },
    { autofocus }
  )
}

export async function confirmRemoval(name: string): Promise<boolean> {
  show(
    `Remove ${quoted(name)}?`,
    h('p', {}, 'Every holder deletes its share, and the ID stops working for everyone. This cannot be undone.'),
    h(
      'div',
      { class: 'buttons' },
      closer('Keep it', true),
      button(
        'Remove for good',
        () => {
          dialog.close('remove')
        },
        { class: 'danger' }
      )
    )
  )
  await new Promise(resolve => {
    dialog.addEventListener('close', resolve, { once: true })
  })
  return dialog.returnValue === 'remove'
}

function showInvite(invite: string, reader: boolean): void {
  const command = `weft join ${invite}`
  const outcome = h('p', { class: 'hint', role: 'status' })
  const copy = async (): Promise<void> => {
    outcome.textContent = await navigator.clipboard.writeText(command).then(
      () => 'Copied.',
      () => 'The browser would not copy. Select the text and copy it yourself.'
    )
  }
  show(
    reader ? 'A reader’s invite' : 'A member’s invite',
    h(
      'p',
      {},
      reader
        ? 'Any number of people can join with this command, so it may be published.'
        : 'Send this command to one person, privately. It admits whoever runs it first.'
    ),
    h('textarea', { readonly: true, rows: 6, 'aria-label': 'The command that joins' }, command),
    h('div', { class: 'buttons' }, outcome, closer('Done'), button('Copy', copy, { class: 'primary', autofocus: true }))
  )
}

export function offerInvites(): void {
  const failure = h('p', { class: 'hint', role: 'alert' })
  const choice = (reader: boolean, title: string, detail: string): HTMLElement =>
    button(
      [h('strong', {}, title), h('span', {}, detail)],
      async () => {
        try {
          const { invite } = await call('swarm/invite', { reader })
          if (failure.isConnected && dialog.open) showInvite(invite, reader)
        } catch (error) {
          failure.replaceChildren(h('span', {}, prose(messageOf(error))))
        }
      },
      { class: 'choice' }
    )
  show(
    'Invite someone',
    choice(false, 'As a member', 'Stores files, holds shares for others, and has a vote. Works once.'),
    choice(true, 'As a reader', 'Reads objects whose IDs they are given, and nothing more. Reusable.'),
    h('div', { class: 'buttons' }, failure, closer('Cancel'))
  )
}
