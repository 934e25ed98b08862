import { statSync } from 'node:fs'
import { quoted } from '../../protocols/format/names.ts'
import { isBlank, readSettings, sizeWarnings, unitWarnings } from './config.ts'
import type { RepoLock } from './lock.ts'
import { foreignOwner, type RepoPaths } from './paths.ts'

const READABLE_BY_ALL = 0o004

function exposedKey(paths: RepoPaths): string | undefined {
  // Windows guards files by access lists, and reports modes that mean nothing.
  if (process.platform === 'win32') return undefined
  const mode = statSync(paths.recoveryKey, { throwIfNoEntry: false })?.mode ?? 0
  if ((mode & READABLE_BY_ALL) === 0) return undefined
  return (
    `The recovery key ${quoted(paths.recoveryKey)} is readable by every user (mode ${(mode & 0o777).toString(8)}). ` +
    'Run `chmod -R go=` on the repo. If its disk keeps no modes, as FAT and exFAT do not, mount it with umask=077 ' +
    'or move the repo.'
  )
}

function runByRoot(paths: RepoPaths): string | undefined {
  const owner = foreignOwner(paths)
  if (owner === undefined) return undefined
  return (
    `The repo belongs to user ${owner.uid}, who may be unable to read what a peer writes there as root. ` +
    `Use \`sudo -u '#${owner.uid}'\`, and \`chown -R ${owner.uid}\` the repo.`
  )
}

function copied({ original }: RepoLock): string | undefined {
  if (original === undefined) return undefined
  return (
    `This repo seems to be a copy of the one that process ${original} is running, so two peers have one identity. ` +
    'Run only one of them. For a second peer, use `weft join --recover SHEET`.'
  )
}

/** A repo is made with its settings file, so one that is blank has lost what it said. */
async function lostSettings(paths: RepoPaths): Promise<string | undefined> {
  if (!(await isBlank(paths))) return undefined
  return (
    `${quoted(paths.config)} is empty or missing, so all settings have their defaults, and the peer listens on ` +
    'every interface. Set them again with `weft config set`, or write {} there to accept the defaults.'
  )
}

export async function settingsWarnings(paths: RepoPaths): Promise<string[]> {
  return [await lostSettings(paths), ...sizeWarnings(await readSettings(paths)), ...(await unitWarnings(paths))].filter(
    each => each !== undefined
  )
}

/** What a peer can run with, but its operator is unlikely to want. None of it makes the peer unhealthy. */
export async function repoWarnings(paths: RepoPaths, lock: RepoLock): Promise<string[]> {
  const aboutFolder = [copied(lock), exposedKey(paths), runByRoot(paths)].filter(each => each !== undefined)
  return [...aboutFolder, ...(await settingsWarnings(paths))]
}
