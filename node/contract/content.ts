import type { CodeRequest } from '../../protocols/coding/codes.ts'
import type { Entry, EntryType, Stale } from '../../protocols/format/entry.ts'
import type { OnGap } from '../../protocols/format/gaps.ts'
import type { Attributes } from '../../protocols/vault/attributes.ts'

/** How far from 1970 a modification time may lie, either way. */
export const MAX_TIME_MS = 8e15

/** An entry on its way in or out. Its content can be read only until the next entry is asked for. */
export interface ContentEntry extends Omit<Entry, 'size'> {
  content?: AsyncIterable<Uint8Array>
  /** Only versions have these four. */
  uid?: number
  gid?: number
  /** Equal for the names of one file. */
  hardLink?: string
  /** Extended attributes and ACLs. With an ACL, the group's bits in `mode` are only a ceiling for its rules. */
  attributes?: Attributes
  /** A folder whose own entry lay in a gap. Its mode is not the stored one, and it may come out of order. */
  standIn?: true
}

/** A file or a tree to store. */
export interface Source {
  name: string
  /** Bytes of content in all, if known. It lets `put` find out first whether there is room. */
  size?: number
  /** Whether `entries` may be called twice. A repeated `put` then sends nothing to the swarm. */
  repeatable?: boolean
  /** The top entry first, with the empty path; then the rest, sorted by the bytes of their paths. */
  entries: () => AsyncIterable<ContentEntry>
  /** What the user should know of the content, such as what was left out. `put` adds it to its result's warnings. */
  warnings?: () => string[]
}

export interface Cancellable {
  signal?: AbortSignal
}

export interface Progress {
  bytes: number
  totalBytes?: number
  /** A backup is waiting for the network. */
  waiting?: boolean
}

export interface Transfer extends Cancellable {
  onProgress?: (progress: Progress) => void
}

export interface PutOptions extends CodeRequest, Transfer {
  /** The name to store under. */
  name?: string
  /** Slots for each member, in place of one each. */
  allocation?: number[]
}

export interface PutResult {
  id: string
  size: number
  /** On all the holders together. */
  storedBytes: number
  code: { name: string; n: number; k: number; d: number }
  /** Peer IDs, by slot. */
  holders: string[]
  /** How many members can be lost, whichever they are. */
  survives: number
  /** Whether the object was stored already. */
  repeated: boolean
  /** A hint, which can be wrong, that this peer has stored something under this name before. */
  hasNamesake?: true
  warnings: string[]
}

/** Both ends are included. With no `start`, the last `end` bytes, as in HTTP. */
export interface ByteRange {
  start?: number
  end?: number
}

export interface GetOptions extends Transfer {
  range?: ByteRange
  /** Picks a version of one of my vaults: its ID, a date, a time, or an age such as `3d`. */
  at?: string
  /** For a version: every entry comes, but the first bytes of content, over all files, do not. */
  skipBytes?: number
  /** Read and check every slot, so that every liar is found. It fetches all the shares. */
  checkAll?: boolean
  /** Read k + 2·tolerate slots from the start, so that this many liars cost no second round. */
  tolerate?: number
}

export type Method = 'none' | 'mind' | 'hash-table' | 'on-demand' | 'puncturing' | 'search'

/** What is known before the content is read. */
export interface DownloadInfo {
  id: string
  /** As its owner stored it, so not to be trusted as a path. */
  name: string
  type: EntryType
  /** Bytes that the download delivers. */
  size: number
  /** Bytes of the whole file or tree, whatever the range. */
  totalSize: number
  mtimeMs: number | null
  /** Present for a version, whose `entries` take `skipBytes`. */
  resumable?: true
  /** For a version: the path within it. */
  path?: string
  /** Through a link: when its owner last pointed it at a version. */
  publishedAt?: number
  /** For a version of one of my vaults: when its content was as it shows. */
  at?: number
  /** For a vault's newest version: why there may be a newer one. */
  warnings?: string[]
}

/** A previous copy of what a backup could not read. A folder stands for all that went stale with it. */
export interface StaleEntry extends Stale {
  /** Within the version. */
  path: string
}

/** How a read went. Final once the content has been read to its end. */
export interface ReadReport {
  fetchedBytes: number
  /** Peers that sent wrong bytes. The content is right all the same. */
  liars: string[]
  /** What found the liars. */
  method: Method
  /** Entries of a version whose paths fit no tree of folders, with the first few of those paths. */
  leftOut?: { count: number; paths: string[] }
  /** The first thousand. */
  stale: StaleEntry[]
}

export interface EntriesOptions extends Pick<GetOptions, 'skipBytes'> {
  /** If given, entries that cannot be listed are reported here, and the rest follow with no more bytes skipped. */
  onGap?: OnGap
}

/** Verified content. Read it once, in one of the three ways; iterating over it gives a file's bytes. */
export interface Download extends Readonly<DownloadInfo>, Readonly<ReadReport>, AsyncIterable<Uint8Array> {
  /** If the swarm cannot supply one file, its content fails, and the next entry can still be asked for. */
  entries: (options?: EntriesOptions) => AsyncIterable<ContentEntry>
  bytes: () => Promise<Uint8Array>
  /** Gives up a download that will not be read to its end. */
  close: () => void
}
