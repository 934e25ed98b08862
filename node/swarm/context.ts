import type { Identity } from '../../protocols/format/credential.ts'
import type { Environment } from '../base/environment.ts'
import type { Standing } from '../contract/results.ts'
import type { Network } from './network.ts'
import type { Caller } from './streams/transport.ts'

/** For work that must also know who is in the swarm, and who is online. */
export interface SwarmContext extends Caller, Environment {
  me: Identity
  network: Pick<
    Network,
    'roster' | 'keys' | 'keepers' | 'uptime' | 'mesh' | 'directory' | 'gather' | 'spread' | 'isolation' | 'ownCopy'
  >
  standingOf: (member: string) => Standing
}

/** The other peers that this member runs, or once ran. */
export function myOtherPeers({ network, me }: Pick<SwarmContext, 'network' | 'me'>): string[] {
  return network.roster
    .peers()
    .filter(({ peer, member }) => member === me.member && peer !== me.peer)
    .map(({ peer }) => peer)
}
