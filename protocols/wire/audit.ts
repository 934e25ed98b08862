import { z } from 'zod'
import { bytesUpTo } from '../format/cbor.ts'
import { challengeSchema, MAX_PROOF_BYTES } from '../integrity/challenge.ts'
import type { Protocol } from './protocol.ts'
import { shareRequest } from './read.ts'

export const CHALLENGES_PER_STREAM = 1024

/** Challenges to shares, each answered in turn. */
export const AUDIT: Protocol = {
  id: '/weft/audit/1',
  openToReaders: false,
  maxMessageBytes: MAX_PROOF_BYTES + 64,
  maxBulkBytes: 0,
  streamsPerAccount: 128
}

export const auditRequest = shareRequest.extend({ challenge: challengeSchema })
export type AuditRequest = z.infer<typeof auditRequest>

/** A proof, or why there is none. */
export const auditAnswer = z.union([bytesUpTo(MAX_PROOF_BYTES), z.enum(['lost', 'stale'])])
export type AuditAnswer = z.infer<typeof auditAnswer>
