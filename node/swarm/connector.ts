import type { Card } from '../../protocols/format/credential.ts'
import type { Environment } from '../base/environment.ts'
import type { RateLimit } from '../base/rate-limit.ts'
import type { PeerStatus } from '../contract/results.ts'
import type { Config } from '../repo/config.ts'
import type { Database } from '../repo/database.ts'
import type { StoredIdentity } from '../repo/identity.ts'
import type { RepoPaths } from '../repo/paths.ts'
import type { StateFiles } from '../repo/state-files.ts'
import type { Directory, Gate, Gossip, Mesh, Streams } from './connections/connections.ts'
import type { Invitations } from './membership/invitations.ts'
import type { Roster } from './membership/roster.ts'
import type { Transport } from './streams/transport.ts'

export interface NetworkOptions {
  paths: RepoPaths
  identity: Omit<StoredIdentity, 'recoveryKey'>
  config: () => Config
  database: Database
  state: StateFiles
  environment: Environment
}

export interface ConnectionTerms extends NetworkOptions {
  /** It judges every card that is shown in a handshake. */
  roster: Roster
  /** They answer claims. */
  invitations: Invitations
  ownCard: () => Card
  upload: RateLimit
  stopping: AbortSignal
}

/** One peer's connections to the others, each of which has been admitted. */
export interface Connections {
  readonly mesh: Mesh
  readonly gate: Gate
  readonly directory: Directory
  readonly streams: Streams
  readonly gossip: Gossip
  reachability: () => PeerStatus['reachable']
  /** For this peer's card. */
  addresses: () => string[]
  problems: () => string[]
  /** `onMoved` is awaited whenever the addresses may have changed. */
  start: (transport: Transport, onMoved: () => Promise<void>) => Promise<void>
  /** Once the other peers have been met. Nobody needs to call one that is about to go. */
  startChores: (transient: boolean) => Promise<void>
  stopChores: () => Promise<void>
  stop: () => Promise<void>
}

/** Gives connections that are not yet started. */
export type Connector = (terms: ConnectionTerms) => Promise<Connections>
