import { z } from 'zod'
import { count, hex32, version1 } from './cbor.ts'
import { lineageSchema, stewardAfter, type Lineage, type Swarm } from './genesis.ts'
import { signedFormat, type Signed } from './signed.ts'

/** Half of what a grant can name, which leaves the owner room for keepers of its own. */
export const MAX_SWARM_KEEPERS = 4
export const MAX_DISMISSED = 64

/** A steward's word on who keeps the members' objects. The highest sequence counts. With none, the founder does. */
export type SwarmKeeperList = Signed<{
  v: 1
  swarm: string
  /** Leads to the signer. */
  lineage: Lineage
  sequence: number
  keepers: string[]
  /** Those who once did, so that an owner who was away long still dismisses them. */
  dismissed: string[]
}>

export const keeperListFormat = signedFormat<SwarmKeeperList['value']>(
  'keepers',
  z.object({
    v: version1,
    swarm: hex32,
    lineage: lineageSchema,
    sequence: count,
    keepers: z.array(hex32).max(MAX_SWARM_KEEPERS),
    dismissed: z.array(hex32).max(MAX_DISMISSED)
  }),
  8192
)

export function isValidKeeperList(list: SwarmKeeperList, swarm: Swarm): boolean {
  const steward = list.value.swarm === swarm.id ? stewardAfter(list.value.lineage, swarm) : undefined
  return steward !== undefined && keeperListFormat.isSignedBy(list, steward)
}

/** Positive if `a` outranks `b`. */
export function compareKeeperLists(a: SwarmKeeperList, b: SwarmKeeperList): number {
  return a.value.sequence - b.value.sequence || Buffer.compare(a.bytes, b.bytes)
}
