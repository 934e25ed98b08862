import { challengeSchema, MAX_PROOF_BYTES } from '../integrity/challenge.ts'
import type { Protocol } from './protocol.ts'
import { shareRequest } from './read.ts'

/**
 * One challenge to one share, answered with the proof in a bulk frame. From the owner or a keeper, it renews the lease.
 */
export const AUDIT: Protocol = {
  id: '/weft/audit/1',
  openToReaders: false,
  maxMessageBytes: 1024,
  maxBulkBytes: MAX_PROOF_BYTES,
  streamsPerAccount: 128
}

export const auditRequest = shareRequest.extend({ challenge: challengeSchema })
