// The owner's dealings with its keepers.
import type { KnownPeer } from '../../../protocols/format/credential.ts'
import { sealForKeeper } from '../../../protocols/format/keeper-seal.ts'
import { encodeManifest, termsOf, withKeepers, type Manifest } from '../../../protocols/format/manifest.ts'
import { steadinessRank } from '../../../protocols/upkeep/policy.ts'
import { KEEP, keepRequest, type KeepRequest } from '../../../protocols/wire/keep.ts'
import { done, refusalOf } from '../../../protocols/wire/protocol.ts'
import { byFaults } from '../../base/preference.ts'
import { within } from '../../base/waiting.ts'
import { keepingKeyFor } from '../../swarm/membership/keeping.ts'
import { ask, converse, type Round } from '../../swarm/streams/transport.ts'
import type { KeeperFacts } from './summary.ts'
import type { CatalogueContext, MemberContext } from './context.ts'
import type { CatalogueEntry } from './entry.ts'

const TELL_MS = 15_000

type Knowledge = Pick<CatalogueContext, 'network' | 'standingOf'>

/** Says whether the keeper took it in. */
export async function tellKeeper(
  { transport, signal, silent }: Round,
  peer: string,
  request: KeepRequest
): Promise<boolean> {
  return (
    !silent.has(peer) &&
    (await within(
      TELL_MS,
      signal,
      async deadline =>
        await converse(transport, peer, KEEP, deadline, async channel => await ask(channel, keepRequest, request, done))
    ).then(
      () => true,
      (error: unknown) => {
        if (refusalOf(error) === undefined) silent.add(peer)
        return false
      }
    ))
  )
}

/** The peer of a member that is likeliest to be there when it is needed: one that is online, and mostly is. */
export function steadiestPeerOf({ network }: Pick<CatalogueContext, 'network'>, member: string): string | undefined {
  const online = network.mesh.online()
  const order = byFaults<KnownPeer>([
    ({ peer }) => !online.includes(peer),
    ({ card }) => steadinessRank(card.value.uptime),
    ({ card }) => -card.value.sequence
  ])
  const peers = network.roster.peers().filter(each => each.member === member)
  return peers.sort(order).at(0)?.peer
}

/** Tells the members' peers that are online of a new grant. The others find it at the holders. */
export async function tellKeepers(
  context: Round<CatalogueContext>,
  manifest: Manifest,
  members: readonly string[]
): Promise<void> {
  const { mesh, roster } = context.network
  const peers = mesh.online().filter(peer => members.includes(roster.peer(peer)?.member ?? ''))
  await Promise.all(peers.map(peer => tellKeeper(context, peer, { kind: 'grant', manifest: encodeManifest(manifest) })))
}

/** Undefined for a member that is banned, or does not keep for others. */
export function keyOfKeeper({ network, standingOf }: Knowledge, member: string): string | undefined {
  return standingOf(member) === 'banned' ? undefined : keepingKeyFor(network.roster, member)
}

/** Gives a filter for the members that keep for others and are not banned. It remembers, so use it for one pass only. */
export function willingKeepers(context: Knowledge): (members: readonly string[]) => string[] {
  const known = new Map<string, boolean>()
  function isWilling(member: string): boolean {
    if (!known.has(member)) known.set(member, keyOfKeeper(context, member) !== undefined)
    return known.get(member) === true
  }
  return members => members.filter(isWilling)
}

/** The keepers that the owner named itself. Where an earlier format does not say, those that the swarm never listed. */
export function chosenKeepers({ network }: Knowledge, { keepers, chosen, hasTerms }: KeeperFacts): string[] {
  const ofSwarm = [...network.keepers.members, ...network.keepers.dismissed]
  return keepers.filter(member => chosen.includes(member) || (!hasTerms && !ofSwarm.includes(member)))
}

/** An object's manifest under a grant for `keepers`, with the keys sealed to each that can have them. */
export function grantTo(
  context: MemberContext,
  entry: Pick<CatalogueEntry, 'manifest' | 'accessSeed' | 'tagKey'>,
  keepers: string[],
  chosen: readonly string[]
): Manifest {
  function sealedTo(member: string): Uint8Array | undefined {
    const keepingKey = keyOfKeeper(context, member)
    const { tagKey } = entry
    if (keepingKey === undefined || tagKey === undefined) return undefined
    return sealForKeeper({ ...entry, tagKey }, { member, keepingKey }, context.random)
  }
  const terms = keepers.map(member => ({
    sealed: termsOf(entry.manifest, member).sealed ?? sealedTo(member),
    chosen: chosen.includes(member) || undefined
  }))
  return withKeepers(entry.manifest, keepers, context.keys.member, terms)
}
