import type { RetiredMachine } from './machine-results.ts'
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
  /** What this machine is called among its member's. By default, its host name. */
  machine?: string
  /** `HOST:PORT`, where others reach this machine. It listens on that port too, unless `listen` is given. */
  address?: string
}

export interface JoinOptions extends RepoOptions {
  /** The text of a key or a sheet. Joins as that member, with all its objects. The key is not kept. */
  recoveryKey?: string
  /** With `recoveryKey`: a machine to retire on the way in. */
  replace?: string
}

export interface Membership extends Pick<
  PeerStatus,
  'swarm' | 'swarmName' | 'peer' | 'member' | 'role' | 'addresses' | 'name' | 'machine' | 'peersOnline'
> {
  /** Present if the repo was there already, and has only learnt addresses or taken a new invite. */
  mended?: true
  /** The swarm's keepers, if they will look after what this member stores. */
  keepers: SwarmKeeper[]
  /** The machine that this one has replaced. */
  replaced?: RetiredMachine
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
