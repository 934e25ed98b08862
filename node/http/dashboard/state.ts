import type { PeerInfo, PeerStatus } from '../../contract/results.ts'
import { History } from './history.ts'
import type { Inventory } from './safety.ts'

/** `no-link`: opened without one. `expired`: its ticket was refused. `restarted`: the peer has a new token. */
export type Connection = 'opening' | 'live' | 'stopped' | 'no-link' | 'expired' | 'restarted'

export interface Upload {
  key: number
  name: string
  size?: number
  /** Of the bytes sent; nothing while it waits its turn. */
  fraction?: number
  error?: string
  controller: AbortController
}

export interface Rate {
  bytesIn: number
  bytesOut: number
}

interface State {
  connection: Connection
  status?: PeerStatus
  peers: PeerInfo[]
  inventory?: Inventory
  /** Why the last listing failed. */
  listError?: string
  /** Bytes per second, oldest first. */
  rates: Rate[]
  history: History
  uploads: Upload[]
  /** The actions under way. */
  busy: Set<string>
  query: string
  onlyAiling: boolean
  page: number
  /** The objects whose details are shown. */
  opened: Set<string>
  allMembers: boolean
}

export const state: State = {
  connection: 'opening',
  peers: [],
  rates: [],
  history: new History(),
  uploads: [],
  busy: new Set(),
  query: '',
  onlyAiling: false,
  page: 0,
  opened: new Set(),
  allMembers: false
}

let draw = (): void => {}
let drawing = false

export function onChange(listener: () => void): void {
  draw = listener
}

/** Draws the page again, at most once a frame. */
export function changed(changes: Partial<State> = {}): void {
  Object.assign(state, changes)
  if (drawing) return
  drawing = true
  requestAnimationFrame(() => {
    drawing = false
    draw()
  })
}
