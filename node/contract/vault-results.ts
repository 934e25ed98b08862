// What the operations on vaults answer. The command line imports only types from here.
import { isAbsolute } from 'node:path'
import { z } from 'zod'
import { CODE_NAMES } from '../../protocols/coding/code.ts'
import { HOLDS } from '../../protocols/format/vault-note.ts'
import { keepRules } from '../../protocols/vault/keep-rules.ts'
import { count, flag, reference, safety, text, texts, worstVersion } from './results.ts'

export { keepRules, type KeepRules } from '../../protocols/vault/keep-rules.ts'

export const localPath = reference.refine(isAbsolute, 'it must be an absolute path')
export const codeName = z.enum(CODE_NAMES)

export type BackupResult = z.infer<typeof backupResult>
export const backupResult = z.object({
  /** Null only after a dry run that found changes. */
  id: text.nullable(),
  vault: text,
  changed: flag,
  size: count,
  files: count,
  /** How many members the version can lose. Null where `id` is. */
  survives: count.nullable(),
  /** False if it cannot be read just now, or not without this machine although other members may take shares. */
  restorable: flag,
  /** From local files. */
  readBytes: count,
  /** What this run added, on all the holders together. */
  storedBytes: count,
  /** Entries that were left out or are stale, or that changed while they were read. The first thousand. */
  skipped: z.array(z.object({ path: text, reason: text })),
  /** Those for which the version has a previous copy. A folder stands for what is in it. The first thousand. */
  stale: z.array(z.object({ path: text, reason: text })),
  warnings: texts
})

export type VaultInfo = z.infer<typeof vaultInfo>
export const vaultInfo = z.object({
  name: text,
  versions: count,
  /** Of the newest version. */
  size: count,
  storedBytes: count,
  /** Of the worst version that it keeps. */
  ...safety.shape,
  /** Absent if all is well. */
  worst: worstVersion.optional(),
  updatedAt: count,
  /** The peer that writes it. */
  writer: text.nullable(),
  /** The peer that made the newest version, and the path that it backs up. */
  machine: text,
  source: text.nullable(),
  /** When a backup last succeeded, changed or not, and when the next is due, on whichever machine. */
  checkedAt: count.nullable(),
  nextAt: count.nullable(),
  /** How many versions are held until they are released. */
  held: count,
  /** What is wrong with its backups, whatever their holders say. */
  problems: texts,
  linked: flag,
  /** Milliseconds between this peer's scheduled backups. */
  every: count.nullable()
})

export type HeldReason = z.infer<typeof heldReason>
const heldReason = z.enum(['diverged', ...HOLDS, 'safest'])

export type VersionInfo = z.infer<typeof versionInfo>
export const versionInfo = z.object({
  id: text,
  at: count,
  /** With a path, these are of that path alone. */
  size: count,
  files: count,
  /** How many entries are earlier copies. */
  stale: count,
  machine: text.nullable(),
  /** The IDs of those that are kept. */
  parents: texts,
  held: heldReason.nullable(),
  /** No peer that answered has it. */
  missing: z.literal(true).optional(),
  /** With a path: this is the first version without it. */
  removed: z.literal(true).optional(),
  ...safety.shape
})

export type VaultRelease = z.infer<typeof vaultRelease>
export const vaultRelease = z.object({
  released: texts,
  /** The doubts that it ended, in place of releasing anything. */
  accepted: z.array(z.enum(['clock', 'history'])),
  held: texts
})

export type Change = z.infer<typeof change>
export const change = z.object({ path: text, change: z.enum(['added', 'removed', 'modified']) })

const swept = z.object({
  /** What went to the bin. */
  freedBytes: count,
  /** What goes there once most members have been heard. `waitingFor` has the peers of those that have not. */
  waitingBytes: count,
  waitingFor: texts,
  warnings: texts
})

export type PruneResult = z.infer<typeof pruneResult>
export const pruneResult = swept.extend({
  removed: texts,
  held: texts,
  /** What only older versions and shares keep on the holders. */
  pinnedBytes: count,
  /** The newest version, if it was stored again in fewer packs. The next prune frees the old ones. */
  repacked: text.optional()
})

export type VaultRemoval = z.infer<typeof vaultRemoval>
export const vaultRemoval = swept.extend({ versions: count })

export type ScheduleResult = z.infer<typeof scheduleResult>
export const scheduleResult = z.object({
  vault: text,
  /** The peer that runs it. */
  machine: text,
  /** Empty if no folder is known. */
  path: text,
  exclude: texts,
  excludeFrom: texts,
  /** 0 if there is no schedule. */
  every: count,
  /** The time of day, as in `03:30`. */
  at: text.nullable(),
  keep: keepRules.omit({ timeZone: true }),
  timeZone: text.optional(),
  lastRunAt: count.nullable(),
  nextAt: count.nullable(),
  /** The IDs of the versions that the rules let go as things stand. */
  wouldRemove: texts
})

/** For people outside the swarm. Present if the gateway has a public address. */
const publicUrl = text.optional()

export type LinkResult = z.infer<typeof linkResult>
export const linkResult = z.object({ link: text.nullable(), url: publicUrl, warnings: texts })

export type ShareResult = z.infer<typeof shareResult>
export const shareResult = z.object({ id: text, url: publicUrl, warnings: texts })
