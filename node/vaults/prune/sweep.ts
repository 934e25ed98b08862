// The pruner's half of what state/marks.ts describes. This is the one place that deletes a vault's packs.
import pMap from 'p-map'
import { DAY_MS } from '../../base/units.ts'
import { recoverCatalogue } from '../../objects/catalogue/recover.ts'
import type { VaultContext } from '../state/context.ts'
import { completed, swapHeads } from '../state/current.ts'
import type { Sweep } from '../state/local-state.ts'
import { condemn, quorumOf } from '../state/marks.ts'
import { examine, type VaultObject } from '../state/vault-objects.ts'
import { vaultWithId, type Vault } from '../state/vault.ts'
import { deleteVaultObject } from '../write/store-vault-object.ts'
import { leftOvers, unneededPacks } from './needed.ts'

/** Peers remember 1,024 marks of each owner. */
const PACKS_PER_SWEEP = 128
const DELETIONS_AT_ONCE = 4
/** A peer is not waited for once sweeps have missed it on several days this far apart, and it was never seen between. */
const GONE_DAYS = 14
const LEAST_MISSES = 3

export interface Swept {
  freedBytes: number
  /** Of the packs that nothing needs, and that stay until `waitingFor` have been heard. */
  waitingBytes: number
  waitingFor: string[]
}

function bytesOf(packs: readonly VaultObject[]): number {
  return packs.reduce((sum, pack) => sum + pack.storedBytes, 0)
}

/** Marks the packs at every peer online, and then learns every version that those peers hold or have heard of. Returns them. */
async function markAndListen(context: VaultContext, vault: Vault, { packs }: Sweep): Promise<string[]> {
  await context.network.gather()
  const marked = await condemn(context, vault.keys, packs)
  const [listed, swapped] = await Promise.all([
    recoverCatalogue(context, marked),
    swapHeads(context, { vault: vault.id, peers: marked })
  ])
  await completed(context, await vaultWithId(context, vault.id))
  return listed.filter(peer => peer === context.me.peer || swapped.some(each => each.peer === peer))
}

/** Notes that a peer has been missed today. */
async function isGone({ vaults, now }: VaultContext, peer: string): Promise<boolean> {
  const today = Math.floor(now() / DAY_MS)
  const before = await vaults.missed.get(peer)
  const missed = {
    first: before?.first ?? today,
    last: today,
    days: (before?.days ?? 0) + Number(before?.last !== today)
  }
  if (before?.last !== today) await vaults.missed.put(peer, missed)
  return today - missed.first >= GONE_DAYS && missed.days >= LEAST_MISSES
}

/** The peers that must still be heard before these packs may go. They need not be online at the same time. */
async function awaitedPeers(
  context: VaultContext,
  heard: readonly string[],
  packs: readonly VaultObject[]
): Promise<string[]> {
  const { roster } = context.network
  const peers = roster.peers().filter(peer => !roster.isRevoked(peer))
  const unheard = peers.map(({ peer }) => peer).filter(peer => !heard.includes(peer))
  const awaited = []
  for (const peer of unheard) if (!(await isGone(context, peer))) awaited.push(peer)
  // A peer that is cut off from most of the swarm must not take them all for gone.
  const membersOf = (some: typeof peers): number => new Set(some.map(({ member }) => member)).size
  if (2 * membersOf(peers.filter(({ peer }) => heard.includes(peer))) < membersOf(peers)) return unheard
  return packs.every(pack => awaited.length < quorumOf(context, pack)) ? [] : awaited
}

async function stillThere(context: VaultContext, packs: readonly VaultObject[]): Promise<VaultObject[]> {
  return (await examine(context, packs)).map(({ object }) => object)
}

/** Deletes the packs of a vault that nothing needs, as far as the swarm can be heard. The caller has the vault's lock. */
export async function sweep(context: VaultContext, id: string): Promise<Swept> {
  const { sweeps } = context.vaults
  let freedBytes = 0
  for (;;) {
    const vault = await vaultWithId(context, id)
    const begun = await sweeps.get(id)
    // Noted first, so that upkeep comes back to it if a version cannot be read now.
    if (begun === undefined) await sweeps.put(id, { packs: [], heard: [] })
    for (const object of leftOvers(context, vault)) await deleteVaultObject(context, object)
    const unneeded = await stillThere(context, await unneededPacks(context, vault))
    if (unneeded.length === 0) {
      await sweeps.delete(id)
      return { freedBytes, waitingBytes: 0, waitingFor: [] }
    }

    const stragglers = context.network.roster.stragglers().map(({ peer }) => peer)
    if (stragglers.length > 0) return { freedBytes, waitingBytes: bytesOf(unneeded), waitingFor: stragglers }

    const goesOn = begun !== undefined && unneeded.some(pack => begun.packs.includes(pack.locator))
    const current = goesOn ? begun : { packs: unneeded.slice(0, PACKS_PER_SWEEP).map(pack => pack.locator), heard: [] }
    const heard = [...new Set([...current.heard, ...(await markAndListen(context, vault, current))])]
    const isCondemned = (pack: VaultObject): boolean => current.packs.includes(pack.locator)
    const waitingFor = await awaitedPeers(context, heard, unneeded.filter(isCondemned))
    context.log.debug({ packs: current.packs.length, heard: heard.length, waitingFor }, 'condemned packs')
    // What the peers have listed is on the disk by now, so a power cut cannot keep their names and lose their versions.
    await sweeps.put(id, { packs: current.packs, heard }, true)
    if (waitingFor.length > 0) return { freedBytes, waitingBytes: bytesOf(unneeded), waitingFor }

    const doomed = (await unneededPacks(context, await vaultWithId(context, id))).filter(isCondemned)
    await pMap(doomed, pack => deleteVaultObject(context, pack), { concurrency: DELETIONS_AT_ONCE })
    freedBytes += bytesOf(doomed)
    await sweeps.delete(id)
  }
}
