// What the operations on the bin answer. The command line imports only types from here.
import { z } from 'zod'
import { count, text, texts } from './results.ts'

export type BinItem = z.infer<typeof binItem>
export const binItem = z.object({
  /** A vault goes by the ID of its newest version. */
  id: text,
  /** A version has its vault's. Null for an object with secrecy. */
  name: text.nullable(),
  kind: z.enum(['object', 'version', 'share', 'vault']),
  /** The name of the machine that removed it. Null if no holder knows. */
  by: text.nullable(),
  removedAt: count,
  /** It can be had back until then. */
  until: count,
  /** For a version or a vault: when its content was as it shows. */
  versionAt: count.optional()
})

export type BinListing = z.infer<typeof binListing>
export const binListing = z.object({
  items: z.array(binItem),
  /** All that my bin takes on the holders that answered, with what no item shows. */
  bytes: count,
  warnings: texts
})

export type BinUndoing = z.infer<typeof binUndoing>
export const binUndoing = z.object({
  /** IDs. Each version of a vault is among them. */
  restored: texts,
  /** Those of which too few holders answered. They come back by themselves once enough have. */
  waiting: texts,
  /** The ended shares that were left in the bin, since they were not named. */
  leftShares: texts,
  warnings: texts
})

export type BinEmptying = z.infer<typeof binEmptying>
export const binEmptying = z.object({ freedBytes: count, warnings: texts })
