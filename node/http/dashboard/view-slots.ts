import type { ObjectStatus, Outcome, SlotStatus } from '../../contract/results.ts'
import { h, svg, type Child } from './dom.ts'
import { peerName } from './names.ts'
import { slotsInPlace } from './safety.ts'
import { state } from './state.ts'
import { plural, printable } from './text.ts'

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

function slotGlyph(look: Look): SVGElement {
  const { mark } = LOOKS[look]
  return svg(
    'svg',
    { class: `slot ${look}`, viewBox: '0 0 12 20', 'aria-hidden': true },
    svg('rect', { x: 0.75, y: 0.75, width: 10.5, height: 18.5, rx: 3.5 }),
    mark !== undefined && svg('path', { d: mark })
  )
}

function slotLine(id: string, { slot, peer, generation, outcome }: SlotStatus): HTMLElement {
  const look = state.history.slotsInRepair(id).includes(slot) ? 'rebuilding' : outcome
  const holder = state.peers.find(each => each.peer === peer)
  const hasLeft = holder?.state === 'left'
  const notes = [
    `Slot ${slot}: ${hasLeft && look === 'offline' ? 'left' : LOOKS[look].word}`,
    !hasLeft && holder?.standing !== 'good' && holder?.standing,
    generation > 0 && `rebuilt ${generation}×`
  ]
  return h(
    'li',
    {},
    slotGlyph(look),
    h('span', {}, h('bdi', { title: peer }, peerName(peer)), h('small', {}, notes.filter(Boolean).join(', ')))
  )
}

/** Who holds each piece of an object, and under which code. */
export function slotsView(object: ObjectStatus): Child {
  const { id, code, slots } = object
  return [
    h(
      'p',
      {},
      `Any ${code.k} of its ${plural(code.n, 'piece')} can restore it. In place: ${slotsInPlace(object)}. `,
      h('span', { class: 'hint' }, `Code: ${printable(code.name)}.`)
    ),
    h(
      'ul',
      { class: 'holders', 'aria-label': 'Slots' },
      slots.map(slot => slotLine(id, slot))
    )
  ]
}
