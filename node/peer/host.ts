import { hostname } from 'node:os'
import { systemRandom } from '../../protocols/coding/random.ts'
import { isMemberName } from '../../protocols/format/member-name.ts'
import { silentLog, type Environment } from '../base/environment.ts'
import { localFiles, type UserFiles } from '../files/user-files.ts'
import { lockRepo } from '../repo/lock.ts'
import { claimPort } from '../repo/ports.ts'
import { systemStorage, type Storage } from '../repo/storage.ts'
import { makeClaim } from '../swarm/connections/claim.ts'
import type { Connector } from '../swarm/connector.ts'
import { Libp2pConnections } from '../swarm/libp2p-connections.ts'
import { deliver } from './alert-delivery.ts'

/** The machine that a peer runs on. Apart from timers and its HTTP servers, it touches the world only through this. */
export interface Host extends Environment, Storage {
  /** What the machine is called, unless its operator names it. */
  machineName?: string
  userFiles: (signal: AbortSignal) => UserFiles
  lock: typeof lockRepo
  claimPort: typeof claimPort
  connect: Connector
  claim: typeof makeClaim
  deliverAlert: typeof deliver
}

const THIS_MACHINE: Host = {
  now: () => Date.now(),
  random: systemRandom,
  log: silentLog,
  ...systemStorage,
  machineName: [hostname().split('.')[0].slice(0, 32)].find(isMemberName),
  userFiles: localFiles,
  lock: lockRepo,
  claimPort,
  connect: Libp2pConnections.create,
  claim: makeClaim,
  deliverAlert: deliver
}

/** This machine, but for the parts that are given. */
export function hostWith(given: Partial<Host> = {}): Host {
  const parts = Object.entries(THIS_MACHINE).map(([name, own]) => [name, given[name as keyof Host] ?? own])
  return Object.fromEntries(parts) as Host
}
