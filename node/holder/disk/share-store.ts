import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import type { Layout } from '../../../protocols/format/layout.ts'
import type { Manifest } from '../../../protocols/format/manifest.ts'
import type { Signed } from '../../../protocols/format/signed.ts'
import type { SlotRecord } from '../../../protocols/format/slot-record.ts'
import type { ChallengedBlocks } from '../../../protocols/integrity/challenge.ts'
import type { TaggedBlock } from '../../../protocols/integrity/tags.ts'

/** Disks hand out room in blocks, most often of this size. */
export const DISK_BLOCK_BYTES = 4096

/** What a file of this length counts for against the capacity and its owner's quota. */
export function roomFor(bytes: number): number {
  return Math.ceil(bytes / DISK_BLOCK_BYTES) * DISK_BLOCK_BYTES
}

/** All that is known of a share without opening it. */
export interface ShareInfo extends ObjectKey {
  slot: number
  /** The share ID. */
  share: string
  /** The length of its file. */
  bytes: number
  /** Some of it failed its checksum or could not be read. The rest is still served to readers. */
  damaged: boolean
}

/** Why a share is in the bin, and since when. */
export interface Binning {
  /** Its slot was rebuilt elsewhere. Otherwise its object was deleted, or its owner revoked. */
  replaced: boolean
  /** Absent until the clock can be trusted. */
  binnedAt?: number
}

export type BinnedShare = ShareInfo & Binning

export function isBinned(info: ShareInfo): info is BinnedShare {
  return 'replaced' in info
}

export function roomOf(shares: readonly ShareInfo[]): number {
  return shares.reduce((sum, { bytes }) => sum + roomFor(bytes), 0)
}

export function objectsAmong(shares: readonly ShareInfo[]): ObjectKey[] {
  return [...new Map(shares.map(({ locator, owner }) => [objectName({ locator, owner }), { locator, owner }])).values()]
}

/** The room that shares and manifest files take. Each figure is a part of the one before. */
export interface Usage {
  readonly bytes: number
  readonly binnedBytes: number
  readonly replacedBytes: number
}

/** An open share. Whatever fails its checksum is returned as nothing, so a bad disk is a loss and never a lie. */
export interface Share {
  readonly layout: Layout
  /** `fragments` is ascending and within the share. */
  readFragments: (segment: number, fragments: readonly number[]) => Promise<Uint8Array[] | undefined>
  readBlocks: (pick: ChallengedBlocks) => Promise<TaggedBlock[] | undefined>
  close: () => Promise<void>
}

/** A share on its way in, under a temporary name. Always discard it in the end; that is harmless after a commit. */
export interface Upload {
  readonly bytes: number
  /** One segment's α fragments. */
  append: (piece: Uint8Array) => Promise<void>
  /** Reads back what has been appended, which must be all of `layout`. */
  view: (layout: Layout) => Share
  /** When this resolves, the share is on the disk under its own name. */
  commit: (manifest: Manifest, slot: number) => Promise<ShareInfo>
  discard: () => Promise<void>
}

/** Shares and their manifests, kept with no judgement of who may store or read them. */
export interface ShareStore {
  /** Why the shares cannot be reached just now, if they cannot. That is not the same as having lost them. */
  problem: () => Promise<string | undefined>
  /** What the operator should know about the disk, although the shares can be reached. */
  warnings: () => string[]
  /** Those of the warnings that tell of a failure, and not of what this kind of disk can never do. */
  faults: () => string[]
  /** This and `under` leave out the bin. */
  all: () => ShareInfo[]
  under: (locator: string) => ShareInfo[]
  binned: () => BinnedShare[]
  binnedOf: (key: ObjectKey) => BinnedShare[]
  /** The members who have anything here. */
  owners: () => string[]
  usage: (owner?: string) => Usage
  /** The room that shares and manifest files take, those in the bin too. */
  usedBytes: (owner?: string) => number
  /** The length of an object's manifest file, or 0 if it has none. */
  manifestFileBytes: (key: ObjectKey) => number
  diskFreeBytes: () => Promise<number>
  /** Infinite, unless the file system is known to have a limit. */
  largestShareBytes: () => number
  begin: (alpha: number) => Promise<Upload>
  /** Nothing if the share is gone or its description is damaged. */
  open: (info: ShareInfo) => Promise<Share | undefined>
  /** Whether the share is still there, and not known to be damaged. */
  isWhole: (info: ShareInfo) => Promise<boolean>
  /** For a damaged share, all of which has just been read without fault. */
  markSound: (info: ShareInfo) => Promise<void>
  /**
   * Moves a share into the bin, or gives one that is there another date. This and `restore` are durable when they
   * resolve, and the object's manifest must not be read meanwhile.
   */
  bin: (info: ShareInfo, binning: Binning) => Promise<void>
  restore: (info: BinnedShare) => Promise<void>
  /** When this resolves, no power cut brings the share back. */
  remove: (info: ShareInfo) => Promise<void>
  /** The record under which a share was stored, even if its slot has a newer one. */
  readRecord: (info: ShareInfo) => Promise<Signed<SlotRecord> | undefined>
  /** All that was known here when the share was stored. */
  readCarried: (info: ShareInfo) => Promise<Manifest | undefined>
  /** Of an object that has shares here, in the bin or not. */
  readManifest: (key: ObjectKey) => Promise<Manifest | undefined>
  writeManifest: (manifest: Manifest) => Promise<void>
}
