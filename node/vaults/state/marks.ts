// How a writer and a pruner keep out of each other's way, even if both believe that they are the only peer.
//
// A pruner marks a pack as condemned at a peer, and only then asks that peer which versions it holds. A writer gives a
// peer its version, or a head that names it, and only then asks that peer for marks. So wherever both have been, one sees the other.
// A pruner goes to all peers but one, and a writer to at least two.
import pMap from 'p-map'
import { tombstoneFormat } from '../../../protocols/format/tombstone.ts'
import type { VaultKeys } from '../../../protocols/vault/keys.ts'
import { ignore } from '../../base/environment.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import { HolderAnswers } from '../../objects/read/holder-answers.ts'
import type { SwarmContext } from '../../swarm/context.ts'
import { askPresence, tellNews } from '../../swarm/services/exchange.ts'
import type { VaultObject } from './vault-objects.ts'

const PEERS_AT_ONCE = 16

/**
 * How many peers that know of a version its writer must hear to rely on this pack. A pruner may miss one fewer.
 * A swarm that has shrunk to one member has no second witness, as when it began.
 */
export function quorumOf({ network: { roster }, me }: SwarmContext, { members }: Pick<VaultObject, 'members'>): number {
  const isAlone = roster.peers().every(peer => peer.member === me.member || roster.isRevoked(peer))
  return isAlone ? 1 : Math.min(2, members)
}

function peersOnline({ me, network }: SwarmContext): string[] {
  return [me.peer, ...network.mesh.online()]
}

/** A mark is the tombstone of an object that never existed, so it needs no room. Returns the peers that took all. */
export async function condemn(context: MemberContext, keys: VaultKeys, packs: readonly string[]): Promise<string[]> {
  const { transport, signal, me } = context
  const marks = packs.map(pack =>
    tombstoneFormat.sign({ v: 1, locator: keys.markOf(pack).locator, owner: me.member }, context.keys.member)
  )
  async function tell(peer: string): Promise<string[]> {
    for (const tombstone of marks) if ((await tellNews(transport, peer, { tombstone }, signal)) === undefined) return []
    return [peer]
  }
  return (await pMap(peersOnline(context), tell, { concurrency: PEERS_AT_ONCE })).flat()
}

export interface Marks {
  /** The locators of the condemned packs. */
  condemned: Set<string>
  /** The peers that answered for all. */
  heard: string[]
}

/** Asks every peer online which of these packs are condemned. */
export async function findMarks(context: SwarmContext, keys: VaultKeys, packs: readonly string[]): Promise<Marks> {
  const { transport, signal, me } = context
  const marks = packs.map(pack => keys.markOf(pack))
  const names = marks.map(({ locator }) => ({ locator, owner: me.member }))
  const peers = peersOnline(context)
  const answers = await pMap(peers, peer => askPresence(transport, peer, names, signal), { concurrency: PEERS_AT_ONCE })
  signal.throwIfAborted()
  const heard = peers.filter((_, i) => answers[i].length === names.length)

  // One liar must not make every backup start afresh, so a mark counts only once it has been shown.
  const cannotShow = new Set<string>()
  async function isCondemned(at: number): Promise<boolean> {
    const claiming = peers.filter((_, i) => answers[i].at(at)?.state === 'deleted')
    const shown = new HolderAnswers(context, marks[at], () => false)
    for (const peer of claiming.filter(each => !cannotShow.has(each))) {
      await shown.ask(peer).catch(ignore)
      if (shown.tombstones.has(me.member)) return true
      cannotShow.add(peer)
    }
    return false
  }
  const condemned = new Set<string>()
  for (const [at, pack] of packs.entries()) if (await isCondemned(at)) condemned.add(pack)
  return { condemned, heard }
}
