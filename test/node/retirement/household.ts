import { startEra } from '../../../node/peer/machines.ts'
import { fromPasted } from '../../../protocols/format/pasted.ts'
import { IDLE, startCast } from '../../support/cast.ts'
import { until } from '../../support/swarm.ts'

/** One member's `server` and `laptop`, which hold nothing and do only what the test says. Neither has the key. */
export async function twoMachines(holders = 'A B C', defaults = {}) {
  const cast = await startCast(defaults)
  await cast.join(holders)
  await cast.join('server', IDLE)
  await cast.join('laptop', { ...IDLE, as: 'server' })
  const sheet = await cast.saveKey('server')
  await cast.saveKey('laptop')
  const [server, laptop] = [cast.peer('server'), cast.peer('laptop')]

  /** The retirement alone, as if the command were cut short there. The laptop's keys stay as they were. */
  async function lockOut(on = 'server') {
    await cast.off('laptop')
    const { operations, parts } = cast.peer(on)
    await startEra(operations.lasting, parts.network, fromPasted('key', cast.keyOf(on), 32), { peer: laptop.id })
    const retired = { member: parts.network.me.member, peer: laptop.id }
    await until(() => cast.swarm.running.every(peer => peer.parts.network.roster.isRetired(retired)))
  }

  async function retire(on = 'server') {
    await cast.off('laptop')
    return await cast.retire(on, 'laptop')
  }
  return { cast, sheet, server, laptop, thief: laptop.operations.lasting, lockOut, retire }
}
