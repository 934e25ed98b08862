// The hidden folder in which a download is put together. Its name says which process made it, so that a
// later restore can tell what a killed one left from the work of one that is still running.
import { createHash, randomBytes } from 'node:crypto'
import { mkdir, readlink, rename, rm, utimes } from 'node:fs/promises'
import { hostname } from 'node:os'
import { systemCode } from '../../protocols/errors.ts'
import { ignore } from '../base/environment.ts'
import { look, namesIn } from './look.ts'
import { locationOf, systemPath } from './system-path.ts'

/** The first release's names have only the random part. */
const STAGING_NAME = /^\.weft-(?:(?<machine>[0-9a-f]{8})-(?<pid>\d{1,10})-)?[0-9a-f]{8}\.partial$/
const CONTENT_NAME = 'content'
/** A process on another machine cannot be asked whether it lives, so each keeps its folder's time fresh. */
const TOUCH_EVERY_MS = 60_000
const ABANDONED_AFTER_MS = 60 * 60_000

export function isStagingName(name: string): boolean {
  return STAGING_NAME.test(name)
}

/** Equal for processes that see the same process IDs, which containers on one host do not. */
async function machineTag(): Promise<string> {
  const namespace = await readlink('/proc/self/ns/pid').catch(() => '')
  return createHash('sha256').update(`${hostname()} ${namespace}`).digest('hex').slice(0, 8)
}

function newName(machine: string): string {
  return `.weft-${machine}-${process.pid}-${randomBytes(4).toString('hex')}.partial`
}

function hasEnded(pid: number): boolean {
  try {
    // Signal 0 only asks whether the process exists.
    process.kill(pid, 0)
    return false
  } catch (error) {
    return systemCode(error) === 'ESRCH'
  }
}

async function isAbandoned(folder: string, name: string, machine: string): Promise<boolean> {
  const location = locationOf(folder, name)
  const stats = await look(location)
  if (stats?.isDirectory() !== true || (await namesIn(location)).some(each => each !== CONTENT_NAME)) return false
  const maker = STAGING_NAME.exec(name)?.groups
  if (maker?.machine === machine && hasEnded(Number(maker.pid))) return true
  return Date.now() - stats.mtimeMs > ABANDONED_AFTER_MS
}

async function removeIfAbandoned(folder: string, name: string, machine: string): Promise<void> {
  if (!(await isAbandoned(folder, name, machine))) return
  // Should its process wake up after all, it must find everything gone, and not go on with half a tree.
  const doomed = systemPath(locationOf(folder, newName(machine)))
  await rename(systemPath(locationOf(folder, name)), doomed)
  await rm(doomed, { recursive: true, force: true })
}

/** Removes what killed restores left in a folder, as far as this user may. */
export async function clearAbandoned(folder: string): Promise<void> {
  const names = await namesIn(folder).catch(() => [])
  for (const name of names.filter(isStagingName))
    await removeIfAbandoned(folder, name, await machineTag()).catch(ignore)
}

/** Gives `work` an unused path that only this user can reach, in `folder`, and removes what it leaves there. */
export async function withStaging<T>(folder: string, work: (staged: string) => Promise<T>): Promise<T> {
  const staging = locationOf(folder, newName(await machineTag()))
  await mkdir(systemPath(staging), 0o700)
  const touch = (): void => {
    utimes(systemPath(staging), new Date(), new Date()).catch(ignore)
  }
  const touching = setInterval(touch, TOUCH_EVERY_MS).unref()
  try {
    return await work(locationOf(staging, CONTENT_NAME))
  } finally {
    clearInterval(touching)
    await rm(systemPath(staging), { recursive: true, force: true })
  }
}
