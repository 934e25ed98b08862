// What the operations on vaults answer. The command line imports only types from here.
import { isAbsolute } from 'node:path'
import { z } from 'zod'
import { CODE_NAMES } from '../../protocols/coding/code.ts'
import { count, flag, reference, safety, text, texts, worstVersion } from './results.ts'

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
  linked: flag,
  /** Milliseconds between this peer's scheduled backups. */
  every: count.nullable()
})

export type VersionInfo = z.infer<typeof versionInfo>
export const versionInfo = z.object({ id: text, at: count, size: count, files: count, ...safety.shape })

export type Change = z.infer<typeof change>
export const change = z.object({ path: text, change: z.enum(['added', 'removed', 'modified']) })

export type KeepRules = z.infer<typeof keepRules>
export const keepRules = z
  .object({
    keepLast: count,
    keepDaily: count,
    keepWeekly: count,
    keepMonthly: count,
    keepYearly: count,
    /** Milliseconds before the newest version. */
    keepWithin: count,
    /** Where days, weeks, months and years begin. */
    timeZone: text
  })
  .partial()

const swept = z.object({
  freedBytes: count,
  /** What is freed once the peers in `waitingFor` have been heard. */
  waitingBytes: count,
  waitingFor: texts,
  warnings: texts
})

export type PruneResult = z.infer<typeof pruneResult>
export const pruneResult = swept.extend({
  removed: texts,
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
  path: text,
  every: count,
  keep: keepRules.omit({ timeZone: true }),
  timeZone: text.optional()
})

/** For people outside the swarm. Present if the gateway has a public address. */
const publicUrl = text.optional()

export type LinkResult = z.infer<typeof linkResult>
export const linkResult = z.object({ link: text.nullable(), url: publicUrl, warnings: texts })

export type ShareResult = z.infer<typeof shareResult>
export const shareResult = z.object({ id: text, url: publicUrl, warnings: texts })
