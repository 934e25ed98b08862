import { z } from 'zod'
import { MAX_SOURCE_ROWS } from '../coding/code.ts'
import type { Random } from '../coding/random.ts'
import { sameBytes } from './bytes.ts'
import { bytesOf, bytesUpTo, fromCbor, hex32, toCbor, version1 } from './cbor.ts'
import { contentIdOf, rootKeyOf, type ContentId } from './content-id.ts'
import { MAX_INDEX_SEGMENTS, shapeSchema, type Shape } from './layout.ts'
import { seal, unseal } from './seal.ts'

/** The top of an object's hash tree. Its CID is the content ID. */
export interface Root {
  v: 1
  owner: string
  /** Encrypts the data and the index. */
  key: Uint8Array
  shape: Shape
  /** The hash of each index segment. The first may be followed by its hash table. */
  indexDigests: Uint8Array[]
}

const MAX_DIGEST_BYTES = 32 + (MAX_SOURCE_ROWS * (MAX_SOURCE_ROWS + 1)) / 2

const rootSchema: z.ZodType<Root> = z.object({
  v: version1,
  owner: hex32,
  key: bytesOf(32),
  shape: shapeSchema,
  indexDigests: z.array(bytesUpTo(MAX_DIGEST_BYTES)).min(1).max(MAX_INDEX_SEGMENTS)
})

export const MAX_SEALED_ROOT_BYTES = 1024 + MAX_DIGEST_BYTES + 34 * MAX_INDEX_SEGMENTS
const NO_CONTEXT = new Uint8Array(0)

export function sealRoot(root: Root, random: Random): { id: ContentId; sealed: Uint8Array } {
  const bytes = toCbor(rootSchema, root)
  const id = contentIdOf(bytes)
  return { id, sealed: seal(rootKeyOf(id), bytes, NO_CONTEXT, random) }
}

/** The root that `id` names, or nothing if `sealed` is anything else. */
export function openRoot(id: ContentId, sealed: Uint8Array): Root | undefined {
  const bytes = unseal(rootKeyOf(id), sealed, NO_CONTEXT)
  return bytes !== undefined && sameBytes(contentIdOf(bytes), id) ? fromCbor(rootSchema, bytes, 'root') : undefined
}
