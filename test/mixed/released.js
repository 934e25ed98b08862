import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'

const ROOT = new URL('../..', import.meta.url).pathname

/** The first release. Its peers stay in swarms for as long as their operators like. */
export const RELEASED = 'aaa50a5'

/** Builds a commit of this repository with its own lock file, once, and returns the path of its command. */
export function buildRelease(commit) {
  const folder = join(ROOT, '.releases', commit)
  if (!existsSync(folder)) {
    const partial = `${folder}.partial`
    rmSync(partial, { recursive: true, force: true })
    mkdirSync(partial, { recursive: true })
    const archive = execFileSync('git', ['archive', commit, ':!test', ':!docs'], { cwd: ROOT, maxBuffer: 2 ** 28 })
    execFileSync('tar', ['x'], { cwd: partial, input: archive })
    execFileSync(process.execPath, ['.scripts/build.js'], { cwd: partial, stdio: 'pipe' })
    renameSync(partial, folder)
  }
  return join(folder, 'dist/cli/main.js')
}
