import type { Outcome, SlotStatus, StoredObject } from '../../contract/results.ts'
import { h, svg } from './dom.ts'
import { state } from './state.ts'
import { shortName } from './text.ts'

type Look = Outcome | 'rebuilding'

/** Each has a shape of its own, so that colour only repeats what the shape says. */
const LOOKS: Record<Look, { word: string; mark?: string }> = {
  ok: { word: 'in place' },
  offline: { word: 'offline' },
  stale: { word: 'stale', mark: 'M1 11h10v6H1z' },
  lost: { word: 'lost', mark: 'M2 17L10 3' },
  lied: { word: 'lied', mark: 'M3.5 7l5 6M8.5 7l-5 6' },
  rebuilding: { word: 'rebuilding', mark: 'M6 14V6M3.5 8.5L6 6l2.5 2.5' }
}

export function lookOf(id: string, { slot, outcome }: SlotStatus): Look {
  return state.history.slotsInRepair(id).includes(slot) ? 'rebuilding' : outcome
}

export function wordFor(look: Look): string {
  return LOOKS[look].word
}

export function slotGlyph(look: Look, title?: string): SVGElement {
  const { mark } = LOOKS[look]
  return svg(
    'svg',
    { class: `slot ${look}`, viewBox: '0 0 12 20', 'aria-hidden': true },
    title !== undefined && svg('title', {}, title),
    svg('rect', { x: 0.75, y: 0.75, width: 10.5, height: 18.5, rx: 3.5 }),
    mark !== undefined && svg('path', { d: mark })
  )
}

export function slotStrip({ id, slots }: StoredObject): HTMLElement {
  const looks = slots.map(slot => lookOf(id, slot))
  const summary = [...new Set(looks)]
    .sort()
    .map(look => `${looks.filter(each => each === look).length} ${wordFor(look)}`)
    .join(', ')
  return h(
    'span',
    { class: 'strip', role: 'img', 'aria-label': `Slots: ${summary}` },
    slots.map(({ slot, peer }, i) => slotGlyph(looks[i], `Slot ${slot} on ${shortName(peer)}: ${wordFor(looks[i])}`))
  )
}

export function slotLegend(): HTMLElement {
  return h(
    'p',
    { class: 'legend', 'aria-hidden': true },
    (Object.keys(LOOKS) as Look[]).map(look => h('span', {}, slotGlyph(look), wordFor(look)))
  )
}
