// People join, get further machines, come back after losing one, leave, and are revoked.
import { createSwarmOn, joinSwarmOn } from '../../../node/peer/setup.ts'
import { parseRecoveryKey } from '../../../node/repo/identity.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { memberKeys } from '../../../protocols/format/keys.ts'
import { Machine, REPO } from '../world/machine.ts'
import { command } from './commands.ts'

const NAMES = 'attic barn cellar dairy forge garden hall inn jetty kiln lodge mill nook oast porch quay'.split(' ')
const UPTIMES = [1, 1, 1, 0.8, 0.5]

export const steward = world => world.members[0].machines.find(({ peer }) => peer !== undefined)
export const isPresent = member => member.machines.some(({ isGone }) => !isGone)

async function setUp({ world, capacities }, member, enter) {
  const name = member.machines.length === 0 ? member.name : `${member.name}${member.machines.length + 1}`
  const machine = new Machine(world, name, member, world.chance.pick(UPTIMES))
  const options = { repo: REPO, name: member.name, capacity: world.chance.pick(capacities) }
  try {
    machine.id = (await enter(machine.host(), options)).peer
  } catch (error) {
    if (!(error instanceof WeftError) || error.code === 'internal') throw error
    return void world.tell(`${name} cannot join: ${error.code}`)
  }
  await machine.stop()
  machine.isSmall = options.capacity !== capacities[0]
  member.key ??= machine.disk.find(`${REPO}/recovery.key`).content.toString()
  member.keys ??= memberKeys(parseRecoveryKey(member.key))
  member.machines.push(machine)
  world.machines.push(machine)
  if (!world.members.includes(member)) world.members.push(member)
  world.tell(`${name} joins${machine.isSmall ? ` with ${options.capacity}` : ''}`)
  await machine.start()
  return machine
}

export async function join(life) {
  const { world } = life
  const member = {
    name: NAMES[world.members.length],
    machines: [],
    vaultName: 'docs',
    /** By digest: what took it from the user. */
    treasures: new Map(),
    /** By machine: when one of this member's could last reach it. */
    metAt: new Map(),
    prunes: [],
    emptyings: []
  }
  if (world.members.length === 0)
    return await setUp(life, member, (host, options) => createSwarmOn(host, 'club', options))
  if (member.name === undefined || steward(world) === undefined) return
  const { result: invite } = await command(life, steward(world), 'invite', (peer, options) =>
    peer.invite({ ...options, key: world.members[0].key })
  )
  return invite && (await setUp(life, member, (host, options) => joinSwarmOn(host, invite, options)))
}

/** With the recovery key, and a contact from whoever is on. */
export async function addMachine(life, member) {
  const friend = life.world.chance.pick(life.world.running.filter(({ side }) => side === 0))
  if (friend === undefined || member.isRevoked) return
  const { result: contact } = await command(life, friend, 'contact', (peer, options) => peer.contact(options))
  const recover = (host, options) => joinSwarmOn(host, contact, { ...options, recoveryKey: member.sheet ?? member.key })
  return contact && (await setUp(life, member, recover))
}

/** Nothing may be lost by switching it off for good once `leave` has said that it holds nothing. */
export async function leave(life, machine) {
  const { result } = await command(life, machine, 'leave', (peer, options) => peer.leave(options))
  machine.isLeaving = true
  if (result?.remaining !== 0) return
  await machine.stop()
  machine.isGone = true
  life.world.tell(`${machine.name} has left`)
}

export async function revoke(life, member) {
  const machine = steward(life.world)
  if (machine === undefined) return
  member.isRevoked = true
  await command(life, machine, `revoke ${member.name}`, (peer, options) =>
    peer.revoke(member.keys.member.publicKey, { ...options, key: machine.member.key })
  )
}
