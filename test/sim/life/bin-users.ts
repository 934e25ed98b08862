// What a user does with the bin.
import { DAY_MS } from '../../../node/base/units.ts'
import { objectName } from '../../../protocols/format/header.ts'
import { BIN_MS } from './bins.ts'
import { command } from './commands.ts'
import { short } from './oracle.ts'
import { get } from './users.ts'

/** A leap may lie between a removal and the oracle's sight of it. */
const SURELY_BINNED_MS = BIN_MS - DAY_MS

/** It must work if enough honest holders are connected. */
async function undo(life, machine) {
  const { oracle, world } = life
  const { member } = machine
  await oracle.check()
  const isRecent = ({ at }) => Date.now() - at < SURELY_BINNED_MS && member.emptyings.every(each => each.at < at)
  const promise = world.chance.pick(
    oracle.of(member, 'object', 'share', 'version').filter(each => each.state === 'removed' && isRecent(each.removal))
  )
  if (promise === undefined) return
  const isAtHand = other => other.isAtHandFor(machine) && !other.member.hasLied
  const isKnown = promise.kind === 'object' || promise.packs !== undefined
  const isCutOff = machine.peer?.parts.network.isolation() !== undefined
  const mustWork = isKnown && !isCutOff && isAtHand(machine) && oracle.bins.couldRevive(promise, isAtHand)
  // Where its removal has yet to arrive, it is not in the bin.
  const isPending = oracle.census.seeming.objects.has(promise.locator)
  const [running, emptyings] = [world.running.length, member.emptyings.length]
  for (const locator of oracle.partsOf(promise)) {
    const name = objectName({ locator, owner: member.keys.member.publicKey })
    const tombstone = await machine.peer?.parts.context.catalogue.buried.get(name).catch(() => undefined)
    if (tombstone !== undefined) (promise.tombstones ??= []).push(tombstone)
  }
  Object.assign(promise, { state: 'doubtful', wasRevived: true })
  const { result, failure } = await command(life, machine, `bin undo ${short(promise.id)}`, (peer, options) =>
    peer.undoRemovals({ ...options, items: [promise.id] })
  )
  await oracle.check()
  const isUndisturbed = world.running.length === running && member.emptyings.length === emptyings
  if (!isUndisturbed || !mustWork || isPending) return
  if (result?.restored.includes(promise.id) !== true)
    oracle.fail('undone', `${failure?.message ?? JSON.stringify(result)} ${oracle.where(promise)}`)
  if (oracle.margin(promise) < 0) oracle.fail('undone', `it is said to be back: ${oracle.where(promise)}`)
  promise.state = 'kept'
  await get(life, machine, promise)
}

export async function emptyBin(life, machine, olderThan = life.world.chance.pick([0, 0, 7 * DAY_MS])) {
  const { member } = machine
  member.emptyings.push({ at: Date.now(), olderThan })
  return await command(life, machine, `bin empty --older-than ${olderThan / DAY_MS}d`, (peer, options) =>
    peer.emptyBin({ ...options, olderThan, key: member.key })
  )
}

export const BIN_ACTS = [undo, (life, machine) => life.world.chance.pick([undo, emptyBin])(life, machine)]
