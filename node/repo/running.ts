import { readFileSync } from 'node:fs'
import type { RepoPaths } from './paths.ts'

/** How to reach the peer that runs on a repo. A peer that was killed leaves this behind, so it may be stale. */
export interface Running {
  pid: number
  /** Whether it was started for one command, and will soon be gone. */
  transient: boolean
  api?: string
  token?: string
}

export function readRunning (paths: RepoPaths): Running | undefined {
  try {
    const running = JSON.parse(readFileSync(paths.running, 'utf8')) as Running
    // Signal 0 only asks whether the process exists. Its port may belong to a stranger by now, who must not get the token.
    process.kill(running.pid, 0)
    return running
  } catch {
    return undefined
  }
}
