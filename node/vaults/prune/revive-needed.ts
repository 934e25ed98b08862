// Whatever a kept version, share or journal needs comes back from the bin, whoever put it there and for whatever reason.
import { fromHex } from '../../../protocols/format/bytes.ts'
import { accessOf, type ContentId } from '../../../protocols/format/content-id.ts'
import { ignore } from '../../base/environment.ts'
import { listBin, type Bin, type BinnedObject } from '../../objects/bin/list.ts'
import { revive, wronglyBinned } from '../../objects/bin/revive.ts'
import { listedCopies } from '../../objects/catalogue/named-entries.ts'
import { recoverCatalogue } from '../../objects/catalogue/recover.ts'
import type { OwnerFacts } from '../../objects/catalogue/summary.ts'
import { isReadable } from '../../objects/catalogue/verdict.ts'
import { wasRemoved } from '../state/adopt.ts'
import { backlogOf } from '../state/backlog.ts'
import { hasTombstone, learnTombstones } from '../state/binned-packs.ts'
import type { VaultContext } from '../state/context.ts'
import { currentVaults } from '../state/current.ts'
import { awaitedBeyond } from '../state/most-members.ts'
import { IF_STOLEN, noteRevivedPacks } from '../state/notices.ts'
import { packTag } from '../state/pack-lists.ts'
import { examine, mayBeReadable } from '../state/vault-objects.ts'
import { knownVaults, packLocatorsOf, type Vault } from '../state/vault.ts'
import { packTagsOf, type VersionRef } from '../verdict.ts'

/** The tags of the packs that are needed, and that the catalogue lacks. It asks nobody while nothing is amiss. */
async function missingTags(context: VaultContext, vault: Vault): Promise<Set<number>> {
  const accounted = new Set([...vault.packs.keys()].map(packTag))
  const missing = new Set<number>()
  const promised = new Set([...vault.versions, ...vault.shares].map(({ locator }) => locator))
  async function add(user: VersionRef, known: Float64Array | undefined): Promise<void> {
    if (known?.every(tag => accounted.has(tag)) === true) return
    // Whoever binned the packs may have removed this too.
    const examined = (await examine(context, [user])).at(0)
    const canBeRead = examined !== undefined && isReadable(examined.evidence)
    if (!canBeRead && (!promised.has(user.locator) || (await wasRemoved(context, user)))) return
    const tags = known ?? (canBeRead ? await packTagsOf(context, user).catch(ignore) : undefined)
    for (const tag of tags ?? []) if (!accounted.has(tag)) missing.add(tag)
    for (const tag of missing) accounted.add(tag)
  }
  const unnamed = [...vault.versionObjects.values()].filter(({ locator }) => !promised.has(locator))
  for (const user of [...vault.versions.toReversed(), ...vault.shares, ...unnamed])
    await add(user, await context.vaults.packLists.get(user.locator))

  const hasJournals = vault.name !== '' && vault.journals.length > 0
  const backlog = hasJournals ? await backlogOf(context, vault, true).catch(ignore) : undefined
  for (const journal of [...(backlog?.pinned ?? []), ...(backlog?.unfolded ?? [])])
    await add(journal.object, Float64Array.from(packLocatorsOf(journal), packTag))
  context.signal.throwIfAborted()
  return missing
}

/** A kept version or share that may yet be read, and whose packs this peer cannot name. Any pack in the bin may be one. */
export async function withUnknownPacks(context: VaultContext, vault: Vault): Promise<VersionRef | undefined> {
  for (const user of [...vault.versions, ...vault.shares]) {
    if ((await context.vaults.packLists.get(user.locator)) !== undefined) continue
    const examined = (await examine(context, [user])).at(0)
    if (examined === undefined ? await wasRemoved(context, user) : !mayBeReadable(examined.evidence)) continue
    const canBeRead = examined !== undefined && isReadable(examined.evidence)
    if (!canBeRead || (await packTagsOf(context, user).catch(ignore)) === undefined) return user
  }
  return undefined
}

/** Revives the needed packs of one vault that this peer has seen binned, or does not list. Returns them. */
export async function reviveMissing(context: VaultContext, vault: Vault, bin?: Bin): Promise<BinnedObject[]> {
  const tags = await missingTags(context, vault)
  if (tags.size === 0) return []
  // Another of my peers may have stored or recoded them.
  if (bin === undefined) await recoverCatalogue(context)
  for (const { own } of await context.catalogue.objectsOfVault(vault.id)) if (own) tags.delete(packTag(own.locator))
  if (tags.size === 0) return []
  const { objects } = bin ?? (await listBin(context))
  return await revive(
    context,
    objects.filter(({ own, why }) => own !== undefined && why !== 'replaced' && tags.has(packTag(own.locator)))
  )
}

