import { z } from 'zod'
import { MAX_SLOTS } from '../coding/code.ts'
import { bytesOf, count, hex32, lenient, version1 } from './cbor.ts'
import { MAX_PAIRS, pairSchema, type Pair } from './pairing.ts'
import { SEAL_OVERHEAD } from './seal.ts'
import { shareIdSchema } from './slot-record.ts'
import { machineFormat, type Warrant } from './warrant.ts'

export const MAX_KEEPERS = 8
export const MAX_FORMER_KEEPERS = 64

/** A public key, and the access seed and tag key sealed. */
const SEALED_BYTES = 32 + 64 + SEAL_OVERHEAD

export interface KeeperTerms {
  /** The object's keys. Absent while the keeper publishes no key to seal them to. */
  sealed?: Uint8Array
  /** The owner named it, so it stays whatever becomes of the swarm's keepers. */
  chosen?: true
}

const termsSchema = z.object({ sealed: bytesOf(SEALED_BYTES).optional(), chosen: z.literal(true).optional() })

/** The owner's word on who else may sign an object's records. Only the grant with the highest epoch counts. */
export interface Grant {
  v: 1
  /** The hash of the object's header. */
  header: string
  epoch: number
  keepers: string[]
  /** For each of `keepers`, in that order. Formats 1 and 2 have none. */
  terms?: KeeperTerms[]
  /** They still know the tag key, so nothing that they send can be checked. */
  former: string[]
  /**
   * The endorsed shares: those in place when the grant was signed. Their records stay valid, whoever signed them. The
   * stored name has nothing to do with a member's standing.
   */
  standing: string[]
  /** Every pair known when the grant was signed, so that a former keeper's pairings need count no more. */
  paired: Pair[]
  by?: Warrant
}

export const grantFormat = machineFormat<Grant>(
  'grant',
  z.object({
    v: version1,
    header: hex32,
    epoch: count.min(1),
    keepers: z.array(hex32).max(MAX_KEEPERS),
    terms: lenient(z.array(termsSchema).max(MAX_KEEPERS)),
    former: z.array(hex32).max(MAX_FORMER_KEEPERS),
    standing: z.array(shareIdSchema).max(MAX_SLOTS),
    paired: z.array(pairSchema).max(MAX_PAIRS)
  }),
  65_536
)
