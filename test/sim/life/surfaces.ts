// All that a user is shown of their data must agree, and must not be rosier than the disks.
import { slotsOf } from './census.ts'
import { command } from './commands.ts'
import { isOwed, short } from './oracle.ts'
import { ANY_RULES, couldKnow, listVersions } from './vault-users.ts'

/** Worst first. */
const HEALTH = ['lost', 'degraded', 'healthy']

/** Repairs go on while the user looks, so a claim is right if any of the censuses bears it out. */
function checkClaim({ oracle, world }, censuses, promise, what, { health, survives, unreachable }) {
  const always = test => censuses.every(({ seeming }) => oracle.partsOf(promise).some(part => test(seeming, part)))
  const lacksSlots = (census, part) => !census.copiesOf(part).some(copy => slotsOf(copy) === copy.n)
  const isRosy =
    (health !== 'lost' && always((census, part) => census.survives(part) < survives)) ||
    (health === 'healthy' && always(lacksSlots))
  const mayBeForged = promise.member === world.thief?.machine.member && oracle.margin(promise) < 0
  if (isRosy && !mayBeForged)
    oracle.fail('health', `${what} says ${health}, survives ${survives}, of ${oracle.where(promise)}`)
  // What a member has served wrongly is lost, whatever lies on its disk.
  const isThere = promise.state === 'kept' && oracle.margin(promise, ({ member }) => !member.hasLied) >= 0
  if (health === 'lost' && !unreachable && isThere)
    oracle.fail('given up', `${what} says lost for good, of ${oracle.where(promise)}`)
}

function checkAgreement({ oracle }, vault, versions, { upkeep, problems, verdict }) {
  const worst = {
    versions: versions.length,
    health: HEALTH.find(health => versions.some(version => version.health === health)),
    survives: Math.min(...versions.map(({ survives }) => survives))
  }
  const differing = Object.keys(worst).find(field => vault[field] !== worst[field])
  if (differing !== undefined)
    oracle.fail('agree', `${differing} is ${vault[differing]} in \`vault ls\`, and ${worst[differing]} by its versions`)
  if (!(verdict.survives <= vault.survives) || HEALTH.indexOf(verdict.health) > HEALTH.indexOf(vault.health))
    oracle.fail(
      'agree',
      `the vault is ${vault.health} and survives ${vault.survives}, and \`status\` says ${JSON.stringify(verdict)}`
    )
  if (vault.health === 'lost' && upkeep.warnings.length + problems.length === 0)
    oracle.fail('agree', 'a version is lost, and `status` has no word of it')
}

/** A schedule goes on as it was set, unless its own file is damaged and the status says so. */
function checkSchedule({ oracle }, machine, vault, { problems }) {
  if (machine.every === undefined || vault.every === machine.every) return
  if (!machine.hasDamagedState || problems.length === 0)
    oracle.fail('schedule', `${machine.name}'s schedule has ended or changed, and nobody was told`)
  Object.assign(machine, { schedule: ANY_RULES, every: undefined })
}

/** Returns the user's vault as `vault ls` has it. */
export async function survey(life, machine) {
  const { oracle, world } = life
  const { member } = machine
  const ask = async (what, run) => (await command(life, machine, what, run)).result
  await oracle.check()
  const [before, running] = [oracle.census, world.running.length]
  const owed = oracle.versionsOf(member).filter(version => isOwed(version) && couldKnow(machine, version))
  const versions = await listVersions(life, machine)
  const vaults = await ask('vault ls', (peer, options) => peer.vaults(options))
  const status = await ask('status', (peer, options) => peer.status({ ...options, ask: world.chance.happens(0.5) }))
  const objects = await ask('ls', (peer, options) => peer.list(options))
  const again = await listVersions(life, machine)
  await oracle.check()

  for (const [what, rows] of Object.entries({ '`vault versions`': versions, '`ls`': objects }))
    for (const row of rows ?? []) {
      const promise = oracle.promises.get(row.id)
      if (promise !== undefined && isOwed(promise)) checkClaim(life, [before, oracle.census], promise, what, row)
    }
  const vault = vaults?.find(({ name }) => name === member.vaultName)
  if ([versions, vault, status, again].includes(undefined) || world.running.length < running) return
  const id = versions.map(version => oracle.promises.get(version.id)?.vault).find(Boolean)
  for (const version of owed.filter(each => each.vault === id && isOwed(each))) {
    if (!versions.some(row => row.id === version.id))
      oracle.fail('named', `${short(version.id)} is not among the versions`)
    checkClaim(life, [before, oracle.census], { ...version, state: 'doomed' }, '`vault ls`', vault)
  }
  if (new Set(oracle.of(member, 'version').map(each => each.vault)).size === 1)
    checkSchedule(life, machine, vault, status)
  const isSteady = String(before) === String(oracle.census) && JSON.stringify(versions) === JSON.stringify(again)
  if (isSteady && versions.length > 0) checkAgreement(life, vault, versions, status)
  return vault
}
