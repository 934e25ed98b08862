// A stolen machine knows its member's IDs, so it can sign a second header for an object. No signature tells such twins
// apart if it wrote the first as well. The shares do: the true header is the one under which most members give true bytes.
import pMap from 'p-map'
import { accessOf } from '../../../protocols/format/content-id.ts'
import { openNote, rootUnder, type OwnerNote } from '../../../protocols/format/header.ts'
import { parseManifest, sameHeader, type Manifest } from '../../../protocols/format/manifest.ts'
import { hashOf } from '../../../protocols/format/signed.ts'
import { tellNews } from '../../swarm/services/exchange.ts'
import { liarsInWhole } from '../read/whole-copy.ts'
import type { MemberContext } from './context.ts'

const PEERS_AT_ONCE = 32

/** One header, and the peers that have it. */
export interface Twin {
  manifest: Manifest
  peers: string[]
}

/** Returns undefined unless it opens, and its ID is that of the object. */
export function soundNoteOf({ keys }: MemberContext, { header: { value } }: Manifest): OwnerNote | undefined {
  try {
    const note = openNote(value, keys)
    return note && accessOf(note.id).locator === value.locator && rootUnder(value, note.id) ? note : undefined
  } catch {
    return undefined
  }
}

/** What the peers online have under one of my locators, in their bins too, and which of them answered. */
export async function headersUnder(
  { transport, network, me, signal }: MemberContext,
  locator: string
): Promise<{ twins: Twin[]; heard: string[] }> {
  const [twins, heard]: [Twin[], string[]] = [[], []]
  async function ask(peer: string): Promise<void> {
    const answer = await tellNews(transport, peer, { locator }, signal)
    if (answer !== undefined) heard.push(peer)
    if (answer?.manifest === undefined) return
    const manifest = parseManifest(answer.manifest, twins.at(0)?.manifest)
    if (manifest.header.value.locator !== locator || manifest.header.value.owner !== me.member) return
    const known = twins.find(twin => sameHeader(twin.manifest, manifest))
    if (known === undefined) twins.push({ manifest, peers: [peer] })
    else known.peers.push(peer)
  }
  await pMap([me.peer, ...network.mesh.online()], peer => ask(peer).catch(() => undefined), {
    concurrency: PEERS_AT_ONCE
  })
  signal.throwIfAborted()
  return { twins, heard }
}

function membersAmong({ network }: MemberContext, peers: readonly string[]): number {
  return new Set(peers.map(peer => network.roster.peer(peer)?.member)).size
}

async function backingOf(context: MemberContext, { manifest, peers }: Twin): Promise<number> {
  const name = hashOf(manifest.header) + peers.toSorted().join()
  const [known, note] = [context.catalogue.backing.get(name), soundNoteOf(context, manifest)]
  if (known !== undefined || note === undefined) return known ?? 0
  const liars = await liarsInWhole(context, note.id, manifest)
  if (liars === undefined) return 0
  const backing = membersAmong(
    context,
    peers.filter(peer => !liars.has(peer))
  )
  context.catalogue.backing.set(name, backing)
  return backing
}

/** Returns undefined unless a retired machine signed `mine`, and the swarm has a header with a better claim. */
export async function truerThan(context: MemberContext, mine: Manifest): Promise<Manifest | undefined> {
  const isByRetired = ({ header }: Manifest): boolean => context.network.roster.isByRetired(header, context.me.member)
  if (!isByRetired(mine)) return undefined
  const { twins } = await headersUnder(context, mine.header.value.locator)
  const rivals = twins.filter(({ manifest }) => !sameHeader(manifest, mine) && soundNoteOf(context, manifest))
  const trusted = rivals.find(({ manifest }) => !isByRetired(manifest))
  if (trusted !== undefined || rivals.length === 0) return trusted?.manifest

  const own = twins.find(({ manifest }) => sameHeader(manifest, mine))
  let best: { manifest?: Manifest; backing: number } = { backing: own ? await backingOf(context, own) : 0 }
  for (const rival of rivals) {
    const backing = membersAmong(context, rival.peers) > best.backing ? await backingOf(context, rival) : 0
    if (backing > best.backing) best = { manifest: rival.manifest, backing }
  }
  return best.manifest
}
