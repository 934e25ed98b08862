import { z } from 'zod'
import { manifestBytes, MAX_MANIFEST_BYTES } from '../format/manifest.ts'
import type { Protocol } from './protocol.ts'

/** A word to an object's keeper. It is answered with an empty message once it is taken in. */
export const KEEP: Protocol = {
  id: '/weft/keep/1',
  openToReaders: false,
  maxMessageBytes: MAX_MANIFEST_BYTES + 256,
  maxBulkBytes: 0,
  streamsPerAccount: 32
}

/** Objects that a peer keeps for any one other member. */
export const MAX_KEPT_PER_OWNER = 50_000

/** Asks a keeper to bring its next pass forward. */
export const REVIEW_SOON = 'attend'

export const keepRequest = z.discriminatedUnion('kind', [
  // From the owner: a manifest whose grant names the keeper, or has ceased to.
  z.object({ kind: z.literal('grant'), manifest: manifestBytes }),
  // From a holder: please look at what you have with me.
  z.object({ kind: z.literal(REVIEW_SOON) })
])

export type KeepRequest = z.infer<typeof keepRequest>
