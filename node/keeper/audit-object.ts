import { formatContentId } from '../../protocols/format/content-id.ts'
import { mayKeep, shareNameOf } from '../../protocols/format/manifest.ts'
import type { ObjectRef, Outcome } from '../contract/results.ts'
import { blame } from '../objects/blame.ts'
import type { Finding, Listing } from '../objects/catalogue.ts'
import type { Context } from '../objects/context.ts'
import { KeptObject } from '../objects/kept-object.ts'
import { healthOf, lookAt, type Sight } from '../objects/presence.ts'
import { challengeShare, type Depth } from './challenge-share.ts'

/** An object, and how each of its slots has just fared. */
export interface Audited extends Sight {
  listing: Listing
  object: KeptObject
}

export function refOf ({ note, manifest }: Listing): ObjectRef {
  return { id: note === undefined ? null : formatContentId(note.id), locator: manifest.header.value.locator }
}

/** The slots that are not in order, each with the time since when it has been as it is. */
export function findingsFor ({ manifest, outcomes }: Sight, before: readonly Finding[] = [], now: number): Finding[] {
  return outcomes.flatMap((outcome, slot) => {
    const { share } = shareNameOf(manifest, slot)
    return outcome === 'ok' ? [] : [{ share, outcome, since: before.find(each => each.share === share && each.outcome === outcome)?.since ?? now }]
  })
}

/** Catches up with an object's news and challenges every holder. Nothing if it is deleted, or no longer mine to keep. */
export async function auditObject (context: Context, listed: Listing, depth: Depth, silent: Set<string>): Promise<Audited | undefined> {
  const { catalogue, me } = context
  const key = listed.manifest.header.value
  const [sight] = await lookAt(context, [listed], silent)
  if (sight === undefined) return undefined
  if (!mayKeep(sight.manifest, me.member)) return await catalogue.forget(key).then(() => undefined)

  const object = new KeptObject({ ...listed, manifest: sight.manifest })
  const records = sight.manifest.records.map(record => record.value)
  const proved = await Promise.all(records.map(async ({ peer }, slot) => silent.has(peer) ? 'offline' : await challengeShare(context, object, slot, depth)))
  // If hardly any share passes, it is likelier that the owner gave out bad tags. My own records I can vouch for.
  const tagsAreSound = proved.filter(outcome => outcome === 'ok').length >= key.shape.code.k
  for (const record of records) {
    if (proved[record.slot] === 'lied' && (tagsAreSound || record.signer === me.member)) blame(context, key, { record, kind: 'audit' })
  }
  // A sample can miss what an earlier one found, so only a full audit clears a share.
  const outcomes = proved.map((outcome, slot): Outcome => outcome === 'ok' && depth === 'sampled' && sight.outcomes[slot] === 'lied' ? 'lied' : outcome)
  context.emit({ type: 'audited', ...refOf(listed), health: healthOf({ ...sight, outcomes }) })
  const cutOff = context.network.isolation() !== undefined
  const listing = await catalogue.update(key, before =>
    cutOff ? before : { ...before, auditedAt: context.now(), findings: findingsFor({ ...sight, outcomes }, before.findings, context.now()) })
  return listing && { listing, object, manifest: sight.manifest, outcomes, leaving: sight.leaving }
}
