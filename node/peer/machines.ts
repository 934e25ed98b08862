// A member's machines: listing them, and retiring one.
import { WeftError } from '../../protocols/errors.ts'
import { isBoxKey } from '../../protocols/format/box.ts'
import { quoted } from '../../protocols/format/names.ts'
import { MAX_MACHINES, nextEra, signRetirement, type Retirement } from '../../protocols/format/retirement.ts'
import { MAX_ERA } from '../../protocols/format/warrant.ts'
import type { MachineInfo, RetiredMachine } from '../contract/machine-results.ts'
import { placeFor } from '../swarm/membership/machine-limit.ts'
import { machinesOf, resolveMachine } from '../swarm/membership/machines.ts'
import type { Network } from '../swarm/network.ts'
import { afterRetirement } from '../vaults/after-retirement.ts'
import { binnedBy } from '../vaults/bin/items.ts'
import type { VaultContext } from '../vaults/state/context.ts'

/** By its own word, unless it is this one. */
function hasKey({ me, roster, keys }: Network, peer: string): boolean {
  if (peer === me.peer) return keys.hasKey
  const retirement = roster.retirementsOf(me.member).find(({ value }) => value.peer === peer)
  const card = roster.peer(peer)?.card.value
  return card === undefined ? retirement?.value.hadKey === true : card.keyless !== true
}

export function listMachines(network: Network): MachineInfo[] {
  const { me, roster } = network
  return machinesOf(roster, me.member).map(({ name, peer, retired }) => {
    const seenAt = roster.lastAliveAt(peer)
    const lastSeenAt = seenAt === undefined ? null : Math.floor(seenAt)
    return { name, peer, this: peer === me.peer, lastSeenAt, hasKey: hasKey(network, peer), retired }
  })
}

/** The machines that leave this one no place, if they do. */
export function machinesInTheWay({ me, roster }: Network, now: () => number): string[] {
  const others = roster.peers().filter(({ member, peer }) => member === me.member && peer !== me.peer)
  const mine = roster.peer(me.peer)
  const isHere = (peer: string): boolean => roster.isHere(peer)
  const hasPlace = others.length < MAX_MACHINES || (mine && placeFor(mine, others, { now, isHere }))
  return hasPlace ? [] : others.map(({ peer }) => roster.machineName(me.member, peer))
}

/** Retires a machine, for the first time or once more, and tells every peer online. */
export async function startEra(
  { now, random }: Pick<VaultContext, 'now' | 'random'>,
  network: Network,
  recoveryKey: Uint8Array,
  { peer, name, hadKey }: Pick<Retirement['value'], 'peer' | 'name' | 'hadKey'>
): Promise<void> {
  const { me, roster, keys } = network
  const era = nextEra(roster.retirementsOf(me.member))
  if (era > MAX_ERA) throw new WeftError('too-large', `A member can retire at most ${MAX_ERA} machines.`)
  // One of an earlier release has no key to seal to, but has the recovery key.
  const staying = roster
    .peers()
    .filter(known => known.member === me.member && known.peer !== peer)
    .sort((a, b) => +(b.peer === me.peer) - +(a.peer === me.peer) || b.card.value.sequence - a.card.value.sequence)
    .flatMap(({ peer, card: { value } }) =>
      value.machineKey !== undefined && isBoxKey(value.machineKey) ? { peer, machineKey: value.machineKey } : []
    )
    .slice(0, MAX_MACHINES)
  const terms = { peer, name, hadKey, era, at: Math.floor(now()) }
  await roster.addRetirement(signRetirement(recoveryKey, terms, staying, random))
  await network.spread()
  await keys.learn(recoveryKey, [], [])
  // Its card has a new keeping key, and may only now have a place.
  await network.upkeep.run()
  await network.spread()
}

export async function retireMachine(
  context: VaultContext,
  network: Network,
  who: string,
  { key, dryRun }: { key?: string; dryRun?: boolean }
): Promise<RetiredMachine> {
  const { me, roster, mesh } = network
  // An era that misses another machine's retirement has to be started again.
  await network.spread()
  if (roster.isRetired(me)) throw new WeftError('refused', network.keys.problem() ?? '')
  const { peer, name, given, retired } = resolveMachine(
    roster,
    me.member,
    who,
    machine => machine.peer !== me.peer && !machine.retired
  )
  if (peer === me.peer)
    throw new WeftError(
      'not-allowed',
      `${quoted(name)} is this machine, which cannot retire itself.\n` +
        'Run the command on another of yours. `weft join --recover SHEET` makes one.'
    )
  const hadKey = hasKey(network, peer)
  if (dryRun !== true) {
    const recoveryKey = network.keys.recoveryKey(key)
    if (!retired) await startEra(context, network, recoveryKey, { peer, name: given, hadKey: hadKey || undefined })
  }
  const { warnings } = dryRun === true ? { warnings: [] } : await afterRetirement(context)
  return {
    warnings,
    peer,
    name,
    hadKey,
    peersTold: dryRun === true ? 0 : mesh.online().length,
    binned: await binnedBy(context, peer)
  }
}
