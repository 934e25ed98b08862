import { withRevival, type Manifest } from '../../../protocols/format/manifest.ts'
import { ends, revivalFormat, tombstoneFormat, type Tombstone } from '../../../protocols/format/tombstone.ts'
import { exchange } from '../../swarm/services/exchange.ts'
import { startRound } from '../../swarm/streams/transport.ts'
import type { MemberContext } from './context.ts'
import { nextTurn, tellTombstone } from './deletion.ts'

/**
 * For an object that I have a tombstone of, and that a holder keeps all the same. Returns its manifest if it lives.
 *
 * Where the tombstone or the revival is a retired machine's, nothing shows which was meant. So the object stays as most of
 * its holders have it, and I sign that myself: either way it is listed or in the bin, and never in neither.
 */
export async function settleDispute(
  outer: MemberContext,
  peer: string,
  tombstone: Tombstone,
  shown: Manifest
): Promise<Manifest | undefined> {
  const { network, keys, me } = outer
  const { roster } = network
  const last = ends(tombstone, shown) ? tombstone : shown.revival
  if (last === undefined || !roster.isByRetired(last, me.member)) return last === tombstone ? undefined : shown

  const context = startRound(outer, network.mesh.absent())
  const { manifest, agreed, tombstone: later } = await exchange(context, roster, shown)
  const { locator, owner, shape } = manifest.header.value
  const slotsAt = (test: (holder: string) => boolean): number =>
    manifest.records.filter(({ value }) => test(value.peer)).length
  const terms = { v: 1, locator, owner, turn: nextTurn(context, [tombstone, later, manifest.revival]) } as const
  if (later === undefined && slotsAt(holder => agreed.has(holder)) >= shape.code.k) {
    const revived = withRevival(manifest, revivalFormat.sign(terms, keys.member))
    return (await exchange(context, roster, revived)).manifest
  }
  if (slotsAt(holder => agreed.has(holder) || context.silent.has(holder)) < shape.code.k || later !== undefined) {
    const { widened } = tombstone.value
    await tellTombstone(context, tombstoneFormat.sign({ ...terms, widened }, keys.member), [peer])
  }
  return undefined
}
