import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { expect } from 'vitest'
import { adopt } from '../support/processes.ts'

/** Expects each to pass. Returns their digests, by seed. */
export async function live(seeds, ...flags) {
  const running = promisify(execFile)(process.execPath, [
    `${import.meta.dirname}/run.js`,
    '--jobs',
    '1',
    '--seeds',
    seeds,
    ...flags
  ])
  adopt(running.child)
  const { stdout } = await running.catch(failure => failure)
  expect(stdout).toMatch(/^[1-9]\d* passed, 0 failed$/m)
  return Object.fromEntries([...stdout.matchAll(/^seed (\w+) +(\w+)/gm)].map(([, seed, digest]) => [seed, digest]))
}
