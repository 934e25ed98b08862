// What the owner's sealed note says of an object that is part of a vault. They are enough to build its history.
import { z } from 'zod'
import { CODE_NAMES, MAX_SLOTS } from '../coding/code.ts'
import { count, hexOf, peerIdText } from './cbor.ts'

export const MAX_VAULT_NAME_BYTES = 63

export const codeFlags = z
  .object({
    code: z.enum(CODE_NAMES),
    n: count,
    k: count,
    d: count,
    alpha: count,
    hashTable: z.boolean(),
    systematic: z.boolean(),
    liars: count,
    allocation: z.array(count).max(MAX_SLOTS)
  })
  .partial()
export type CodeFlags = z.infer<typeof codeFlags>

/** Every note of a vault has these, whatever its version. */
const noteWithId = z.looseObject({ id: hexOf(16) })
const common = z.object({ v: z.literal(1), id: hexOf(16) })

/** Format 2 has a vault's settings in an object. Of several, the one with the highest sequence counts. */
export type SettingsNote = z.infer<typeof settingsNote>
const settingsNote = common.extend({
  kind: z.literal('vault'),
  sequence: count,
  name: z.string(),
  writer: peerIdText,
  /** Stands for the path that is backed up into it. */
  source: hexOf(8).optional(),
  flags: codeFlags
})

/** The first 8 bytes of a version's locator. */
export const versionTag = hexOf(8)
export const MAX_PARENTS = 16

/**
 * Why the version before another is held, weightiest first. `loss`: most of it is gone. `partial`: unusually much
 * is. `rewritten`: much was replaced, which may yet turn out to be usual. `unmatched`: the next is of another
 * machine or folder, or could not be compared. `revived`: it was brought back from the bin.
 * `watched`: some is gone, and more may follow.
 */
export const HOLDS = ['loss', 'partial', 'rewritten', 'unmatched', 'revived', 'watched'] as const
export type Hold = (typeof HOLDS)[number]

export type VersionNote = z.infer<typeof versionNote>
export const versionNote = common.extend({
  kind: z.literal('version'),
  sequence: count,
  /** When its content was as it shows. */
  at: count,
  size: count,
  files: count,
  /** Equal for versions with the same content, wherever their chunks lie. */
  digest: hexOf(16),
  /** Present if it was folded from journals: when a fold last began an hour of overwriting or deleting, or 0. */
  droppedAt: count.optional(),
  /** Format 2 has none of the fields from here on. */
  parents: z.array(versionTag).max(MAX_PARENTS).optional(),
  /** What it says of its parents. */
  holds: z.enum(HOLDS).optional(),
  machine: peerIdText.optional(),
  /** Stands for the path that was backed up. */
  source: hexOf(8).optional(),
  /** Its machine's clock was in doubt, so `at` is a guess. */
  undated: z.literal(true).optional(),
  /** How many entries are earlier copies, the date of the oldest, and how many were left out with no copy. */
  stale: count.optional(),
  staleAt: count.optional(),
  leftOut: count.optional()
})

/** A writer draws a new stream each time it starts, and numbers its journals by the clock. */
export type JournalName = z.infer<typeof journalName>
export const journalName = z.object({ stream: hexOf(8), sequence: count })

/** `after` is the last journal that had taken effect when this one was written. */
const journalNote = common.extend({ kind: z.literal('journal'), ...journalName.shape, after: journalName.optional() })

/** `digest` is equal for shares of the same path with the same content. Only the owner can read it. */
const shareNote = common.extend({ kind: z.literal('share'), size: count, digest: hexOf(16).optional() })
const packNote = common.extend({ kind: z.literal('pack') })
const pageNote = common.extend({ kind: z.literal('history') })

export type VaultNote = z.infer<typeof vaultNote>
const vaultNote = z.discriminatedUnion('kind', [settingsNote, versionNote, shareNote, packNote, pageNote, journalNote])

/** A note of a later format keeps its vault's ID, so that this release leaves that vault's packs alone. */
export type AnyVaultNote = VaultNote | { kind: 'unknown'; id: string }

export const anyVaultNote: z.ZodType<AnyVaultNote> = z.union([
  vaultNote,
  z.codec(noteWithId, z.custom<{ kind: 'unknown'; id: string }>(), {
    decode: ({ id }) => ({ kind: 'unknown' as const, id }),
    encode: ({ id }) => ({ id })
  })
])
