import type { SafetyFields } from '../../contract/results.ts'
import { button, icon } from './controls.ts'
import { h, type Child } from './dom.ts'
import { conditionOf } from './safety.ts'
import { printable } from './text.ts'

interface Row {
  kind: 'object' | 'vault'
  key: string
  name: string
  facts: string
  /** Nothing where there is nothing to lose yet. */
  condition?: SafetyFields
  toggle: () => unknown
  aside?: Child
  /** Present while it is open. */
  details?: Child
}

function conditionView(condition: SafetyFields): HTMLElement {
  const { tone, word, margin } = conditionOf(condition)
  return h('span', { class: 'health' }, h('span', { class: tone }, icon(tone), word), h('small', {}, margin))
}

/** An object or a vault: plain words on the line, and the rest behind a click. */
export function rowView({ kind, key, name, facts, condition, toggle, aside, details }: Row): HTMLElement {
  const opened = details !== undefined
  const title = h('span', {}, h('bdi', { class: 'name' }, printable(name) || '(no name)'), h('small', {}, facts))
  return h(
    'li',
    { class: `row ${kind}${opened ? ' opened' : ''}`, 'data-key': key },
    h(
      'div',
      { class: 'summary' },
      button([icon('chevron'), title], toggle, { class: 'opener', 'aria-expanded': opened }),
      condition && conditionView(condition),
      aside
    ),
    opened && h('div', { class: 'details' }, details)
  )
}
