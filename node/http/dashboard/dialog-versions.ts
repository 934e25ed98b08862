// What there is to ask about a vault's past.
import type { Change, VersionInfo } from '../../contract/vault-results.ts'
import { call } from './api.ts'
import { showAnswer } from './dialogs.ts'
import { h } from './dom.ts'
import { downloadLink, gatewayLink } from './gateway-links.ts'
import { conditionOf } from './safety.ts'
import { formatCount, formatDayAndTime, printable, quoted } from './text.ts'
import { slotsView } from './view-slots.ts'

const CHANGES_SHOWN = 200
const CHANGES = { added: ['good', 'Added'], modified: ['warn', 'Changed'], removed: ['bad', 'Removed'] } as const

export async function showFileHistory(vault: string, path: string): Promise<void> {
  await showAnswer(`History of ${quoted(path || vault)}`, async () => {
    const { versions } = await call('vaults/versions', { reference: `${vault}:${path}` })
    const line = ({ id, at }: VersionInfo): HTMLElement =>
      h(
        'li',
        {},
        h('span', {}, formatDayAndTime(at)),
        gatewayLink({ head: id, path }, '?download', { class: 'button' }, 'Download')
      )
    return [
      h('p', { class: 'hint' }, 'Each backup in which it was new or had changed, the latest first.'),
      h('ol', { class: 'lines' }, versions.reverse().map(line))
    ]
  })
}

/** What was removed is offered as it last was. */
export async function showChanges(before: VersionInfo, version: VersionInfo): Promise<void> {
  const line = ({ path, change }: Change): HTMLElement =>
    h(
      'li',
      {},
      h('small', { class: `change ${CHANGES[change][0]}` }, CHANGES[change][1]),
      h('bdi', {}, printable(path) || '(the top)'),
      downloadLink({ head: (change === 'removed' ? before : version).id, path }, printable(path))
    )
  await showAnswer('What changed', async () => {
    const { changes } = await call('vaults/diff', { from: before.id, to: version.id })
    const unseen = changes.length - CHANGES_SHOWN
    return [
      h('p', { class: 'hint' }, `From ${formatDayAndTime(before.at)} to ${formatDayAndTime(version.at)}.`),
      changes.length === 0
        ? h('p', {}, 'No file’s content differs.')
        : h('ul', { class: 'lines' }, changes.slice(0, CHANGES_SHOWN).map(line)),
      unseen > 0 && h('p', { class: 'hint' }, `And ${formatCount(unseen)} more.`)
    ]
  })
}

export async function showHolders({ id }: VersionInfo): Promise<void> {
  await showAnswer('Who holds this backup', async () => {
    const status = await call('objects/status', { id })
    const { tone, word, margin } = conditionOf(status)
    return [
      h('p', {}, h('strong', { class: tone }, word), `: ${margin}. Below is the weakest of its parts.`),
      slotsView(status)
    ]
  })
}
