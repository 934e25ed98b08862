import { z } from 'zod'
import { sha256, toHex } from './bytes.ts'
import { bytesOf, hex32, toCbor, version1 } from './cbor.ts'
import { signedFormat, type Signed } from './signed.ts'

export const MAX_SWARM_NAME_LENGTH = 64
export const MAX_SUCCESSIONS = 16

/** The record that founds a swarm. Its hash is the swarm's ID. */
export interface Genesis {
  v: 1
  name: string
  /** The first steward's member key. */
  steward: string
  nonce: Uint8Array
}

export const genesisSchema: z.ZodType<Genesis> = z.object({
  v: version1,
  name: z.string().min(1).max(MAX_SWARM_NAME_LENGTH),
  steward: hex32,
  nonce: bytesOf(16)
})

export interface Swarm {
  readonly id: string
  readonly genesis: Genesis
}

export function swarmOf(genesis: Genesis): Swarm {
  return { id: toHex(sha256(toCbor(genesisSchema, genesis))), genesis }
}

/** One steward's appointment of the next. What the earlier one signs stays valid. */
export interface Succession {
  v: 1
  swarm: string
  steward: string
}

export const successionFormat = signedFormat<Succession>(
  'succession',
  z.object({ v: version1, swarm: hex32, steward: hex32 }),
  256
)

/** The appointments that lead from the first steward to another. Empty for the first. */
export type Lineage = Array<Signed<Succession>>

export const lineageSchema: z.ZodType<Lineage> = z.array(successionFormat.schema).max(MAX_SUCCESSIONS)

/** The steward at the end of a lineage, or nothing if a link is forged. */
export function stewardAfter(lineage: Lineage, swarm: Swarm): string | undefined {
  let steward = swarm.genesis.steward
  for (const link of lineage) {
    if (link.value.swarm !== swarm.id || !successionFormat.isSignedBy(link, steward)) return undefined
    steward = link.value.steward
  }
  return steward
}
