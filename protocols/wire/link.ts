import { z } from 'zod'
import { linkAddress, linkFormat } from '../vault/link.ts'
import type { Protocol } from './protocol.ts'

export const LINK: Protocol = {
  id: '/weft/link/1',
  openToReaders: true,
  maxMessageBytes: 1024,
  maxBulkBytes: 0,
  streamsPerAccount: 64
}

/** Each side tells the other the highest record that it has for one slot. */
export const linkRequest = linkAddress.extend({ record: linkFormat.schema.optional() })
export const linkAnswer = z.object({ record: linkFormat.schema.optional() })
