import { rm, writeFile } from 'node:fs/promises'
import { ClassicLevel } from 'classic-level'
import { systemCode, WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import type { RepoPaths } from './paths.ts'
import { readRunning, type Running } from './running.ts'

export interface RepoLock {
  /** Tells other processes how to reach the peer that has the lock. */
  publish: (api: Pick<Running, 'api' | 'token'>) => Promise<void>
  release: () => Promise<void>
}

/** An empty LevelDB is the lock: the system releases it when the process dies, however that happens. */
export async function lockRepo (paths: RepoPaths, transient: boolean): Promise<RepoLock> {
  const level = new ClassicLevel(paths.lock)
  try {
    await level.open()
  } catch (error) {
    if (systemCode((error as Error).cause) === 'LEVEL_LOCKED') {
      const pid = readRunning(paths)?.pid
      throw new WeftError('repo-locked', `A peer is already running on ${quoted(paths.root)}${pid === undefined ? '' : `, as process ${pid}`}.\nStop it first, or pick another repo with --repo.`)
    }
    await ClassicLevel.destroy(paths.lock)
    await level.open()
  }
  const publish = async (api: Pick<Running, 'api' | 'token'>): Promise<void> => {
    await writeFile(paths.running, JSON.stringify({ pid: process.pid, transient, ...api } satisfies Running), { mode: 0o600 })
  }
  const release = async (): Promise<void> => {
    await rm(paths.running, { force: true })
    await level.close()
  }
  try {
    await publish({})
  } catch (error) {
    await release()
    throw error
  }
  return { publish, release }
}
