// The pruner's half of what state/binned-packs.ts describes. This is the one place that puts a vault's packs in the bin.
import pMap from 'p-map'
import { recoverCatalogue } from '../../objects/catalogue/recover.ts'
import { revivePacks } from '../state/binned-packs.ts'
import type { VaultContext } from '../state/context.ts'
import { completed, swapHeads } from '../state/current.ts'
import { awaitedBeyond } from '../state/most-members.ts'
import { examine, type VaultObject } from '../state/vault-objects.ts'
import { vaultWithId } from '../state/vault.ts'
import { deleteVaultObject } from '../write/store-vault-object.ts'
import { leftOvers, unneededPacks } from './needed.ts'
import { reviveMissing } from './revive-needed.ts'

/** No pack is in the bin for long before the pruner looks again. */
const PACKS_PER_ROUND = 128
const DELETIONS_AT_ONCE = 4

export interface Swept {
  /** What went to the bin. */
  freedBytes: number
  /** Of the packs that nothing needs, and that stay until most members have been heard. */
  waitingBytes: number
  waitingFor: string[]
}

function bytesOf(packs: readonly VaultObject[]): number {
  return packs.reduce((sum, pack) => sum + pack.storedBytes, 0)
}

/** Learns every version that the peers online hold or have heard of. Returns the peers to wait for, if too few answered. */
async function compare(context: VaultContext, id: string): Promise<string[]> {
  await context.network.gather()
  const [listed, swapped] = await Promise.all([recoverCatalogue(context), swapHeads(context, { vault: id })])
  await completed(context, await vaultWithId(context, id))
  const heard = listed.filter(peer => peer === context.me.peer || swapped.some(each => each.peer === peer))
  return awaitedBeyond(context, heard)
}

/** Revives what a writer has come to need while `binned` went to the bin. Returns the peers to wait for. */
async function lookAgain(context: VaultContext, id: string, binned: readonly string[]): Promise<string[]> {
  const waitingFor = await compare(context, id)
  await reviveMissing(context, await vaultWithId(context, id))
  // A version that has turned up, and cannot be read, may need any of them.
  await unneededPacks(context, await vaultWithId(context, id)).catch(async (error: unknown) => {
    await revivePacks(context, binned)
    throw error
  })
  return waitingFor
}

async function stillUnneeded(context: VaultContext, id: string, done: ReadonlySet<string>): Promise<VaultObject[]> {
  const packs = await unneededPacks(context, await vaultWithId(context, id))
  const examined = await examine(
    context,
    packs.filter(({ locator }) => !done.has(locator))
  )
  return examined.map(({ object }) => object)
}

/** Bins the packs of a vault that nothing needs, if most members can be heard. The caller has the vault's lock. */
export async function sweep(context: VaultContext, id: string): Promise<Swept> {
  const { catalogue, network } = context
  const { sweeps } = context.vaults
  // Without the newest secret, some versions would go unseen.
  context.keys.currentEra()
  const cutShort = (await sweeps.get(id))?.packs
  // Noted first, so that upkeep comes back to it if a version cannot be read now.
  if (cutShort === undefined) await sweeps.put(id, { packs: [] })
  let waitingFor = cutShort?.length ? await lookAgain(context, id, cutShort) : undefined
  for (const object of leftOvers(context, await vaultWithId(context, id))) await deleteVaultObject(context, object)

  const done = new Set<string>()
  let freedBytes = 0
  for (;;) {
    const unneeded = await stillUnneeded(context, id, done)
    if (unneeded.length === 0 && !waitingFor?.length) await sweeps.delete(id)
    if (unneeded.length === 0) return { freedBytes, waitingBytes: 0, waitingFor: [] }
    const stragglers = network.roster.stragglers().map(({ peer }) => peer)
    if (stragglers.length > 0) waitingFor = stragglers
    if (waitingFor?.length) return { freedBytes, waitingBytes: bytesOf(unneeded), waitingFor }
    if (waitingFor === undefined) {
      waitingFor = await compare(context, id)
      continue
    }

    const going = unneeded.slice(0, PACKS_PER_ROUND)
    const packs = going.map(({ locator }) => locator)
    // After a crash, the next sweep begins by looking again.
    await sweeps.put(id, { packs }, true)
    await pMap(going, pack => deleteVaultObject(context, pack), { concurrency: DELETIONS_AT_ONCE })
    waitingFor = await lookAgain(context, id, packs)
    for (const pack of going) {
      done.add(pack.locator)
      if ((await catalogue.object(pack)) === undefined) freedBytes += pack.storedBytes
    }
    context.log.debug({ packs: packs.length, waitingFor }, 'binned packs')
  }
}
