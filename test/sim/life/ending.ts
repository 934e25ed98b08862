// With every machine that is left on, honest and well, the swarm must come to rest with all its promises kept.
import { DAY_MS, MINUTE_MS } from '../../../node/base/units.ts'
import { chooseCode } from '../../../protocols/coding/codes.ts'
import { checkCalm, checkLossIsTold, checkSilenceIsTold } from './alarms.ts'
import { command, read } from './commands.ts'
import { isPresent } from './members.ts'
import { short } from './oracle.ts'
import { readAll } from './s3-user.ts'
import { survey } from './surfaces.ts'
import { get } from './users.ts'
import { restore } from './vault-users.ts'

/** Longer than any wait for a machine that is gone, than a bucket's history, and than an interrupted backup is kept. */
const DAYS_OF_REST = [1, 4, 12, 15]
/** A sweep stops waiting for a machine that it has missed on three days of 14. */
const DAYS_OF_SWEEPING = [5, 5, 5]
const MOST_DAYS_MORE = 6
const REPAIRING_MS = 20 * MINUTE_MS

/** A try at an object that cannot be read takes longer than a peer is awake between leaps, and other work waits behind it. */
async function stayAwakeForRepairs(life) {
  const kept = [...life.oracle.promises.values()].filter(({ state, member }) => state === 'kept' && isPresent(member))
  if (kept.every(promise => lackOfProtection(life, promise) === undefined)) return
  await life.world.settle(REPAIRING_MS)
  await life.oracle.check()
}

async function comeToRest(life) {
  for (const days of DAYS_OF_REST) await life.passTime(days * DAY_MS)
  await stayAwakeForRepairs(life)
  if (await tidyUp(life)) for (const days of DAYS_OF_SWEEPING) await life.passTime(days * DAY_MS)
  for (let days = 0, before; ; days++) {
    before = life.oracle.census.toString().split('\n')
    await life.passTime(DAY_MS)
    const after = life.oracle.census.toString().split('\n')
    const moved = [
      ...before.filter(line => !after.includes(line)),
      '→',
      ...after.filter(line => !before.includes(line))
    ]
    if (moved.length === 1) return
    if (days === MOST_DAYS_MORE) return life.oracle.fail('rest', `shares still move: ${moved.join(' ')}`)
  }
}

/**
 * Each object can spare as many slots as a new one, and has all its slots if there are members for them. A member with a
 * small disk may be full, and one that has lied may be banned, so neither counts. Returns the check that fails, if any.
 */
function lackOfProtection({ world, oracle }, promise) {
  const holding = world.members.filter(({ machines }) => machines.some(({ takesShares }) => takesShares)).length
  const { n, k } = chooseCode({}, Math.max(1, holding)).spec
  for (const part of oracle.partsOf(promise)) {
    const [margin, newest] = [oracle.census.margin(part), oracle.census.newestOf(part)]
    if (holding >= newest.n && margin < newest.n - newest.k) return 'repaired'
    if (margin < n - k) return 'recoded'
  }
}

/** A prune with no rules removes no version, and frees what nothing needs. Returns whether that waits for some machine. */
async function tidyUp(life) {
  let isWaiting = false
  for (const machine of life.world.running.filter(({ member }) => member.isUser)) {
    const { result } = await command(life, machine, 'prune', (peer, options) =>
      peer.prune(machine.member.vaultName, options)
    )
    machine.member.isTidy ||= result !== undefined
    isWaiting ||= result?.waitingFor.length > 0
  }
  return isWaiting
}

function checkForGarbage({ oracle }, member) {
  // A version that is missing keeps its packs.
  const promises = oracle
    .of(member, 'version', 'share')
    .filter(
      ({ locator, kind, state }) => oracle.census.objects.has(locator) || (kind === 'version' && state !== 'removed')
    )
  const vaults = new Set(oracle.of(member, 'version').map(({ vault }) => vault))
  if (!member.isTidy || vaults.size > 1 || promises.some(({ packs }) => packs === undefined)) return
  const needed = new Set(
    promises.filter(({ state }) => state !== 'removed').flatMap(promise => oracle.partsOf(promise))
  )
  for (const [locator, { vault }] of oracle.census.objects)
    if (
      vaults.has(vault?.id) &&
      ['pack', 'version'].includes(vault.kind) &&
      !needed.has(locator) &&
      oracle.census.margin(locator) >= 0
    )
      oracle.fail('garbage', `nothing needs the ${vault.kind} ${oracle.census.where(locator)}`)
}

export async function end(life) {
  const { world, oracle } = life
  const restFrom = Date.now()
  await comeToRest(life)
  oracle.bins.checkExpiry(restFrom)
  for (const member of world.members) checkForGarbage(life, member)
  for (const promise of [...oracle.promises.values()]) {
    if (!isPresent(promise.member)) continue
    const reader = world.chance.pick(world.running)
    if (promise.state === 'kept') await get(life, reader, promise)
    const lack = promise.state === 'kept' ? lackOfProtection(life, promise) : undefined
    if (lack !== undefined) oracle.fail(lack, oracle.where(promise))
    if (promise.state !== 'removed' || promise.kind === 'version') continue
    const { result } = await command(life, reader, `get ${short(promise.id)}`, (peer, options) =>
      read(peer, promise.id, options)
    )
    if (result !== undefined) oracle.fail('removed', `it can still be read: ${oracle.where(promise)}`)
  }
  for (const machine of world.running.filter(({ member }) => member.isUser)) {
    const { member } = machine
    const newest = oracle.of(member, 'version').at(-1)
    if ((await restore(life, machine)) === undefined && newest?.state === 'kept')
      oracle.fail('readable', `the vault cannot be restored, with ${oracle.where(newest)}`)
    await survey(life, machine)
    checkLossIsTold(life, machine)
    const failure = await readAll(life, machine)
    if (failure !== undefined && !member.isBucketHarmed) oracle.fail('s3', failure.message)
    const { result: listed } = await command(life, machine, 'ls', (peer, options) => peer.list(options))
    const unlisted = oracle
      .of(member, 'object', 'share')
      .find(({ id, state }) => state === 'kept' && !listed?.some(each => each.id === id))
    if (unlisted !== undefined) oracle.fail('listed', `${machine.name} does not list ${oracle.where(unlisted)}`)
  }
  if (life.isCalm) checkCalm(life)
  if (world.chance.happens(0.4)) await checkSilenceIsTold(life)
}
