import type { BackupResult } from '../../node/contract/vault-results.ts'
import { quoted } from '../../protocols/format/names.ts'

export const STALE_ADVICE = 'If something stale is gone for good, back up once with --drop-stale and its path.'

/** A line for each entry that a backup could not store as it is. */
export function omissionLines({ skipped, stale }: Pick<BackupResult, 'skipped' | 'stale'>): string[] {
  const kept = new Set(stale.map(({ path }) => path))
  return [
    ...skipped.filter(({ path }) => !kept.has(path)).map(({ path, reason }) => `${quoted(path)}: ${reason}.`),
    ...stale.map(({ path, reason }) => `${quoted(path)}: ${reason}. Its previous copy is kept, marked as stale.`)
  ]
}
