import { statSync } from 'node:fs'
import { lchown } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { systemCode, WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { ignore } from '../base/environment.ts'
import type { Disk } from './disk.ts'
import { OWNER_REMEDY } from './surroundings.ts'

/** Where everything lies in a peer's folder. */
export interface RepoPaths {
  root: string
  config: string
  recoveryKey: string
  /** Written last, so its presence means that the repo is complete. */
  identity: string
  /** Present once the recovery key has been exported. */
  keyExported: string
  ports: string
  /** Present while a peer runs. */
  running: string
  lock: string
  database: string
  /** What only this machine knows. */
  state: string
  shares: string
  /** What makes backups quick. It can be deleted whenever no peer is running. */
  vaultCache: string
  /** The disk that they are on, unless it is the system's. */
  disk?: Disk
}

export function repoPaths(folder: string, disk?: Disk): RepoPaths {
  // An unset variable in a script must not turn the working folder into a repo.
  if (folder === '') throw new WeftError('usage', 'The repo\'s path is empty. For the working folder, give ".".')
  const root = resolve(folder)
  return {
    root,
    config: join(root, 'config.json'),
    recoveryKey: join(root, 'recovery.key'),
    identity: join(root, 'identity'),
    keyExported: join(root, 'key-exported'),
    ports: join(root, 'ports.json'),
    running: join(root, 'running.json'),
    lock: join(root, 'lock'),
    database: join(root, 'db'),
    state: join(root, 'machine-state'),
    shares: join(root, 'shares'),
    vaultCache: join(root, 'vault-cache'),
    disk
  }
}

/** The files and folders within a repo. */
export function partsOf({ root: _root, disk: _disk, ...parts }: RepoPaths): string[] {
  return Object.values(parts)
}

export function noRepo(paths: RepoPaths, cause: unknown): WeftError {
  if (systemCode(cause) === 'EACCES') {
    return new WeftError('unreadable', `Cannot enter ${quoted(paths.root)}: permission denied.\n${OWNER_REMEDY}`, {
      cause
    })
  }
  return new WeftError(
    'no-repo',
    `There is no peer in ${quoted(paths.root)}.\n` +
      'Run `weft join INVITE` or `weft swarm create NAME` first, or pick another repo with --repo.'
  )
}

export function requireRepo(paths: RepoPaths): void {
  try {
    statSync(paths.identity)
  } catch (cause) {
    throw noRepo(paths, cause)
  }
}

/** Whose repo it is, if root is at work in another user's. */
export function foreignOwner(paths: RepoPaths): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined
  const identity = statSync(paths.identity, { throwIfNoEntry: false })
  return identity?.uid === 0 ? undefined : identity
}

/** After a command under `sudo`, the repo's owner must still be able to open these. */
export async function giveToOwner(paths: RepoPaths, ...files: string[]): Promise<void> {
  const owner = foreignOwner(paths)
  if (owner !== undefined) for (const file of files) await lchown(file, owner.uid, owner.gid).catch(ignore)
}
