import { mkdir, realpath, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { messageOf, systemCode, WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { giveToOwner, type RepoPaths } from './paths.ts'
import { originalPeer, readRunning, writeRunning, type Running } from './running.ts'

export interface RepoLock {
  /** The process that still runs the repo from which this one was copied, if that shows. */
  original?: number
  /** Tells other processes how to reach the peer that has the lock. */
  publish: (api: Pick<Running, 'api' | 'token'>) => Promise<void>
  release: () => Promise<void>
}

function inUse(paths: RepoPaths): WeftError {
  const pid = readRunning(paths)?.pid
  const who = pid === undefined ? '' : `, as process ${pid}`
  const remedy = 'Stop it first, or pick another repo with --repo.'
  return new WeftError('repo-locked', `A peer is already running on ${quoted(paths.root)}${who}.\n${remedy}`)
}

/** An empty LevelDB is a lock that the system releases when the process dies, however that happens. */
async function take(folder: string, paths: RepoPaths): Promise<ClassicLevel> {
  const level = new ClassicLevel(folder)
  try {
    await level.open()
  } catch (error) {
    const { cause } = error as Error
    if (/no locks available/i.test(messageOf(cause))) throw error
    if (systemCode(cause) === 'LEVEL_LOCKED') throw inUse(paths)
    await ClassicLevel.destroy(folder)
    await level.open()
  }
  return level
}

/**
 * POSIX drops a process's lock as soon as it closes the file anywhere, which a refused attempt does. So an attempt must
 * first pass a gate that has nothing to lose: LevelDB lists the paths that all threads of a process have open, and goes
 * on refusing them whatever has become of the system's lock.
 */
export async function lockRepo(paths: RepoPaths, transient: boolean): Promise<RepoLock> {
  await mkdir(paths.lock, { recursive: true, mode: 0o700 })
  const gateFolder = join(await realpath(paths.lock), 'gate')
  const gate = await take(gateFolder, paths)
  await giveToOwner(paths, gateFolder, join(gateFolder, 'LOCK'))
  const lock = await take(paths.lock, paths).catch(async (error: unknown) => {
    await gate.close()
    throw error
  })
  const original = originalPeer(paths)
  const publish: RepoLock['publish'] = async api => {
    await writeRunning(paths, { transient, ...api })
  }
  const release = async (): Promise<void> => {
    try {
      await rm(paths.running, { force: true })
    } finally {
      await lock.close()
      await gate.close()
    }
  }
  try {
    await publish({})
  } catch (error) {
    await release()
    throw error
  }
  return { original, publish, release }
}
