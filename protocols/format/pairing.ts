import { z } from 'zod'
import { MAX_SLOTS } from '../coding/code.ts'
import { hex32, version1 } from './cbor.ts'
import type { Signed } from './signed.ts'
import { machineFormat, type Warrant } from './warrant.ts'
import { slotNumber } from './slot-record.ts'

export const MAX_PAIRS = 1024

/** A member that has been offered a slot of an object with secrecy, and so must never be offered another. */
export interface Pair {
  member: string
  slot: number
}

export const pairSchema: z.ZodType<Pair> = z.object({ member: hex32, slot: slotNumber })

/** Signed, and given to the holders, before a byte goes to any of its members. */
export type Pairing = Signed<{ v: 1; header: string; signer: string; pairs: Pair[]; by?: Warrant }>

export const pairingFormat = machineFormat<Pairing['value']>(
  'pairing',
  z.object({
    v: version1,
    header: hex32,
    signer: hex32,
    pairs: z.array(pairSchema).min(1).max(MAX_SLOTS)
  }),
  2048
)
