// What a test needs beyond Node: `describe('…', needs('bash'), () => …)`, and the same for `it`.
import { spawnSync } from 'node:child_process'
import { accessSync, constants, statSync } from 'node:fs'
import { delimiter, join } from 'node:path'

/** A program on the PATH, or anything else, with the name under which the report lists it. */
type Need = string | { name: string; met: boolean }

export const ROOT = { name: 'root', met: process.getuid?.() === 0 }
export const LINUX = { name: 'Linux', met: process.platform === 'linux' }

function isProgram(path: string) {
  try {
    accessSync(path, constants.X_OK)
    return statSync(path).isFile()
  } catch {
    return false
  }
}

export function findProgram(name: string) {
  return (process.env.PATH ?? '')
    .split(delimiter)
    .map(folder => join(folder, name))
    .find(isProgram)
}

/** Met if the command is there and exits 0. In a container, a program can be installed and yet not allowed to work. */
export function succeeds(name: string, [command, ...args]: string[]) {
  return { name, met: spawnSync(command, args, { stdio: 'ignore', timeout: 60_000 }).status === 0 }
}

/** Options that leave a test out where a need is not met, and have it listed at the end. CI leaves out nothing. */
export function needs(...all: Need[]) {
  const lacks = all
    .map(need => (typeof need === 'string' ? { name: need, met: findProgram(need) !== undefined } : need))
    .filter(need => !need.met)
    .map(need => need.name)
  if (lacks.length === 0) return {}
  const inCi = !['', '0', 'false'].includes(process.env.CI ?? '')
  if (inCi) throw new Error(`A test here needs ${lacks.join(' and ')}. With CI set, no test is left out.`)
  return { skip: true, meta: { lacks } }
}
