import type { Identity } from '../../protocols/format/credential.ts'
import type { MemberKeys } from '../../protocols/format/keys.ts'
import type { Accusation } from '../../protocols/format/report.ts'
import type { Environment } from '../base/environment.ts'
import type { Happening } from '../contract/events.ts'
import type { Standing } from '../contract/results.ts'
import type { Network } from '../swarm/network.ts'
import type { Transport } from '../swarm/streams/transport.ts'
import type { Catalogue } from './catalogue/catalogue.ts'

/** What one operation on objects works with. */
export interface Context extends Environment {
  me: Identity
  keys: MemberKeys
  network: Pick<Network, 'roster' | 'mesh' | 'directory' | 'gather' | 'isolation'>
  transport: Transport
  catalogue: Catalogue
  standingOf: (member: string) => Standing
  /** Reports a lie. The caller need not wait for the swarm to hear. */
  accuse: (accusation: Accusation) => void
  emit: (happening: Happening) => void
  /** Aborts when the caller gives up, the operation ends or the peer stops. */
  signal: AbortSignal
}

/** The other peers that this member runs, or once ran. */
export function myOtherPeers ({ network, me }: Pick<Context, 'network' | 'me'>): string[] {
  return network.roster.peers().filter(({ peer, member }) => member === me.member && peer !== me.peer).map(({ peer }) => peer)
}
