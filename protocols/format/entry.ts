import { z } from 'zod'
import { WeftError, type ErrorCode } from '../errors.ts'
import { bytesUpTo, count } from './cbor.ts'
import { nameFromBytes, nameToBytes, quoted } from './names.ts'

export const MAX_PATH_BYTES = 4096
export const MAX_NAME_BYTES = 255
export const MAX_ENTRIES = 2_000_000

/** A path in which `isPlainName` would refuse a name. */
const HAS_ODD_NAME = /(?:^|\/)\.{0,2}(?:\/|$)|\0/
const SURROGATE = /[\ud800-\udfff]/

/** Stored as their positions. */
export const ENTRY_TYPES = ['file', 'folder', 'symlink'] as const
/** The only entry of an object that is a version of a vault. */
export const VERSION_TYPE = 3
export type EntryType = (typeof ENTRY_TYPES)[number]

/** Marks an entry of a version that the backup could not read, so that it is a previous copy. */
export interface Stale {
  reason: string
  /** The date of the version that the copy was made for. */
  at: number
}

/** A file, folder or link in an object. */
export interface Entry {
  /** Relative, with `/` between names. The object's top entry has the empty path. */
  path: string
  type: EntryType
  /** Permission bits. */
  mode: number
  /** Milliseconds since 1970, or null if the source had no such time. */
  mtimeMs: number | null
  /** Bytes of content; 0 unless it is a file. */
  size: number
  /** Where a symlink points. */
  target?: string
  stale?: Stale
}

export interface IndexEntry extends Entry {
  /** Where the content starts in the object's data. */
  offset: number
}

const stored = z.tuple([
  bytesUpTo(MAX_PATH_BYTES),
  count,
  count.max(0o7777),
  z.int().nullable(),
  count,
  count,
  bytesUpTo(MAX_PATH_BYTES),
  z.record(z.string(), z.unknown())
])

/** [path, type, mode, mtime, offset, size, link target, metadata] */
export const entrySchema: z.ZodType<IndexEntry> = z.codec(stored, z.custom<IndexEntry>(), {
  decode([path, type, mode, mtimeMs, offset, size, target]) {
    if (type >= ENTRY_TYPES.length)
      throw new WeftError(
        'newer-format',
        'This object has a kind of entry that only a newer Weft knows. Upgrade to read it.'
      )
    const entry = { path: nameFromBytes(path), type: ENTRY_TYPES[type], mode, mtimeMs, offset, size }
    return entry.type === 'symlink' ? { ...entry, target: nameFromBytes(target) } : entry
  },
  encode: ({ path, type, mode, mtimeMs, offset, size, target }): z.infer<typeof stored> => [
    nameToBytes(path),
    ENTRY_TYPES.indexOf(type),
    mode,
    mtimeMs,
    offset,
    size,
    nameToBytes(target ?? ''),
    {}
  ]
})

/** Whether this is one name that can only mean a child of the folder that it is created in. */
export function isPlainName(name: string): boolean {
  return name !== '' && name !== '.' && name !== '..' && !/[/\0]/.test(name)
}

/** By their bytes. Strings compare in the same way unless they have surrogates, and far more quickly. */
export function comparePaths(a: string, b: string): number {
  if (SURROGATE.test(a) || SURROGATE.test(b)) return Buffer.compare(nameToBytes(a), nameToBytes(b))
  return Number(a > b) - Number(a < b)
}

/** No UTF-16 unit stands for more than three bytes, so most paths need not be converted. */
export function isTooLong(path: string): boolean {
  return 3 * path.length > MAX_PATH_BYTES && nameToBytes(path).length > MAX_PATH_BYTES
}

export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('/')))
}

export function baseNameOf(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1)
}

/** Checks that entries, given in order, form a tree that stays beneath its first entry. */
export class TreeCheck {
  readonly #code: ErrorCode
  readonly #folders = new Set<string>()
  #previous?: string

  /** `code` tells a caller's mistake from a crafted index. */
  constructor(code: ErrorCode) {
    this.#code = code
  }

  add(entry: Omit<Entry, 'size'>): void {
    const problem = this.#problemWith(entry)
    if (problem !== undefined)
      throw new WeftError(this.#code, `The entry ${quoted(entry.path)} is refused: ${problem}.`)
    if (entry.type === 'folder') this.#folders.add(entry.path)
    this.#previous = entry.path
  }

  /** For a folder whose own entry is lost, and which therefore comes out of order. */
  assumeFolder(path: string): void {
    this.#folders.add(path)
  }

  #problemWith({ path, type, target = '' }: Omit<Entry, 'size'>): string | undefined {
    if (type === 'symlink' && (target === '' || target.includes('\0') || isTooLong(target)))
      return 'its link target is not a path'
    if (this.#previous === undefined)
      return path === '' ? undefined : 'the top entry, with an empty path, must come first'
    if (isTooLong(path)) return `its path is longer than ${MAX_PATH_BYTES} bytes`
    if (HAS_ODD_NAME.test(path)) return 'its path could lead out of the tree'
    if (comparePaths(path, this.#previous) <= 0) return 'it is repeated or out of order'
    return this.#folders.has(parentOf(path)) ? undefined : 'what it lies in is not a folder'
  }
}
