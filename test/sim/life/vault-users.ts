// What a user does with the vault of their folder, and what they take the answers to mean.
import { DAY_MS, HOUR_MS } from '../../../node/base/units.ts'
import { TOP } from '../world/folder.ts'
import { command, read } from './commands.ts'
import { BUCKET, isOwed, short } from './oracle.ts'
import { sameTree } from './trees.ts'

const RULES = [{ keepLast: 1 }, { keepLast: 2 }, { keepLast: 3 }, { keepDaily: 3 }, { keepWithin: 5 * DAY_MS }]
/** The rules of a machine whose rules nobody knows. */
export const ANY_RULES = { keepLast: 1 }

/** A command on the vault, by the name that the user last knew. If that fails, they look it up. */
export async function onVault(life, machine, what, run) {
  const { member } = machine
  const attempt = () => command(life, machine, what, (peer, options) => run(peer, member.vaultName, options))
  const outcome = await attempt()
  return outcome.failure?.code === 'no-such-vault' && (await learnName(life, machine)) ? await attempt() : outcome
}

/** Whether it is another than the user thought. */
async function learnName(life, machine) {
  const { member } = machine
  const { result = [] } = await command(life, machine, 'vault ls', (peer, options) => peer.vaults(options))
  const names = result.map(({ name }) => name).filter(name => !name.startsWith(BUCKET))
  if (names.length === 0 || names.includes(member.vaultName)) return false
  member.vaultName = names[0]
  return true
}

export async function backUp(life, machine, { isSure = false } = {}) {
  let yes = false
  const run = (peer, vault, options) => peer.backup(TOP, { ...options, vault, yes, cwd: '/', home: '/' })
  if (machine.member.hasRenamed) await learnName(life, machine)
  let { result, failure } = await onVault(life, machine, 'backup', run)
  if (failure?.code === 'not-writer') {
    await onVault(life, machine, 'vault take', (peer, name, options) => peer.takeVault(name, options))
    ;({ result, failure } = await onVault(life, machine, 'backup', run))
  }
  if (failure?.code === 'unconfirmed' && (isSure || life.world.chance.happens(0.7))) {
    yes = true
    ;({ result } = await onVault(life, machine, 'backup --yes', run))
  }
  if (result === undefined) return false
  if (result.restorable === false) life.world.tell('it says that it cannot be restored')
  await life.oracle.backedUp(machine, result)
  return true
}

export async function schedule(life, machine) {
  const { chance } = life.world
  await setSchedule(life, machine, chance.pick([HOUR_MS, DAY_MS, DAY_MS, 7 * DAY_MS]), chance.pick(RULES))
}

export async function setSchedule(life, machine, every, rules) {
  const what = `schedule every ${every / HOUR_MS} h, ${JSON.stringify(rules)}`
  // The rules that it had may still be at work, and these may be in force even if the command fails.
  machine.member.prunes.push(machine.schedule ?? rules)
  const { failure } = await onVault(life, machine, what, (peer, name, options) =>
    peer.schedule(name, every, { ...rules, ...options, timeZone: 'UTC' })
  )
  if (failure === undefined) Object.assign(machine, { schedule: rules, every })
  else if (machine.peer === undefined) Object.assign(machine, { schedule: ANY_RULES, every: undefined })
}

/** On a new machine, the user takes over the schedule of the lost one. Returns whether there was one. */
export async function resume(life, machine) {
  const { result } = await onVault(life, machine, 'vault resume', (peer, name, options) =>
    peer.resumeVault(name, options)
  )
  Object.assign(machine, { schedule: ANY_RULES, every: undefined })
  if (!(result?.every > 0)) return false
  Object.assign(machine, { schedule: result.keep, every: result.every })
  return true
}

async function prune(life, machine) {
  const { chance } = life.world
  const [rules, includeHeld] = [chance.pick(RULES), chance.happens(0.1)]
  const run = async () => {
    if (includeHeld) for (const version of life.oracle.versionsOf(machine.member)) version.isReleased = true
    machine.member.prunes.push(rules)
    await onVault(
      life,
      machine,
      `prune ${JSON.stringify(rules)}${includeHeld ? ' --include-held' : ''}`,
      (peer, name, options) => peer.prune(name, { ...rules, ...options, includeHeld, timeZone: 'UTC' })
    )
  }
  await (includeHeld ? letHeldGo(life, machine, run) : run())
}

