import type { PeerStatus } from './results.ts'

export interface RepoOptions {
  /** The peer's folder. */
  repo: string
  /** Multiaddrs. Port 0 picks a free port once, and keeps it. */
  listen?: string[]
  /** Further addresses by which others can reach this peer. */
  announce?: string[]
  /** Bytes, or a size such as `500GB`. */
  capacity?: number | string
}

export interface JoinOptions extends RepoOptions {
  /** Joins as the member that this key belongs to, with all its objects. */
  recoveryKey?: string
}

export interface Membership extends Pick<PeerStatus, 'swarm' | 'swarmName' | 'peer' | 'member' | 'role' | 'addresses'> {
  warnings: string[]
}
