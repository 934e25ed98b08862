// The swarm as cloth: peers are the warp, objects the weft, and a thread lies on top wherever a peer holds its slot.
import type { StoredObject } from '../../contract/results.ts'
import { h, svg, type Child } from './dom.ts'
import { state } from './state.ts'

const MAX_WARP = 16
const ROWS = 7
const WIDTH = 360
const ROW_HEIGHT = 20
const FRINGE = 10
const HEIGHT = ROWS * ROW_HEIGHT + 2 * FRINGE
const WARP_WIDTH = 12

function weftThread({ slots }: StoredObject, row: number, places: ReadonlyMap<string, number>, pitch: number): Child {
  const half = Math.min(pitch / 2 - 2, 22)
  return slots.map(({ peer, outcome }) => {
    const x = places.get(peer)
    if (x === undefined) return undefined
    const y = FRINGE + (row + 0.5) * ROW_HEIGHT
    return outcome === 'ok'
      ? svg('rect', { class: `pick shade-${row % 3}`, x: x - half, y: y - 6, width: 2 * half, height: 12, rx: 6 })
      : svg('rect', { class: `snag ${outcome}`, x: x - half + 1, y: y - 5, width: 2 * half - 2, height: 10, rx: 5 })
  })
}

export function loomView(): Child {
  const { objects = [], vaults = [] } = state.inventory ?? {}
  // Vaults are not drawn, and a bare loom would say that nothing is stored.
  if (objects.length === 0 && vaults.length > 0) return undefined
  const shown = [
    ...objects.filter(({ health }) => health !== 'healthy'),
    ...objects.filter(({ health }) => health === 'healthy')
  ].slice(0, ROWS)
  const holders = shown
    .flatMap(({ slots }) => slots.toSorted((a, b) => Number(a.outcome === 'ok') - Number(b.outcome === 'ok')))
    .map(({ peer }) => peer)
  const warp = [...new Set([...holders, ...state.peers.map(({ peer }) => peer), state.status?.peer ?? ''])]
    .slice(0, MAX_WARP)
    .sort()
  const offline = new Set(state.peers.filter(({ online }) => !online).map(({ peer }) => peer))
  const pitch = WIDTH / warp.length
  const places = new Map(warp.map((peer, i) => [peer, (i + 0.5) * pitch]))
  return h(
    'figure',
    { class: 'loom', 'aria-hidden': true },
    svg(
      'svg',
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}` },
      Array.from({ length: ROWS }, (_, row) =>
        svg('path', {
          class: row < shown.length ? 'weft' : 'weft unwoven',
          d: `M0 ${FRINGE + (row + 0.5) * ROW_HEIGHT}H${WIDTH}`
        })
      ),
      [...places].map(([peer, x]) =>
        svg('rect', {
          class: offline.has(peer) ? 'warp offline' : 'warp',
          x: x - WARP_WIDTH / 2,
          y: 1,
          width: WARP_WIDTH,
          height: HEIGHT - 2,
          rx: 3
        })
      ),
      shown.map((object, row) => weftThread(object, row, places, pitch))
    ),
    h('figcaption', {}, 'Members run down, stored files across. Each stitch is a piece.')
  )
}
