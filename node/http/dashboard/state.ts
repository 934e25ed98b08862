import type { Entry } from '../../../protocols/format/entry.ts'
import type { MemberUsage } from '../../contract/community-results.ts'
import type { PeerInfo, PeerStatus } from '../../contract/results.ts'
import type { VersionInfo } from '../../contract/vault-results.ts'
import { History } from './history.ts'
import type { Place } from './places.ts'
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

/** A place that is being browsed. It has entries or an error once the peer has answered. */
export interface Folder extends Place {
  entries?: Entry[]
  error?: string
  /** The place is a file, and its one entry is itself. */
  isFile: boolean
  /** How many entries are drawn. */
  shown: number
}

export interface OpenVault {
  name: string
  /** Newest first. */
  versions?: VersionInfo[]
  error?: string
  /** Within one of the versions. */
  folder?: Folder
  /** How many versions are drawn. */
  shown: number
}

interface State {
  connection: Connection
  status?: PeerStatus
  peers: PeerInfo[]
  inventory?: Inventory
  usage?: MemberUsage[]
  openVault?: OpenVault
  /** What came of the ID or link that was last pasted. */
  received: { opening?: boolean; folder?: Folder; error?: string }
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
  received: {},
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
