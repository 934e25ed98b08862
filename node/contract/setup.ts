import type { PeerStatus, SwarmKeeper } from './results.ts'
import type { Weft } from './weft.ts'

export interface RepoOptions {
  /** The peer's folder. */
  repo: string
  /** Multiaddrs. Port 0 picks a free port once, and keeps it. */
  listen?: string[]
  /** Further addresses by which others can reach this peer. */
  announce?: string[]
  /** Bytes, or a size such as `500GB`. */
  capacity?: number | string
  /** What the other members see this one as. */
  name?: string
}

export interface JoinOptions extends RepoOptions {
  /** Joins as the member that this key belongs to, with all its objects. */
  recoveryKey?: string
}

export interface Membership extends Pick<
  PeerStatus,
  'swarm' | 'swarmName' | 'peer' | 'member' | 'role' | 'addresses' | 'name' | 'peersOnline'
> {
  /** Present if the repo was there already, and has only learnt addresses or taken a new invite. */
  mended?: true
  /** The swarm's keepers, if they will look after what this member stores. */
  keepers: SwarmKeeper[]
  warnings: string[]
}

export interface PeerOptions {
  /** The peer's folder. */
  repo: string
  /** Also serve the control API, the dashboard and the gateway, as `weft run` does. The command line then works alongside. */
  http?: boolean
  /** Takes fields, then a message, as pino does. By default nothing is logged. */
  log?: Record<'debug' | 'info' | 'warn' | 'error', (fields: object, message: string) => void>
}

/** A peer that runs in this process. */
export interface Peer extends Weft {
  readonly id: string
  stop: () => Promise<void>
}
