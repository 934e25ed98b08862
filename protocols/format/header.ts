import { isDeepStrictEqual } from 'node:util'
import { z } from 'zod'
import { MAX_SLOTS } from '../coding/code.ts'
import type { Random } from '../coding/random.ts'
import { fromHex, sameBytes } from './bytes.ts'
import { bytesOf, bytesUpTo, count, fromCbor, hex32, malformed, toCbor, version1 } from './cbor.ts'
import { CID_BYTES, type ContentId } from './content-id.ts'
import { deriveKey, type MemberKeys } from './keys.ts'
import { Layout, shapeSchema, type Shape } from './layout.ts'
import { digestBytesFor, HASH_BYTES } from './object-index.ts'
import { MAX_SEALED_ROOT_BYTES, openRoot, type Root } from './root.ts'
import { seal, unseal } from './seal.ts'
import { machineFormat, type Warrant } from './warrant.ts'
import { anyVaultNote, type AnyVaultNote } from './vault-note.ts'

/** Holders file an object under both: anyone who knows a published ID can use its locator. */
export interface ObjectKey {
  locator: string
  owner: string
}

export const objectKeySchema = z.object({ locator: hex32, owner: hex32 })

export function objectName({ locator, owner }: ObjectKey): string {
  return `${locator}-${owner}`
}

/** What holders may know of an object. Signed by the owner, and never changed. */
export interface Header extends ObjectKey {
  v: 1
  shape: Shape
  /** Slots per member, in slot order. */
  allocation: number[]
  /** Signs the first records, and is then forgotten, so that not even their writer can sign others. Formats 1 and 2 have none. */
  once?: string
  /** Sealed under a key from the content ID. */
  root: Uint8Array
  /** Sealed to the owner. */
  note: Uint8Array
  /** Commits to the tag key, so that an owner cannot make a keeper's audits fail by changing it. */
  tagCheck: Uint8Array
  /** Its writer may drop it without the bin: a journal, or a page of a history. */
  scrap?: true
  by?: Warrant
}

export const headerFormat = machineFormat<Header>(
  'header',
  objectKeySchema.extend({
    v: version1,
    shape: shapeSchema,
    allocation: z.array(z.int().min(1).max(MAX_SLOTS)).max(MAX_SLOTS),
    once: hex32.optional(),
    root: bytesUpTo(MAX_SEALED_ROOT_BYTES),
    note: bytesUpTo(2048),
    tagCheck: bytesOf(32),
    scrap: z.literal(true).optional()
  }),
  MAX_SEALED_ROOT_BYTES + 4096
)

/** For each slot, its group: the slots of one group may share a member, and no others may. */
export function slotGroupsOf(allocation: readonly number[]): number[] {
  return allocation.flatMap((slots, group) => new Array<number>(slots).fill(group))
}

export function tagCheckOf(tagKey: Uint8Array): Uint8Array {
  return deriveKey(tagKey, 'tag-check')
}

/** The root under this header, if it is the one that `id` names and it agrees with the header. */
export function rootUnder(header: Header, id: ContentId): Root | undefined {
  const root = openRoot(id, header.root)
  if (root?.owner !== header.owner || !isDeepStrictEqual(root.shape, header.shape)) return undefined
  return checkedRoot(root)
}

/** A hash vouches for a root's bytes, not for their sense. */
export function checkedRoot(root: Root): Root {
  const { indexSegments, code } = new Layout(root.shape)
  if (
    root.indexDigests.length !== indexSegments ||
    root.indexDigests.some(({ length }) => length !== HASH_BYTES && length !== digestBytesFor(code))
  )
    throw malformed('root')
  return root
}

/** What an owner needs to take an object back into its catalogue from the header alone. */
export interface OwnerNote {
  id: ContentId
  /** With an era's secret, or in formats 1 and 2 the recovery key, gives the tag key. */
  nonce: Uint8Array
  storedAt: number
  name?: Uint8Array
  /** Recognises a repeated `put`. */
  digest?: string
  /** The owner asked for this code, so the object is never widened. */
  chosen?: true
  /** A catalogue of format 1 lacks this in its notes, so only the one in the header counts. */
  vault?: AnyVaultNote
}

export const noteSchema: z.ZodType<OwnerNote> = z.object({
  id: bytesOf(CID_BYTES),
  nonce: bytesOf(16),
  storedAt: count,
  name: bytesUpTo(255).optional(),
  digest: hex32.optional(),
  chosen: z.literal(true).optional(),
  vault: anyVaultNote.optional()
})

/** Every note is padded to this length, which hides the length of the name. */
const NOTE_BYTES = 448

export function sealNote(note: OwnerNote, keys: MemberKeys, locator: string, random: Random): Uint8Array {
  const cbor = toCbor(noteSchema, note)
  const padded = Buffer.alloc(NOTE_BYTES)
  padded.writeUInt16BE(cbor.length)
  padded.set(cbor, 2)
  return seal(keys.noteKey, padded, fromHex(locator), random)
}

/** Undefined for nonsense too, which a stolen machine can seal. */
export function openNote(header: Header, keys: MemberKeys): OwnerNote | undefined {
  for (const key of keys.noteKeys) {
    const padded = unseal(key, header.note, fromHex(header.locator))
    if (padded === undefined) continue
    try {
      const note = fromCbor(noteSchema, padded.subarray(2, 2 + ((padded[0] << 8) | padded[1])), "owner's note")
      return header.by === undefined || tagKeyOf(header, note, keys) !== undefined ? note : undefined
    } catch {
      return undefined
    }
  }
  return undefined
}

/** Undefined if it is of format 1 or 2 and not in this machine's keyring. */
export function tagKeyOf(header: Header, note: OwnerNote, keys: MemberKeys): Uint8Array | undefined {
  return keys.tagKeys(note.nonce).find(key => sameBytes(tagCheckOf(key), header.tagCheck))
}
