import type { PeerStatus } from '../../contract/results.ts'
import { icon, prose, section } from './controls.ts'
import { h, svg, type Child } from './dom.ts'
import { RATES_KEPT } from './live.ts'
import { state, type Rate } from './state.ts'
import { formatSize } from './text.ts'

const REACH = {
  direct: ['good', 'Directly'],
  relayed: ['warn', 'Through a relay'],
  unreachable: ['bad', 'No'],
  unknown: ['quiet', 'Not known yet']
} as const
const CHART_HEIGHT = 24
/** So that the chatter of an idle peer looks as small as it is. */
const LEAST_SCALE_BYTES = 50_000

function fact(name: string, value: Child, ...more: Child[]): HTMLElement {
  return h(
    'div',
    { 'data-key': name },
    h('dt', {}, name),
    h('dd', { class: 'value' }, value),
    h('dd', { class: 'more' }, more)
  )
}

function trafficFact(name: string, direction: keyof Rate, status: PeerStatus): HTMLElement {
  const rates = state.rates.map(rate => rate[direction])
  const scale = Math.max(LEAST_SCALE_BYTES, ...rates)
  const bars = Array.from(
    { length: RATES_KEPT },
    (_, i) =>
      `M${i * 5 + 2} ${CHART_HEIGHT}v-${1 + ((CHART_HEIGHT - 1) * (rates[i - RATES_KEPT + rates.length] ?? 0)) / scale}`
  )
  return fact(
    name,
    [`${formatSize(rates.at(-1) ?? 0)}/s`, h('span', { class: 'hint' }, ` · ${formatSize(status[direction])} in all`)],
    svg(
      'svg',
      {
        class: 'chart',
        viewBox: `0 0 ${RATES_KEPT * 5} ${CHART_HEIGHT}`,
        preserveAspectRatio: 'none',
        'aria-hidden': true
      },
      svg('path', { d: bars.join('') })
    )
  )
}

export function peerView(status: PeerStatus): HTMLElement {
  const { usedBytes, capacityBytes, reachable, advice } = status
  const [tone, reach] = REACH[reachable]
  return section(
    'peer',
    'This peer',
    undefined,
    h(
      'dl',
      {},
      fact(
        'Reachable',
        h('span', { class: `state-word ${tone}` }, icon(tone), reach),
        advice !== null && h('p', {}, prose(advice))
      ),
      capacityBytes > 0 &&
        fact(
          'Room given',
          [formatSize(usedBytes), h('span', { class: 'hint' }, ` of ${formatSize(capacityBytes)}`)],
          h('progress', { value: usedBytes, max: capacityBytes, 'aria-label': 'Space used' })
        ),
      trafficFact('Received', 'bytesIn', status),
      trafficFact('Sent', 'bytesOut', status)
    )
  )
}
