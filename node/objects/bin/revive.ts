// Brings objects back from the bin. No data moves: each holder is sent the manifest, with a revival in it.
import pMap from 'p-map'
import { fromHex } from '../../../protocols/format/bytes.ts'
import { accessOf } from '../../../protocols/format/content-id.ts'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import { mergeManifests, sameHeader, withRevival, type Manifest } from '../../../protocols/format/manifest.ts'
import { ends, revivalFormat, tombstoneFormat } from '../../../protocols/format/tombstone.ts'
import type { ByMachine } from '../../../protocols/format/warrant.ts'
import { ignore } from '../../base/environment.ts'
import { exchange } from '../../swarm/services/exchange.ts'
import { startRound, type Round } from '../../swarm/streams/transport.ts'
import type { MemberContext } from '../catalogue/context.ts'
import { nextTurn, spreadDeletion } from '../catalogue/deletion.ts'
import { adopt } from '../catalogue/recover.ts'
import type { OwnerFacts } from '../catalogue/summary.ts'
import { soundNoteOf } from '../catalogue/twins.ts'
import { HolderAnswers } from '../read/holder-answers.ts'
import { listBin, manifestAt, type BinnedObject } from './list.ts'

const AT_ONCE = 4

/** Under the header that most of them have, since a thief may have signed a second one. */
function mergedByMost(manifests: readonly Manifest[]): Manifest | undefined {
  const support = (manifest: Manifest): number => manifests.filter(other => sameHeader(manifest, other)).length
  const best = manifests.toSorted((a, b) => support(b) - support(a)).at(0)
  return best && manifests.reduce(mergeManifests, best)
}

/** Says whether enough of its holders have it again. Those that are off hear of it on their return, as of any news. */
async function reviveCopy(context: Round<MemberContext>, object: BinnedObject): Promise<boolean> {
  const { catalogue, network, keys, me, silent } = context
  const { locator, owner } = object
  const shown = await Promise.all(object.peers.map(peer => manifestAt(context, peer, locator)))
  const all = [(await catalogue.get(object))?.manifest, ...shown].filter(each => each !== undefined)
  const known = mergedByMost(all.filter(manifest => soundNoteOf(context, manifest)))
  if (known === undefined) return false
  const rivals = [known.revival, await catalogue.buried.get(objectName(object)), ...object.tombstones]
  // A holder may have a later tombstone than it had listed.
  for (let tries = 0; tries < 2; tries++) {
    const revival = revivalFormat.sign({ v: 1, locator, owner, turn: nextTurn(context, rivals) ?? 1 }, keys.member)
    const others = [me.peer, ...network.mesh.online()].filter(peer => !silent.has(peer))
    const { manifest, agreed, tombstone } = await exchange(context, network.roster, withRevival(known, revival), others)
    rivals.push(tombstone)
    if (tombstone !== undefined) continue
    await adopt(context, manifest)
    await catalogue.learn(manifest)
    return manifest.records.filter(({ value }) => agreed.has(value.peer)).length >= manifest.header.value.shape.code.k
  }
  return false
}

/** A first copy's tombstone ends all the others, so where that copy is gone, a later one must say that they live on. */
async function spareRecodedCopies(context: MemberContext, own: OwnerFacts): Promise<void> {
  const { catalogue, network, keys, me } = context
  const key = { locator: own.locator, owner: me.member }
  if ((await catalogue.get(key)) !== undefined) return
  const answers = new HolderAnswers(context, accessOf(fromHex(own.rawId)), () => false)
  await Promise.all([me.peer, ...network.mesh.online()].map(peer => answers.ask(peer).catch(ignore)))
  const rivals = [await catalogue.buried.get(objectName(key)), answers.tombstones.get(me.member)]
  if (rivals.every(tombstone => tombstone?.value.widened === true)) return
  const tombstone = tombstoneFormat.sign({ v: 1, ...key, turn: nextTurn(context, rivals), widened: true }, keys.member)
  const everyone = network.roster.peers().filter(peer => !network.roster.isRevoked(peer))
  await spreadDeletion(context, tombstone, [me.peer, ...everyone.map(({ peer }) => peer)])
}

