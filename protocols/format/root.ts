import { z } from 'zod'
import { MAX_SOURCE_ROWS } from '../coding/code.ts'
import type { Random } from '../coding/random.ts'
import { sameBytes } from './bytes.ts'
import { bytesOf, bytesUpTo, count, fromCbor, hex32, toCbor, version1 } from './cbor.ts'
import { contentIdOf, rootKeyOf, type ContentId } from './content-id.ts'
import { MAX_INDEX_SEGMENTS, shapeSchema, type Shape } from './layout.ts'
import { seal, unseal } from './seal.ts'
import { ATTEMPT_TIERS, MAX_CARRIED_ROOT_BYTES, widerId } from './wider.ts'

/** The top of an object's hash tree. Its CID is the content ID. */
export interface Root {
  v: 1
  owner: string
  /** Encrypts the data and the index. */
  key: Uint8Array
  shape: Shape
  /** The hash of each index segment. The first may be followed by its hash table. */
  indexDigests: Uint8Array[]
  /** In a recoded copy: the root of the object whose source segments it carries. */
  carries?: Uint8Array
  /** In a recoded copy: higher than that of every copy that its writer knew. None counts as 0. */
  serial?: number
}

const MAX_DIGEST_BYTES = 32 + (MAX_SOURCE_ROWS * (MAX_SOURCE_ROWS + 1)) / 2

const rootSchema: z.ZodType<Root> = z.object({
  v: version1,
  owner: hex32,
  key: bytesOf(32),
  shape: shapeSchema,
  indexDigests: z.array(bytesUpTo(MAX_DIGEST_BYTES)).min(1).max(MAX_INDEX_SEGMENTS),
  carries: bytesUpTo(MAX_CARRIED_ROOT_BYTES).optional(),
  serial: count.optional()
})

export const MAX_SEALED_ROOT_BYTES = 1024 + MAX_DIGEST_BYTES + 34 * MAX_INDEX_SEGMENTS
const NO_CONTEXT = new Uint8Array(0)

/** Only a recoded copy is given its ID. Any other object's is the hash of its root. */
export function sealRoot(root: Root, random: Random, copyId?: ContentId): { id: ContentId; sealed: Uint8Array } {
  const bytes = toCbor(rootSchema, root)
  const id = copyId ?? contentIdOf(bytes)
  return { id, sealed: seal(rootKeyOf(id), bytes, NO_CONTEXT, random) }
}

/** The object that a root stands for: its own, or the one that it carries. */
export interface Original {
  id: ContentId
  root: Root
  bytes: Uint8Array
}

export function originalIn(bytes: Uint8Array): Original {
  return { id: contentIdOf(bytes), root: fromCbor(rootSchema, bytes, 'root'), bytes }
}

/** No hash vouches for a recoded copy's root, only the signature of the owner whom the carried root names. */
function isRecodedCopy(id: ContentId, { owner, carries, shape }: Root): boolean {
  if (carries === undefined) return false
  const first = originalIn(carries)
  const isItsId = (attempt: number): boolean => sameBytes(widerId(first.id, shape.code.n, attempt), id)
  return first.root.owner === owner && ATTEMPT_TIERS.flat().some(isItsId)
}

/** The root that `id` names, or nothing if `sealed` is anything else. */
export function openRoot(id: ContentId, sealed: Uint8Array): Root | undefined {
  const bytes = unseal(rootKeyOf(id), sealed, NO_CONTEXT)
  if (bytes === undefined) return undefined
  // A root that its own hash names carries nothing, whatever it says.
  if (sameBytes(contentIdOf(bytes), id)) return { ...fromCbor(rootSchema, bytes, 'root'), carries: undefined }
  try {
    return [fromCbor(rootSchema, bytes, 'root')].find(root => isRecodedCopy(id, root))
  } catch {
    return undefined
  }
}

/** `serial` is that of the copy which `id` names. */
export function openOriginal(id: ContentId, sealed: Uint8Array): (Original & { serial: number }) | undefined {
  const root = openRoot(id, sealed)
  const bytes = root && (root.carries ?? unseal(rootKeyOf(id), sealed, NO_CONTEXT))
  return bytes && { ...originalIn(bytes), serial: root.serial ?? 0 }
}
