import { z } from 'zod'
import { bytesOf, bytesUpTo, count, fromCbor, malformed, toCbor, version1 } from '../format/cbor.ts'
import { CID_BYTES, type ContentId } from '../format/content-id.ts'
import { encodeEntry, encodeTreePage, MAX_PACK_BYTES, MAX_PAGE_BYTES, parseEntry, parseTreePage } from './pages.ts'
import type { TreeEntry, TreePage } from './tree.ts'

export const MAX_PACKS = 80_000
export const MAX_VERSION_BYTES = 8 * 1024 * 1024

/** A pack, as a version knows it. */
export interface PackRow {
  id: ContentId
  size: number
  /** Reads are planned in stretches of this size. */
  segmentBytes: number
  /** The sealed bytes that this version refers to. A chunk counts once for each use. */
  usedBytes: number
}

/** One state of a vault, or a part of one that is shared. It names no other version. */
export interface Version {
  /** The entry with the empty path. */
  top: TreeEntry
  root: TreePage
  /** Its folders may be implicit, and its paths need not be those of files. */
  loose: boolean
  /** Every pack that the tree refers to, by its number. */
  packs: Map<number, PackRow>
  /** How far the vault's journals are in it. Only the owner can open this. */
  folded?: Uint8Array
}

const packRow = z.tuple([
  count,
  bytesOf(CID_BYTES),
  count.max(MAX_PACK_BYTES),
  z
    .int()
    .min(16_384)
    .max(2 ** 22),
  count
])
export const packTable: z.ZodType<Map<number, PackRow>> = z.codec(
  z
    .array(packRow)
    .max(MAX_PACKS)
    .refine(rows => new Set(rows.map(([number]) => number)).size === rows.length),
  z.custom<Map<number, PackRow>>(),
  {
    decode: rows =>
      new Map(
        rows.map(([number, id, size, segmentBytes, usedBytes]) => [number, { id, size, segmentBytes, usedBytes }])
      ),
    encode: packs =>
      [...packs].map(([number, row]): z.infer<typeof packRow> => [
        number,
        row.id,
        row.size,
        row.segmentBytes,
        row.usedBytes
      ])
  }
)

const stored = z.object({
  v: version1,
  top: z.custom<unknown>(),
  root: bytesUpTo(MAX_PAGE_BYTES),
  loose: z.boolean(),
  packs: packTable,
  folded: bytesUpTo(MAX_VERSION_BYTES).optional()
})

export function encodeVersion({ top, root, ...rest }: Version): Uint8Array {
  return toCbor(stored, { v: 1, top: encodeEntry(top), root: encodeTreePage(root), ...rest })
}

export function parseVersion(bytes: Uint8Array): Version {
  const { top, root, loose, packs, folded } = fromCbor(stored, bytes, 'version')
  const version = { top: parseEntry(top), root: parseTreePage(root), loose, packs, folded }
  if (version.top.path !== '') throw malformed('version')
  return version
}