/** Returns those of the copies that can be read again. One whose note does not open is left. */
export async function revive(outer: MemberContext, objects: readonly BinnedObject[]): Promise<BinnedObject[]> {
  const context = startRound(outer, outer.network.mesh.absent())
  const byObject = new Map<string, { own: OwnerFacts; copies: BinnedObject[] }>()
  for (const copy of objects) {
    const { own } = copy
    if (own !== undefined && byObject.get(own.locator)?.copies.push(copy) === undefined)
      byObject.set(own.locator, { own, copies: [copy] })
  }
  async function reviveAll({ own, copies }: { own: OwnerFacts; copies: BinnedObject[] }): Promise<BinnedObject[]> {
    const [first, recoded] = [true, false].map(is => copies.filter(({ locator }) => (locator === own.locator) === is))
    const back = []
    for (const copy of first) if (await reviveCopy(context, copy)) back.push(copy)
    if (recoded.length > 0) await spareRecodedCopies(context, own)
    for (const copy of recoded) if (await reviveCopy(context, copy)) back.push(copy)
    return back
  }
  return (await pMap(byObject.values(), reviveAll, { concurrency: AT_ONCE, signal: context.signal })).flat()
}

/** By the keys of their first IDs. Returns the locators of those that can be read again. */
export async function reviveKeys(context: MemberContext, keys: readonly ObjectKey[]): Promise<Set<string>> {
  if (keys.length === 0) return new Set()
  const { objects } = await listBin(context, new Set(keys.map(({ locator }) => locator)))
  const ended = objects.filter(({ why }) => why !== 'replaced')
  return new Set((await revive(context, ended)).flatMap(({ own }) => own?.locator ?? []))
}

/**
 * Whether a retired machine has binned a copy, and the object is still listed under a header that a retired machine signed.
 * That may be a second header or a recoded copy full of garbage, which would keep the loss from showing.
 */
async function mayHaveDecoy(
  context: MemberContext,
  copy: BinnedObject,
  bin: readonly BinnedObject[]
): Promise<boolean> {
  const { catalogue, network, me } = context
  const { own, tombstones } = copy
  const isByRetired = (statement: ByMachine<unknown>): boolean => network.roster.isByRetired(statement, me.member)
  if (own === undefined || tombstones.length === 0 || !tombstones.every(isByRetired)) return false
  for (const listed of (await catalogue.object({ locator: own.locator, owner: me.member }))?.copies ?? []) {
    const entry = await catalogue.get(listed)
    const binnedAt = bin.find(({ locator }) => locator === listed.locator)?.peers ?? []
    const left = listed.slots.filter(({ peer }) => !binnedAt.includes(peer)).length
    if (entry && entry.removing !== true && isByRetired(entry.manifest.header) && left >= listed.code.k) return true
  }
  return false
}

/** The copies that live, and that some holders have binned on a word that does not count, such as a retired machine's. */
export async function wronglyBinned(context: MemberContext, objects: readonly BinnedObject[]): Promise<BinnedObject[]> {
  const { catalogue, network, me } = context
  const found = []
  const ended = objects.filter(({ why }) => why !== 'replaced')
  for (const object of ended) {
    if (await mayHaveDecoy(context, object, ended)) {
      found.push(object)
      continue
    }
    const entry = await catalogue.get(object)
    if (entry === undefined || entry.removing === true || entry.orphaned === true) continue
    const { records, header } = entry.manifest
    const stands = object.tombstones.some(
      tombstone => ends(tombstone, entry.manifest) && !network.roster.isByRetired(tombstone, me.member)
    )
    const left = records.filter(({ value }) => !object.peers.includes(value.peer)).length
    if (!stands && left >= header.value.shape.code.k && left < records.length) found.push(object)
  }
  return found
}
