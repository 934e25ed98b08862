import { holdersOf, mergeManifests, pairsOf, withPairs } from '../../../protocols/format/manifest.ts'
import { MAX_PAIRS } from '../../../protocols/format/pairing.ts'
import { exchange } from '../../swarm/services/exchange.ts'
import type { MemberContext } from '../catalogue/context.ts'
import type { KeptObject } from '../catalogue/kept-object.ts'
import type { Target } from './newcomers.ts'
import { startRound } from '../../swarm/streams/transport.ts'

/**
 * The targets that may be sent data. Under secrecy a member who saw two slots would count as two eavesdroppers, so
 * each pair is first put on the disks of all the holders that answer, at least k, and a majority if the object has
 * keepers. Two of them who pair one member with different slots then see each other's pair, and at least one of them
 * stands back.
 */
export async function pairUp(
  context: MemberContext,
  object: KeptObject,
  targets: readonly Target[]
): Promise<readonly Target[]> {
  const { secrecy, n, k } = object.layout.code.spec
  if (secrecy === 0) return targets
  if (pairsOf(object.manifest).length + targets.length > MAX_PAIRS) return []
  const proposed = await context.catalogue.learn(withPairs(object.manifest, targets, context.keys.member))
  const { manifest, agreed } = await exchange(
    startRound(context, context.network.mesh.absent()),
    context.network.roster,
    proposed
  )
  object.manifest = mergeManifests(manifest, await context.catalogue.learn(manifest))
  const quorum = Math.max(k, manifest.grant?.value.keepers.length ? Math.floor(n / 2) + 1 : 0)
  if (holdersOf(manifest).filter(peer => agreed.has(peer)).length < quorum) return []
  const pairs = pairsOf(object.manifest)
  return targets.filter(
    ({ member, slot }) =>
      pairs.some(pair => pair.member === member) && pairs.every(pair => pair.member !== member || pair.slot === slot)
  )
}
