import { z } from 'zod'
import { count, hex32, peerIdText, version1 } from './cbor.ts'
import { credentialSchema, identityOf, isValidCredential, type Credential } from './credential.ts'
import type { Swarm } from './genesis.ts'
import { objectKeySchema, type ObjectKey } from './header.ts'
import type { Signed } from './signed.ts'
import { machineFormat, type Warrant } from './warrant.ts'
import { slotNumber } from './slot-record.ts'

const MAX_REPORT_BYTES = 4096
export const LIE_KINDS = ['read', 'audit', 'repair'] as const
export type LieKind = (typeof LIE_KINDS)[number]

/** Who lied, and about what. It carries no data and no content ID, and so proves nothing by itself. */
export interface Accusation extends ObjectKey {
  member: string
  peer: string
  slot: number
  /** Absent if the lie was a proof, which covers many segments. */
  segment?: number
  kind: LieKind
  /** The reporter signed that share's record, having written or fully checked it, and saw it fail its tags. */
  vote: boolean
}

/** Signed for the reporter's member. The credential lets a peer check a reader that it has never met. */
export type Report = Signed<Accusation & { v: 1; reporter: Credential; at: number; by?: Warrant }>

export const reportFormat = machineFormat<Report['value']>(
  'report',
  objectKeySchema.extend({
    v: version1,
    reporter: credentialSchema,
    at: count,
    member: hex32,
    peer: peerIdText,
    slot: slotNumber,
    segment: count.optional(),
    kind: z.enum(LIE_KINDS),
    vote: z.boolean()
  }),
  MAX_REPORT_BYTES
)

export function isValidReport(report: Report, swarm: Swarm): boolean {
  const { member, role } = identityOf(report.value.reporter)
  return (
    member !== report.value.member &&
    (role === 'member' || !report.value.vote) &&
    reportFormat.isSignedBy(report, member) &&
    isValidCredential(report.value.reporter, swarm)
  )
}