export async function listVersions(life, machine) {
  return (await onVault(life, machine, 'vault versions', (peer, name, options) => peer.versions(name, options))).result
}

/** The user looks at the held versions, and does not want them. `run` is told whether there are any. */
async function letHeldGo(life, machine, run) {
  const at = Date.now()
  const listed = (await listVersions(life, machine)) ?? []
  const held = listed.filter(version => version.held)
  await life.oracle.check()
  for (const version of held.flatMap(({ id }) => life.oracle.promises.get(id) ?? [])) {
    version.isReleased = true
    for (const digest of Object.values(version.tree)) machine.member.treasures.delete(digest)
  }
  const ids = listed.map(({ id }) => id)
  await life.oracle.releasing(machine.member, ids, at, () => run(held.length > 0))
}

async function release(life, machine) {
  await letHeldGo(life, machine, async isAnyHeld => {
    if (isAnyHeld)
      await onVault(life, machine, 'vault release', (peer, name, options) => peer.releaseVault(name, options))
  })
}

async function rename(life, machine) {
  const { member } = machine
  const to = member.vaultName === 'docs' ? 'papers' : 'docs'
  member.hasRenamed = true
  const { failure } = await onVault(life, machine, `vault rename to ${to}`, (peer, name, options) =>
    peer.renameVault(name, to, options)
  )
  if (failure === undefined) member.vaultName = to
}

/** The user removes the versions that are shown as lost for good. */
export async function giveUpLost(life, machine) {
  for (const { id, health, unreachable } of (await listVersions(life, machine)) ?? []) {
    if (health !== 'lost' || unreachable) continue
    const version = life.oracle.promises.get(id)
    if (version !== undefined && version.state !== 'removed') version.state = 'doubtful'
    await command(life, machine, `rm ${short(id)}`, (peer, options) => peer.remove(id, options))
  }
}

/** Whether a machine could have heard of a version: one that was there when it was reported is within reach. */
export function couldKnow(machine, { witnesses }) {
  return [...witnesses].some(({ peer, side }) => peer !== undefined && side === machine.side)
}

/** An older version must not pass for the newest without a warning. */
export async function restore(life, machine) {
  const { oracle } = life
  await oracle.check()
  const owed = oracle.versionsOf(machine.member).filter(isOwed)
  const { result } = await onVault(life, machine, 'get the newest', (peer, name, options) =>
    read(peer, `${name}:`, options)
  )
  await oracle.check()
  if (result === undefined) return
  const got = oracle.promises.get(result.id)
  if (!sameTree(result.tree, got.tree)) oracle.fail('bytes', `${short(got.id)} reads as ${JSON.stringify(result.tree)}`)
  const newest = owed.findLast(({ vault }) => vault === got.vault)
  if (newest === undefined || got.madeAt >= newest.madeAt || got.digest === newest.digest) return result
  // A machine that was put back to an image takes itself for the last writer until it hears otherwise.
  const isUnknowable = newest.witnesses.size === 0 || (got.machine === machine && !couldKnow(machine, newest))
  if (result.warnings.length === 0 && !isUnknowable)
    oracle.fail('newest', `it is given ${short(got.id)}, and the newest is ${oracle.where(newest)}`)
  return result
}

/** A link reads a whole version, on any member's machine. */
async function followLink(life, machine) {
  const { result: made } = await onVault(life, machine, 'vault link', (peer, name, options) => peer.link(name, options))
  const reader = life.world.chance.pick(life.world.running)
  if (made === undefined || reader === undefined) return
  const { result } = await command(life, reader, 'get the link', (peer, options) => read(peer, made.link, options))
  await life.oracle.check()
  if (result !== undefined && !sameTree(result.tree, life.oracle.promises.get(result.id)?.tree ?? {}))
    life.oracle.fail('bytes', `the link reads as ${JSON.stringify(result.tree)}`)
}

const seldom = (life, machine) =>
  life.world.chance.pick([release, release, rename, giveUpLost, giveUpLost])(life, machine)

export const VAULT_ACTS = [backUp, backUp, prune, schedule, followLink, restore, seldom, seldom]
