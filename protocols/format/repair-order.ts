import { z } from 'zod'
import { MAX_SOURCE_ROWS } from '../coding/code.ts'
import type { Matrix } from '../coding/matrix.ts'
import { bytesUpTo, count, hex32, peerIdText, version1 } from './cbor.ts'
import { objectKeySchema, type ObjectKey } from './header.ts'
import type { Signed } from './signed.ts'
import { machineFormat, type Warrant } from './warrant.ts'
import { shareIdSchema, slotNumber } from './slot-record.ts'

/** A keeper's word to one helper: send this mix of that share to this peer, and to no other. */
export type RepairOrder = Signed<
  ObjectKey & {
    v: 1
    signer: string
    /** The helper's slot and share. */
    slot: number
    share: string
    /** One row of α coefficients for each fragment to send. They say nothing of the share's own rows. */
    mix: Matrix
    recipient: string
    /** The slot being rebuilt. */
    target: number
    expiresAt: number
    by?: Warrant
  }
>

export const matrixSchema: z.ZodType<Matrix> = z
  .array(bytesUpTo(4 * MAX_SOURCE_ROWS))
  .min(1)
  .max(MAX_SOURCE_ROWS)

export const orderFormat = machineFormat<RepairOrder['value']>(
  'order',
  objectKeySchema.extend({
    v: version1,
    signer: hex32,
    slot: slotNumber,
    share: shareIdSchema,
    mix: matrixSchema,
    recipient: peerIdText,
    target: slotNumber,
    expiresAt: count
  }),
  4096
)
