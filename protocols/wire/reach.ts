import { z } from 'zod'
import type { Protocol } from './protocol.ts'

/**
 * Asks a peer to dial the caller back. It tries the caller's own addresses, and the given ports at the address that
 * it sees the caller come from, so it cannot be sent anywhere that it would not dial anyway.
 */
export const REACH: Protocol = {
  id: '/weft/reach/1',
  openToReaders: false,
  maxMessageBytes: 1024,
  maxBulkBytes: 0,
  streamsPerAccount: 4
}

export const reachRequest = z.object({ ports: z.array(z.int().min(1).max(65535)).max(4) })

export const reachAnswer = z.object({
  reached: z.boolean(),
  /** Where the caller's connection comes from. */
  seenAs: z.union([z.ipv4(), z.ipv6()]).optional(),
  /** The port that answered there, if that is how the caller was reached. */
  port: z.int().min(1).max(65535).optional()
})

export type ReachAnswer = z.infer<typeof reachAnswer>
