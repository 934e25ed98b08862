// What a user does with files and objects, and what they take the answers to mean.
import { digestOf, PATHS } from '../world/folder.ts'
import { command, read } from './commands.ts'
import { short } from './oracle.ts'
import { sameTree } from './trees.ts'

export const contentFrom = chance => Buffer.from(chance.bytes(100 + chance.below(3000)))

/** Old content comes back, so that a backup wants the very packs that a prune is taking. */
export function editFolder({ world: { chance } }, { folder, member }, edits) {
  for (let left = edits; left > 0; left--) {
    const path = chance.pick(PATHS)
    const before = folder.files.get(path)
    if (before !== undefined && folder.snapshot().tree[path] === undefined) continue
    member.treasures.delete(before?.digest)
    if (before !== undefined && folder.files.size > 5 && chance.happens(0.15)) folder.remove(path)
    else folder.write(path, (chance.happens(0.15) && chance.pick(member.earlier ?? [])) || contentFrom(chance))
    if (before !== undefined) (member.earlier ??= []).push(before.content)
  }
}

async function put(life, machine) {
  const { chance } = life.world
  const again = chance.happens(0.3) && chance.pick(machine.member.puts ?? [])
  const bytes = again || contentFrom(chance)
  ;(machine.member.puts ??= []).push(bytes)
  const { result } = await command(life, machine, 'put', (peer, options) => peer.put(bytes, options))
  if (result !== undefined) await life.oracle.promise(machine, 'object', result.id, { '': digestOf(bytes) })
}

async function share(life, machine) {
  const version = life.oracle.of(machine.member, 'version').findLast(({ state }) => state === 'kept')
  const path = life.world.chance.pick(Object.keys(version?.tree ?? {}))
  if (path === undefined) return
  const { result } = await command(life, machine, `share ${path}`, (peer, options) =>
    peer.share(`${machine.member.vaultName}:${path}`, { ...options, at: version.id })
  )
  if (result !== undefined) await life.oracle.promise(machine, 'share', result.id, { '': version.tree[path] })
}

async function remove(life, machine) {
  const promise = life.world.chance.pick(
    life.oracle.of(machine.member, 'object', 'share').filter(({ state }) => state === 'kept')
  )
  if (promise === undefined) return
  promise.state = 'doubtful'
  const { result } = await command(life, machine, `rm ${short(promise.id)}`, (peer, options) =>
    peer.remove(promise.id, options)
  )
  if (result === undefined) return
  promise.state = 'removed'
  promise.removal = { at: Date.now(), pendingOn: result.pending.length > 0 ? machine : undefined }
}

const repair = (life, machine) =>
  command(life, machine, 'repair --now', (peer, options) => peer.repair(undefined, { ...options, now: true }))

/** It must work if enough honest holders are connected. */
export async function get(life, machine, promise) {
  const isAtHand = other => other.isAtHandFor(machine)
  await life.oracle.check()
  const mustWork = promise.state === 'kept' && isAtHand(machine) && life.oracle.margin(promise, isAtHand) >= 0
  const running = life.world.running.length
  const { result, failure } = await command(life, machine, `get ${short(promise.id)}`, (peer, options) =>
    read(peer, promise.id, options)
  )
  if (result !== undefined && !sameTree(result.tree, promise.tree))
    life.oracle.fail('bytes', `${short(promise.id)} reads as ${JSON.stringify(result.tree)}`)
  if (failure === undefined || !mustWork || life.world.running.length < running) return result
  // A schedule may have pruned it just then.
  await life.oracle.check()
  if (promise.state === 'kept') life.oracle.fail('readable', `${failure.message} ${life.oracle.where(promise)}`)
}

async function getAny(life, machine) {
  const promise = life.world.chance.pick([...life.oracle.promises.values()].filter(({ state }) => state === 'kept'))
  if (promise !== undefined) await get(life, machine, promise)
}

export const OBJECT_ACTS = [put, put, share, remove, repair, getAny, getAny]
