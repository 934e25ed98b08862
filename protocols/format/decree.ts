import { z } from 'zod'
import { hex32, version1 } from './cbor.ts'
import { lineageSchema, stewardAfter, type Lineage, type Swarm } from './genesis.ts'
import { signedFormat, type Signed } from './signed.ts'

/** A steward's word to the whole swarm. One that revokes nothing still spreads its lineage. */
export type Decree = Signed<{
  v: 1
  swarm: string
  /** Leads to the signer. */
  lineage: Lineage
  /** Member keys and invite keys that are no longer admitted. */
  revoked: string[]
  /** The signer's lineage, extended to the steward that it appoints. */
  appointed?: Lineage
}>

export const decreeFormat = signedFormat<Decree['value']>(
  'decree',
  z.object({
    v: version1,
    swarm: hex32,
    lineage: lineageSchema,
    revoked: z.array(hex32).max(32),
    appointed: lineageSchema.optional()
  }),
  8192
)

export function isValidDecree(decree: Decree, swarm: Swarm): boolean {
  const { lineage, appointed } = decree.value
  const steward = decree.value.swarm === swarm.id ? stewardAfter(lineage, swarm) : undefined
  return (
    steward !== undefined &&
    decreeFormat.isSignedBy(decree, steward) &&
    stewardAfter(appointed ?? [], swarm) !== undefined
  )
}
