// Who gives and takes how much.
import type { MemberUsage } from '../../contract/community-results.ts'
import { section } from './controls.ts'
import { h, type Child } from './dom.ts'
import { memberName } from './names.ts'
import { state } from './state.ts'
import { formatSize } from './text.ts'

const COLUMNS = [
  { field: 'capacityBytes', title: 'Offers', format: formatSize },
  { field: 'heldBytes', title: 'Holds', format: formatSize },
  { field: 'storedBytes', title: 'Uses', format: formatSize },
  { field: 'uptime', title: 'Online', format: (part: number) => `${Math.round(100 * part)}%` }
] as const

function usageRow(usage: MemberUsage): HTMLElement {
  const cells = COLUMNS.map(({ field, format }) => {
    const value = usage[field]
    if (value === null) return h('td', { title: 'Not known yet' }, '–')
    return usage.claimed.includes(field)
      ? h('td', { class: 'claimed', title: 'Their own claim' }, format(value), h('span', {}, '*'))
      : h('td', {}, format(value))
  })
  return h(
    'tr',
    { 'data-key': usage.member },
    h(
      'th',
      { scope: 'row' },
      h('bdi', {}, memberName(usage.member)),
      usage.mine && h('span', { class: 'tag' }, 'you'),
      usage.revoked && h('span', { class: 'tag' }, 'revoked'),
      usage.left && h('span', { class: 'tag' }, 'left')
    ),
    cells
  )
}

export function usageView(): Child {
  const { usage } = state
  if (usage === undefined || usage.length < 2) return undefined
  const heads = ['Member', ...COLUMNS.map(({ title }) => title)].map(title => h('th', { scope: 'col' }, title))
  const sorted = usage.toSorted((a, b) => b.storedBytes - a.storedBytes || a.member.localeCompare(b.member))
  return section(
    'usage',
    'Give and take',
    undefined,
    h('table', {}, h('thead', {}, h('tr', {}, heads)), h('tbody', {}, sorted.map(usageRow))),
    h('p', { class: 'hint' }, '* Only that member’s own claim. What each uses is added up from those who hold it.')
  )
}
