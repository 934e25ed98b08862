import { z } from 'zod'
import { bytesOf, bytesUpTo, count, hex32, peerIdText, version1 } from './cbor.ts'
import { signedFormat, type Signed } from './signed.ts'
import { MAX_ERA, warrantFormat } from './warrant.ts'

export const MAX_MACHINES = 8

/** The member key's word that a machine no longer speaks for it. It starts an era. */
export type Retirement = Signed<z.infer<typeof retirement>>
const retirement = z.object({
  v: version1,
  member: hex32,
  peer: peerIdText,
  era: count.min(1).max(MAX_ERA),
  /** With the recovery key, gives the era's secret. */
  nonce: bytesOf(16),
  at: count,
  /** For each machine that stays: its warrant for the era, and the era's secret sealed to it. */
  staying: z.array(z.object({ warrant: warrantFormat.schema, sealed: bytesUpTo(256) })).max(MAX_MACHINES)
})

export const retirementFormat = signedFormat('retirement', retirement, 4096)