/** The same for every vault, with an alert. Says whether it has revived any. */
export async function reviveAllMissing(context: VaultContext, bin?: Bin): Promise<boolean> {
  let hasRevived = false
  for (const vault of await knownVaults(context)) {
    if ((await reviveMissing(context, vault, bin)).length === 0) continue
    await noteRevivedPacks(context.vaults.notices, vault)
    hasRevived = true
  }
  return hasRevived
}

function isByRetired({ network }: VaultContext, { tombstones, owner }: BinnedObject): boolean {
  return tombstones.every(tombstone => network.roster.isByRetired(tombstone, owner))
}

/** A copy that has been recoded goes only once its successor has been read back, which a thief's word does not show. */
async function droppedTooSoon(context: VaultContext, { objects, heard }: Bin): Promise<BinnedObject[]> {
  const { me } = context
  const removed = new Set(objects.flatMap(({ own, why }) => (why === 'removed' ? (own?.locator ?? []) : [])))
  const dropped = objects.filter(
    (copy): copy is BinnedObject & { own: OwnerFacts } =>
      copy.why === 'widened' && copy.own !== undefined && !removed.has(copy.own.locator)
  )
  const keys = [...new Set(dropped.map(({ own }) => own.locator))].map(locator => ({ locator, owner: me.member }))
  const examined = await examine(context, keys)
  const standing = new Set(examined.filter(each => mayBeReadable(each.evidence)).map(({ object }) => object.locator))
  // An object that its owner has removed must not come back, and those who know of that may be off.
  const hasHeardMost = awaitedBeyond(context, heard).length === 0
  const found = []
  for (const copy of dropped) {
    const isWanted = standing.has(copy.own.locator) ? isByRetired(context, copy) : hasHeardMost
    if (isWanted && !(await hasTombstone(context, { id: fromHex(copy.own.rawId) }))) found.push(copy)
  }
  return found
}

/** Goes by the holders' bins, and so finds what this peer has not heard of. With `alerts`, the user is told. */
export async function reviveNeeded(context: VaultContext, given?: Bin, alerts: boolean = false): Promise<void> {
  const bin = given ?? (await listBin(context))
  const ended = bin.objects.filter(({ why }) => why !== 'replaced')
  if (ended.length === 0) return
  await currentVaults(context)
  await learnTombstones(context, [...new Set(ended.flatMap(({ own }) => own?.locator ?? []))])
  await revive(context, await wronglyBinned(context, ended))

  const copies = await droppedTooSoon(context, bin)
  const back = await revive(context, copies)
  // What two members had in their bins is from before any retirement, since a thief's helper is only one.
  for (const { own, peers } of back)
    if (own !== undefined && new Set(peers.map(peer => context.network.roster.peer(peer)?.member)).size > 1)
      context.vaults.admitted.add(own.locator)
  if (alerts && back.some(copy => !isByRetired(context, copy)))
    await context.vaults.notices.add(
      'revived copies',
      'revived',
      `Some of your data had been put in the bin as recoded, though it had no other copy, and is back. ${IF_STOLEN}`
    )
  if (alerts) await reviveAllMissing(context, bin)
  else for (const vault of await knownVaults(context)) await reviveMissing(context, vault, bin)
}

/** For a read that has not found a pack. Says whether it is worth trying again. */
export async function reviveForRead(outer: VaultContext, id: ContentId): Promise<boolean> {
  const { catalogue, me } = outer
  if (me.role === 'reader') return false
  // What this reads in its turn must not come back here.
  const context = { ...outer, revivePack: undefined }
  const key = { locator: accessOf(id).locator, owner: me.member }
  const isListed = async (): Promise<boolean> => (await catalogue.object(key)) !== undefined
  await learnTombstones(context, [key.locator])
  // Another read may just have revived it.
  if (await isListed()) return (await listedCopies(context, key)).some(({ manifest }) => manifest.revival !== undefined)
  // Another member's pack has no tombstone of mine. Nor does a reader see a retired machine's.
  const mayBeMine = (await catalogue.isDeleted(key)) || context.network.roster.retirementsOf(me.member).length > 0
  if (!mayBeMine && !(await hasTombstone(context, { id }))) return false
  await reviveNeeded(context, undefined, true)
  return await isListed()
}
