import { call, CallError, messageOf } from './api.ts'
import { button, prose } from './controls.ts'
import { closer, isShown, show, showSecret } from './dialogs.ts'
import { h } from './dom.ts'
import { formatDayAndTime, plural, printable } from './text.ts'

const DAY_MS = 24 * 3_600_000
const LIFETIMES_IN_DAYS = [1, 7, 30]
const USUAL_DAYS = 7

interface Terms {
  reader: boolean
  name?: string
  expires?: number
}

function showInvite(invite: string, { reader, name, expires }: Terms): void {
  const kind = reader ? 'A reader’s invite' : 'A member’s invite'
  const advice = reader
    ? 'Any number of people can join with this command, so it may be published.'
    : 'Send this command to one person, privately. It admits whoever runs it first.'
  const end = expires === undefined ? 'It never expires.' : `It expires on ${formatDayAndTime(Date.now() + expires)}.`
  showSecret(name === undefined ? kind : `${kind} for ${printable(name)}`, `weft join ${invite}`, `${advice} ${end}`)
}

/** The page never asks for the recovery key, since a browser may remember what is typed. */
function inTerminal({ reader, name, expires }: Terms): string {
  const flags = [reader && '--reader', name && '--name NAME', expires && `--expires ${expires / DAY_MS}d`]
  return (
    'An invite needs your recovery key, which is not on this machine. ' +
    `In a terminal, run \`${['weft swarm invite', ...flags.filter(Boolean)].join(' ')}\`. It asks for your recovery sheet.`
  )
}

export function offerInvites(): void {
  const name = h('input', { type: 'text', autocomplete: 'off', autofocus: true }) as HTMLInputElement
  const lifetime = h(
    'select',
    {},
    LIFETIMES_IN_DAYS.map(days =>
      h('option', { value: days * DAY_MS, selected: days === USUAL_DAYS }, `In ${plural(days, 'day')}`)
    ),
    h('option', { value: 0 }, 'Never')
  ) as HTMLSelectElement
  const failure = h('p', { class: 'failure bad', role: 'alert' })
  let asking = false

  async function invite(reader: boolean): Promise<void> {
    // A second click would issue a second invite, which nobody sees.
    if (asking) return
    asking = true
    const terms = { reader, name: name.value.trim() || undefined, expires: Number(lifetime.value) || undefined }
    try {
      const answer = await call('swarm/invite', terms)
      if (isShown(failure)) showInvite(answer.invite, terms)
    } catch (error) {
      const needsKey = error instanceof CallError && error.code === 'bad-key'
      failure.replaceChildren(h('span', {}, prose(needsKey ? inTerminal(terms) : messageOf(error))))
    }
    asking = false
  }
  const choice = (reader: boolean, title: string, detail: string): HTMLElement =>
    button([h('strong', {}, title), h('span', {}, detail)], () => invite(reader), { class: 'choice' })

  show(
    'Invite someone',
    h('div', { class: 'fields' }, h('label', {}, 'Their name', name), h('label', {}, 'Expires', lifetime)),
    choice(false, 'As a member', 'Stores files, gives room to others, and has a vote. Works once.'),
    choice(true, 'As a reader', 'Opens the IDs and links that they are given, and nothing more. Reusable.'),
    failure,
    h('div', { class: 'buttons' }, closer('Cancel'))
  )
}
