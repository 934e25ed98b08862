import { rm, writeFile } from 'node:fs/promises'
import { ClassicLevel } from 'classic-level'
import { systemCode, WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import type { RepoPaths } from './paths.ts'
import { readRunning, type Running } from './running.ts'

export interface RepoLock {
  /** Tells other processes who has the lock. */
  publish: (running: Running) => Promise<void>
  release: () => Promise<void>
}

/** An empty LevelDB is the lock: the system releases it when the process dies, however that happens. */
export async function lockRepo (paths: RepoPaths): Promise<RepoLock> {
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
  const publish = async (running: Running): Promise<void> => { await writeFile(paths.running, JSON.stringify(running), { mode: 0o600 }) }
  const release = async (): Promise<void> => {
    await rm(paths.running, { force: true })
    await level.close()
  }
  try {
    await publish({ pid: process.pid })
  } catch (error) {
    await release()
    throw error
  }
  return { publish, release }
}
