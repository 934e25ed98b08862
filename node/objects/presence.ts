import pMap from 'p-map'
import { holdersOf, mergeManifests, shareNameOf, type Manifest } from '../../protocols/format/manifest.ts'
import type { Presence } from '../../protocols/wire/presence.ts'
import type { Health, Outcome } from '../contract/results.ts'
import { exchange, presenceOf, showsNews } from '../swarm/exchange.ts'
import type { Finding, Listing } from './catalogue.ts'
import type { Context } from './context.ts'
import { spreadDeletion } from './remove.ts'

/** An object as its holders describe it now. */
export interface Sight {
  manifest: Manifest
  /** By slot. */
  outcomes: Outcome[]
  /** Slots whose holders want to be rid of them. */
  leaving: number[]
}

export function healthOf ({ manifest, outcomes }: Sight): Health {
  const { n, k } = manifest.header.value.shape.code
  const ok = outcomes.filter(outcome => outcome === 'ok').length
  return ok === n ? 'healthy' : ok >= k ? 'degraded' : 'lost'
}

/** A holder that was caught lying about a share is not believed about it again. */
function sightOf (manifest: Manifest, answers: ReadonlyArray<Presence | undefined>, findings: readonly Finding[] = []): Sight {
  const lied = (slot: number): boolean => findings.some(({ share, outcome }) => outcome === 'lied' && share === shareNameOf(manifest, slot).share)
  return {
    manifest,
    outcomes: answers.map((answer, slot) => lied(slot) ? 'lied' : answer === undefined ? 'offline' : answer.state === 'deleted' ? 'lost' : answer.state),
    leaving: answers.flatMap((answer, slot) => answer?.leaving === true ? [slot] : [])
  }
}

export async function lookAtManifest ({ transport, signal }: Context, manifest: Manifest, findings?: readonly Finding[], silent: Set<string> = new Set()): Promise<Sight> {
  return sightOf(manifest, (await presenceOf(transport, [manifest], silent, signal))[0], findings)
}

/** Swaps news of a listed object with its holders, and with former ones that have yet to hear. Returns the newest manifest, or nothing if the object is deleted. */
export async function publish (context: Context, manifest: Manifest, silent: Set<string> = new Set()): Promise<Manifest | undefined> {
  const { catalogue } = context
  const key = manifest.header.value
  for (let round = 1; ; round++) {
    const { unaware = [] } = await catalogue.get(key) ?? {}
    const exchanged = await exchange(context.transport, manifest, context.signal, unaware, silent)
    if (exchanged.tombstone !== undefined) return await spreadDeletion(context, exchanged.tombstone, [...holdersOf(exchanged.manifest), ...unaware]).then(() => undefined)
    const told = unaware.filter(peer => !silent.has(peer) && !holdersOf(exchanged.manifest).includes(peer))
    if (told.length > 0) await catalogue.update(key, before => ({ ...before, unaware: before.unaware?.filter(peer => !told.includes(peer)) }))
    const newest = await catalogue.learn(exchanged.manifest)
    // Another keeper's record may have displaced a holder that only this one knows of.
    if (round === 2 || holdersOf(manifest).every(peer => holdersOf(newest).includes(peer))) return newest
    manifest = newest
  }
}

/** For each listing, what its holders say, after catching up with any news. Nothing for an object that is deleted. */
export async function lookAt (context: Context, listings: readonly Listing[], silent: Set<string> = new Set()): Promise<Array<Sight | undefined>> {
  const first = await presenceOf(context.transport, listings.map(listing => listing.manifest), silent, context.signal)
  return await pMap(listings, async ({ manifest, findings }, i) => {
    if (!showsNews(manifest, first[i])) return sightOf(manifest, first[i], findings)
    const newest = await publish(context, manifest, silent)
    return newest && await lookAtManifest(context, mergeManifests(manifest, newest), findings, silent)
  }, { concurrency: 4 })
}
