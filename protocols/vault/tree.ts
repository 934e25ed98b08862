// What a version's tree is made of.
import type { EntryType, Stale } from '../format/entry.ts'
import type { Attributes } from './attributes.ts'

/** Where a sealed chunk lies. */
export interface ChunkLocation {
  /** The number by which a version's table knows the pack. */
  pack: number
  offset: number
  length: number
}

export interface ChunkRef extends ChunkLocation {
  key: Uint8Array
}

/** A stretch of a file. With no `ref` it is zeros. */
export interface Span {
  size: number
  ref?: ChunkRef
  /** If present, the chunk is a page that lists spans of lesser height. */
  height?: number
}

/** The folders of a backup at which other disks were mounted. */
export interface Mounts {
  /** The tag of the path that was backed up, in hex. */
  source: string
  paths: string[]
}

export interface TreeEntry {
  /** Any bytes: whoever writes to a disk checks each path itself. */
  path: string
  type: EntryType
  mode: number
  mtimeMs: number | null
  spans: Span[]
  target?: string
  uid?: number
  gid?: number
  /** Equal for the names of one file. */
  hardLink?: number
  /** Absent if there are none. */
  attributes?: Attributes
  stale?: Stale
  /** Only on the top entry. Absent if the writer did not look for any. */
  mounts?: Mounts
  metadata?: Record<string, unknown>
}

/** A page beneath another. */
export interface Child {
  firstPath: string
  /** Of all the files beneath it. */
  size: number
  ref: ChunkRef
}

export type TreePage = { height: 0; entries: TreeEntry[] } | { height: number; children: Child[] }

export function sizeOf(parts: ReadonlyArray<{ size: number }>): number {
  return parts.reduce((sum, { size }) => sum + size, 0)
}

export function sizeOfPage(page: TreePage): number {
  return 'entries' in page ? page.entries.reduce((sum, entry) => sum + sizeOf(entry.spans), 0) : sizeOf(page.children)
}
