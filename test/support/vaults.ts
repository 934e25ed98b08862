import { lstatSync, mkdirSync, readdirSync, readFileSync, readlinkSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { concat } from '../../node/base/byte-reader.ts'
import { emptyBin } from '../../node/objects/bin/empty.ts'
import { listBin } from '../../node/objects/bin/list.ts'
import { deleteCopies } from '../../node/objects/catalogue/remove.ts'
import { knownVaults } from '../../node/vaults/state/vault.ts'
import { HOLDS_NOTHING, IDLE, startCast } from './cast.ts'
import { digest, scratch, shareFiles } from './data.ts'

/** A folder that a test changes. A content of null removes the path. */
export function folderOf(files = {}, name = 'photos', within = scratch()) {
  const path = join(within, name)
  mkdirSync(path, { recursive: true })
  const change = changes => {
    for (const [file, content] of Object.entries(changes)) {
      mkdirSync(dirname(join(path, file)), { recursive: true })
      if (content === null) rmSync(join(path, file), { recursive: true, force: true })
      else writeFileSync(join(path, file), content)
    }
  }
  change(files)
  return { path, change }
}

/** What a tree on disk has: by path, a file's digest, a link's target, or `/`. */
export function onDisk(top) {
  const describe = path => {
    const stats = lstatSync(path)
    if (stats.isSymbolicLink()) return `-> ${readlinkSync(path)}`
    return stats.isDirectory() ? '/' : digest(readFileSync(path))
  }
  return Object.fromEntries(
    readdirSync(top, { recursive: true }).map(name => [name, describe(join(top, String(name)))])
  )
}

/** The same, for what a reference reads. */
export async function asRead(peer, reference, options?) {
  const found = {}
  for await (const { path, target, content } of (await peer.get(reference, options)).entries()) {
    const other = target === undefined ? '/' : `-> ${target}`
    if (path !== '') found[path] = content === undefined ? other : digest(await concat(content))
  }
  return found
}

export const vaultOf = async peer => (await knownVaults(peer.operations.lasting))[0]

/** How many objects have a share on any disk, outside the bin. */
export function objectsIn({ swarm }) {
  const files = swarm.ids.flatMap((_, index) => shareFiles(swarm.repo(index))).filter(path => path.endsWith('.share'))
  return new Set(files.map(path => path.split('/').at(-1).slice(0, 64))).size
}

/** Bins a vault's packs whatever needs them, as a thief would, or a pruner that has not heard of a version. */
export async function binPacks(peer) {
  for (const pack of (await vaultOf(peer)).packs.values()) await deleteCopies(peer.operations.lasting, pack)
}

/** Deletes all that is in a member's bin, needed or not. */
export async function emptyAll({ operations: { lasting } }) {
  await emptyBin(lasting, await lasting.memberKey(), (await listBin(lasting)).objects)
}

/** An owner who holds nothing, among holders of whom the first is the steward. */
export async function ownerAmong(holders = 'A B C D', options = {}) {
  const cast = await startCast()
  await cast.join(holders, options)
  await cast.join('owner', { ...IDLE, ...HOLDS_NOTHING })
  return { cast, owner: cast.peer('owner') }
}
