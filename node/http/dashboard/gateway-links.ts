import { icon } from './controls.ts'
import { h, type Attributes, type Child } from './dom.ts'
import { gatewayPath, type Place } from './places.ts'
import { state } from './state.ts'

/** In a tab of its own, where a folder shows its listing and a failure its reason. */
export function gatewayLink(place: Place, query: '' | '?download', attributes: Attributes, label: Child): Child {
  const gateway = state.connection === 'live' ? state.status?.gateway : undefined
  if (typeof gateway !== 'string') return undefined
  const href = gateway + gatewayPath(place) + query
  return h('a', { href, target: '_blank', rel: 'noopener noreferrer', ...attributes }, label)
}

export function downloadLink(place: Place, name: string): Child {
  return gatewayLink(
    place,
    '?download',
    { class: 'download button bare', 'aria-label': `Download ${name}`, title: 'Download. A folder comes as a zip.' },
    icon('download')
  )
}
