import { z } from 'zod'
import { MAX_PIECE_BYTES } from '../format/layout.ts'
import { orderFormat } from '../format/repair-order.ts'
import type { Protocol } from './protocol.ts'

/** A repair stream. The recipient presents the order, and the helper sends one bulk frame for each segment. */
export const HELP: Protocol = {
  id: '/weft/help/1',
  openToReaders: false,
  maxMessageBytes: 4200,
  maxBulkBytes: MAX_PIECE_BYTES,
  streamsPerAccount: 64
}

export const helpRequest = z.object({ order: orderFormat.schema })

/** An order outlives any difference between two peers' clocks. */
export const ORDER_LIFETIME_MS = 4 * 86_400_000
