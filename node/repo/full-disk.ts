import { WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { ignore } from '../base/environment.ts'
import type { Disk } from './disk.ts'
import type { RepoPaths } from './paths.ts'

/** The database writes files of this size. */
const LEAST_FREE_BYTES = 1024 * 1024

export async function isFull(path: string, disk: Disk): Promise<boolean> {
  const room = await disk.statfs(path).catch(ignore)
  // Some file systems give no figures at all.
  return room !== undefined && room.blocks > 0 && room.bavail * room.frsize < LEAST_FREE_BYTES
}

/** Says so if the repo's disk is full. It needs neither a write nor the database, since both fail then. */
export async function fullDiskProblem({ root }: RepoPaths, disk: Disk): Promise<string | undefined> {
  if (!(await isFull(root, disk))) return undefined
  return `The disk that holds the repo ${quoted(root)} is full. Backups and restores can fail until you free some space.`
}

/** On a full disk nothing can be noted until the bin is emptied, and deleting must work there above all. */
export function unlessDiskFull(error: unknown): void {
  if (!(error instanceof WeftError && error.code === 'no-space')) throw error
}
