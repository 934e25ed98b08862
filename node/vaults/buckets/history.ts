import type { VersionNote } from '../../../protocols/format/vault-note.ts'

/** Someone may still be reading these. */
const RECENT_VERSIONS = 5

/**
 * Which of a vault's versions, oldest first, have had their time. Those that a backup made never have. Of the folded ones,
 * the last few stay for `keepMs`, and so does each that stood just before an hour of overwriting and deleting began.
 */
export function expiredAmong<Note extends Pick<VersionNote, 'at' | 'droppedAt'>>(
  versions: readonly Note[],
  keepMs: number,
  now: number
): Note[] {
  return versions.slice(0, -1).filter(({ droppedAt }, i) => {
    const next = versions[i + 1]
    if (droppedAt === undefined) return false
    // A backup that took its place may have dropped anything.
    if (next.droppedAt !== droppedAt) return now - (next.droppedAt || next.at) >= keepMs
    return i < versions.length - RECENT_VERSIONS || now - next.at >= keepMs
  })
}
