// What a user does with files and vaults, and what they take the answers to mean.
import { DAY_MS, HOUR_MS } from '../../../node/base/units.ts'
import { digestOf, PATHS, TOP } from '../world/folder.ts'
import { command, read } from './commands.ts'
import { short } from './oracle.ts'
import { sameTree } from './trees.ts'

const RULES = [{ keepLast: 1 }, { keepLast: 2 }, { keepLast: 3 }, { keepDaily: 3 }, { keepWithin: 5 * DAY_MS }]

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

export async function backUp(life, machine) {
  const run = yes => (peer, options) => peer.backup(TOP, { ...options, cwd: '/', home: '/', yes })
  let { result, failure } = await command(life, machine, 'backup', run(false))
  if (failure?.code === 'not-writer') {
    await command(life, machine, 'vault take', (peer, options) => peer.takeVault('docs', options))
    ;({ result, failure } = await command(life, machine, 'backup', run(false)))
  }
  if (result !== undefined) await life.oracle.promise(machine, 'version', result.id, machine.folder.snapshot().tree)
  return failure === undefined
}

export async function schedule(life, machine) {
  const { chance } = life.world
  const [every, rules] = [chance.pick([HOUR_MS, DAY_MS, DAY_MS, 7 * DAY_MS]), chance.pick(RULES)]
  const what = `schedule every ${every / HOUR_MS} h, ${JSON.stringify(rules)}`
  // The rules that it had may still be at work, and these may be in force even if the command fails.
  machine.member.prunes.push(machine.schedule ?? rules)
  const { failure } = await command(life, machine, what, (peer, options) =>
    peer.schedule('docs', every, { ...rules, ...options, timeZone: 'UTC' })
  )
  if (failure === undefined) Object.assign(machine, { schedule: rules, every })
  else if (machine.peer === undefined) Object.assign(machine, { schedule: { keepLast: 1 }, every: undefined })
}

async function prune(life, machine) {
  const rules = life.world.chance.pick(RULES)
  machine.member.prunes.push(rules)
  await command(life, machine, `prune ${JSON.stringify(rules)}`, (peer, options) =>
    peer.prune('docs', { ...rules, ...options, timeZone: 'UTC' })
  )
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
    peer.share(`docs:${path}`, { ...options, at: version.id })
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
  const isAtHand = other =>
    other.peer !== undefined && other.fault === 'none' && !other.disk.isFull && other.side === machine.side
  await life.oracle.check()
  const mustWork = promise.state === 'kept' && isAtHand(machine) && life.oracle.margin(promise, isAtHand) >= 0
  const running = life.world.running.length
  const { result, failure } = await command(life, machine, `get ${short(promise.id)}`, (peer, options) =>
    read(peer, promise.id, options)
  )
  if (result !== undefined && !sameTree(result.tree, promise.tree))
    life.oracle.fail('bytes', [], `${short(promise.id)} reads as ${JSON.stringify(result.tree)}`)
  if (failure === undefined || !mustWork || life.world.running.length < running) return result
  // A schedule may have pruned it just then.
  await life.oracle.check()
  if (promise.state === 'kept')
    life.oracle.fail('readable', promise.member.history, `${failure.message} ${life.oracle.where(promise)}`)
}

async function getAny(life, machine) {
  const promise = life.world.chance.pick([...life.oracle.promises.values()].filter(({ state }) => state === 'kept'))
  if (promise !== undefined) await get(life, machine, promise)
}

/** An older version must not pass for the newest. */
export async function restore(life, machine) {
  const { member } = machine
  await life.oracle.check()
  const newest = life.oracle.of(member, 'version').findLast(({ state }) => ['kept', 'doomed'].includes(state))
  const { result } = await command(life, machine, 'get docs:', (peer, options) => read(peer, 'docs:', options))
  await life.oracle.check()
  const got = life.oracle.promises.get(result?.id)
  if (got !== undefined && newest !== undefined && got.madeAt < newest.madeAt && got.digest !== newest.digest)
    life.oracle.fail(
      'newest',
      member.history,
      `it is given ${short(got.id)}, and the newest is ${life.oracle.where(newest)}`
    )
  return result
}

/** A link reads a whole version, on any member's machine. */
async function followLink(life, machine) {
  const { result: made } = await command(life, machine, 'vault link', (peer, options) => peer.link('docs', options))
  const reader = life.world.chance.pick(life.world.running)
  if (made === undefined || reader === undefined) return
  const { result } = await command(life, reader, 'get the link', (peer, options) => read(peer, made.link, options))
  await life.oracle.check()
  const { tree } = life.oracle.promises.get(result?.id) ?? {}
  if (result !== undefined && !sameTree(result.tree, tree ?? {}))
    life.oracle.fail('bytes', [], `the link reads as ${JSON.stringify(result.tree)}`)
}

export async function listVaults(life, machine) {
  const { oracle, world } = life
  const { result } = await command(life, machine, 'vault ls', (peer, options) => peer.vaults(options))
  const docs = result?.filter(({ name }) => name.startsWith('docs')) ?? []
  if (docs.length !== 1) return
  if (machine.every !== undefined && docs[0].every !== machine.every) {
    oracle.fail(
      'schedule',
      machine.member.history,
      `${machine.name}'s schedule has ended or changed, and nobody was told`
    )
    Object.assign(machine, { schedule: { keepLast: 1 }, every: undefined })
  }
  await oracle.check()
  const versions = oracle.of(machine.member, 'version').filter(({ state }) => ['kept', 'doomed'].includes(state))
  const lost = versions.findLast(version => oracle.margin(version) < 0)
  if (lost === undefined || docs[0].health !== 'healthy' || world.hasRot) return
  const isOlder = lost !== oracle.of(machine.member, 'version').at(-1)
  oracle.fail(
    'health',
    isOlder ? ['older version'] : machine.member.history,
    `the vault is called healthy, with ${oracle.where(lost)}`
  )
}

export const ACTS = [
  backUp,
  backUp,
  prune,
  schedule,
  put,
  put,
  share,
  followLink,
  remove,
  repair,
  getAny,
  getAny,
  restore,
  listVaults
]
