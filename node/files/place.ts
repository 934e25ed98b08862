import type { Stats } from 'node:fs'
import { link, lstat, rename, rm } from 'node:fs/promises'
import { WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { look, namesIn } from './look.ts'
import { unlock } from './modes.ts'
import { cannotWrite, exists, refusalOf } from './refusals.ts'
import { childPath, locationOf, systemPath } from './system-path.ts'
import type { Restoring } from './unpack.ts'

export interface Placing extends Restoring {
  force: boolean
  /** Whether the target is a folder already, which takes the entries of the staged one. */
  merging: boolean
}

type Relock = () => Promise<void>

/** The paths to move, merging folders. It fails if a file would replace a folder. */
async function movesWithin(placing: Placing, folder: string, relocks: Relock[]): Promise<string[]> {
  const moves = []
  for (const name of await namesIn(locationOf(placing.staged, folder))) {
    moves.push(await movesFor(placing, childPath(folder, name), relocks))
  }
  return moves.flat()
}

async function movesFor(placing: Placing, path: string, relocks: Relock[]): Promise<string[]> {
  const to = locationOf(placing.target, path)
  const there = await look(to)
  if (there === undefined) return [path]
  if (!placing.force) throw exists(to)
  if (!there.isDirectory()) return [path]
  if (!(await lstat(systemPath(locationOf(placing.staged, path)))).isDirectory()) {
    throw new WeftError('exists', `${quoted(to)} is a folder, and a file will not replace it. Move it away first.`)
  }
  relocks.push(await unlock(to))
  return await movesWithin(placing, path, relocks)
}

async function moveOver(from: string, to: string, moved: Stats): Promise<void> {
  if (moved.isDirectory() && (await look(to)) !== undefined) await rm(systemPath(to))
  await rename(systemPath(from), systemPath(to))
}

async function moveBeside(from: string, to: string, moved: Stats): Promise<void> {
  // A hard link fails if the name was taken meanwhile, where a rename would overwrite. Some disks have none,
  // and on macOS one made of a symlink leads to whatever that points at.
  if (
    moved.isFile() &&
    (await link(systemPath(from), systemPath(to)).then(
      () => true,
      () => false
    ))
  )
    return
  if ((await look(to)) !== undefined) throw exists(to)
  await rename(systemPath(from), systemPath(to))
}

/** Returns whether the entry is in place. */
async function move({ staged, target, force, onRefused }: Placing, path: string): Promise<boolean> {
  const [from, to] = [locationOf(staged, path), locationOf(target, path)]
  const moved = await lstat(systemPath(from))
  try {
    await (force ? moveOver : moveBeside)(from, to, moved)
    return true
  } catch (error) {
    // The entry could be made, so its type is not what is refused.
    const reason = await refusalOf(error, 'file', to)
    if (reason === undefined || path === '') throw cannotWrite(to, error, reason)
    onRefused(path, reason)
    return false
  }
}

/**
 * Moves what is staged to its target, and returns the paths that could not be moved. Read-only folders on
 * the way are left writable, for the caller to give them their stored modes, unless it fails.
 */
export async function place(placing: Placing): Promise<Set<string>> {
  const relocks: Relock[] = []
  const unmoved = new Set<string>()
  try {
    const moves = await (placing.merging ? movesWithin : movesFor)(placing, '', relocks)
    for (const path of moves) if (!(await move(placing, path))) unmoved.add(path)
    return unmoved
  } catch (error) {
    for (const relock of relocks.reverse()) await relock()
    throw error
  }
}
