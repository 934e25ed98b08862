import { z } from 'zod'
import { count, hexOf } from '../format/cbor.ts'
import { headFormat } from '../vault/head.ts'
import type { Protocol } from './protocol.ts'

export const HEADS_PER_MEMBER = 2048
export const HEADS_PER_MESSAGE = 64

/** Brings two peers level on the heads of the dialler's member, and compares their clocks. */
export const HEADS: Protocol = {
  id: '/weft/heads/1',
  openToReaders: false,
  maxMessageBytes: 640 * 1024,
  maxBulkBytes: 0,
  streamsPerAccount: 64
}

const tags = z.array(hexOf(8)).max(HEADS_PER_MEMBER)
const heads = z.array(headFormat.schema).max(HEADS_PER_MESSAGE)

/** `known` has the tags of all the dialler's heads, or of one vault's if that is named. */
export const headsRequest = z.object({ vault: hexOf(16).optional(), known: tags, heads })
/** `heads` are not among those known, and `lacking` are the tags of those known that the listener does not have. */
export const headsAnswer = z.object({ now: count, heads, lacking: tags })
