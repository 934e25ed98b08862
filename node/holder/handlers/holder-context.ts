import type { Identity } from '../../../protocols/format/credential.ts'
import type { Environment } from '../../base/environment.ts'
import type { Config } from '../../repo/config.ts'
import type { Roster } from '../../swarm/membership/roster.ts'
import type { Transport } from '../../swarm/streams/transport.ts'
import type { Holdings } from '../disk/holdings.ts'
import type { Space } from '../disk/space.ts'

/** What the protocol handlers work with. */
export interface HolderContext extends Environment {
  me: Identity
  config: () => Config
  holdings: Holdings
  space: Space
  roster: Roster
  transport: Transport
  /** The time, unless other members dispute it or none can be asked. */
  trustedTime: () => Promise<number | undefined>
  /** Whether this peer takes new shares of an owner's objects. */
  takesSharesOf: (owner: string) => boolean
}
