import pMap from 'p-map'
import { holdersOf, manifestDigest, type Manifest } from '../../protocols/format/manifest.ts'
import { shareIdOf } from '../../protocols/format/slot-record.ts'
import type { Presence } from '../../protocols/wire/presence.ts'
import type { Health, Outcome } from '../contract/results.ts'
import { askPresence, exchange } from '../swarm/exchange.ts'
import type { Listing } from './catalogue.ts'
import type { Context } from './context.ts'
import { spreadDeletion } from './remove.ts'

/** An object as its holders describe it now. */
export interface Sight {
  manifest: Manifest
  /** By slot. */
  outcomes: Outcome[]
}

export function healthOf ({ manifest, outcomes }: Sight): Health {
  const { n, k } = manifest.header.value.shape.code
  const ok = outcomes.filter(outcome => outcome === 'ok').length
  return ok === n ? 'healthy' : ok >= k ? 'degraded' : 'lost'
}

/** Asks each holder once about all its shares among `manifests`. Peers that do not answer are added to `silent`. */
async function presenceOf ({ transport, signal }: Context, manifests: readonly Manifest[], silent: Set<string>): Promise<Array<Array<Presence | undefined>>> {
  const result = manifests.map(manifest => manifest.records.map((): Presence | undefined => undefined))
  const places = manifests.flatMap(({ header, records }, object) => records.map((record, slot) => ({
    object,
    peer: record.value.peer,
    name: { locator: header.value.locator, owner: header.value.owner, slot, share: shareIdOf(record) }
  })))
  await pMap(new Set(places.map(place => place.peer).filter(peer => !silent.has(peer))), async peer => {
    const theirs = places.filter(place => place.peer === peer)
    const answers = await askPresence(transport, peer, theirs.map(place => place.name), signal)
    answers.forEach((answer, i) => { result[theirs[i].object][theirs[i].name.slot] = answer })
    if (answers.length < theirs.length) silent.add(peer)
  }, { concurrency: 32 })
  signal.throwIfAborted()
  return result
}

function outcomesOf (answers: ReadonlyArray<Presence | undefined>): Outcome[] {
  return answers.map(answer => answer === undefined ? 'offline' : answer.state === 'deleted' ? 'lost' : answer.state)
}

export async function lookAtManifest (context: Context, manifest: Manifest): Promise<Sight> {
  return { manifest, outcomes: outcomesOf((await presenceOf(context, [manifest], new Set()))[0]) }
}

/** Swaps news of a listed object with its holders and `others`. Returns its newest manifest, or nothing if it is deleted. */
export async function publish (context: Context, manifest: Manifest, others: readonly string[] = [], silent?: Set<string>): Promise<Manifest | undefined> {
  const exchanged = await exchange(context.transport, manifest, context.signal, others, silent)
  if (exchanged.tombstone === undefined) return await context.catalogue.learn(exchanged.manifest)
  await spreadDeletion(context, exchanged.tombstone, [...holdersOf(exchanged.manifest), ...others])
  return undefined
}

/** For each listing, what its holders say, after catching up with any news. Nothing for an object that is deleted. */
export async function lookAt (context: Context, listings: readonly Listing[], silent: Set<string> = new Set()): Promise<Array<Sight | undefined>> {
  const first = await presenceOf(context, listings.map(listing => listing.manifest), silent)
  return await pMap(listings, async ({ manifest }, i) => {
    const digest = manifestDigest(manifest)
    if (!first[i].some(answer => answer?.state === 'deleted' || (answer?.digest ?? digest) !== digest)) return { manifest, outcomes: outcomesOf(first[i]) }
    const newest = await publish(context, manifest, [], silent)
    return newest && { manifest: newest, outcomes: outcomesOf((await presenceOf(context, [newest], silent))[0]) }
  }, { concurrency: 4 })
}
