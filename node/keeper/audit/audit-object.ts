import { mayKeep, shareNameOf } from '../../../protocols/format/manifest.ts'
import type { Outcome } from '../../contract/results.ts'
import { blame } from '../../objects/catalogue/blame.ts'
import { refOf } from '../../objects/catalogue/summary.ts'
import { findingsAfter, type Observation } from '../../objects/catalogue/findings.ts'
import type { CatalogueEntry } from '../../objects/catalogue/entry.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import { KeptObject } from '../../objects/catalogue/kept-object.ts'
import { challengeShare, type Depth } from '../../objects/catalogue/challenge-share.ts'
import { gatherEvidence } from '../../objects/catalogue/evidence.ts'
import { stateOf } from '../../objects/catalogue/overview.ts'
import { judge } from '../../objects/catalogue/safety.ts'
import { conditionFor, type Evidence } from '../../objects/catalogue/verdict.ts'
import type { Round } from '../../swarm/streams/transport.ts'

/** An object, and how each of its slots has just fared. */
export interface Audited extends Evidence {
  entry: CatalogueEntry
  object: KeptObject
}

/**
 * Catches up with an object's news and challenges every holder. Nothing if it is deleted, or no longer mine to keep.
 */
export async function auditObject(
  context: Round<MemberContext>,
  listed: CatalogueEntry,
  depth: Depth,
  everyone: boolean = false
): Promise<Audited | undefined> {
  const { catalogue, me, silent } = context
  const key = listed.manifest.header.value
  const [claimed] = await gatherEvidence(context, [listed], { everyone })
  if (claimed === undefined) return undefined
  if (!mayKeep(claimed.manifest, me.member)) return await catalogue.forget(key).then(() => undefined)

  const object = new KeptObject({ ...listed, manifest: claimed.manifest })
  const records = claimed.manifest.records.map(record => record.value)
  const proved = await Promise.all(
    records.map(async ({ peer, member }, slot) => {
      const finding = listed.findings?.find(({ share }) => share === shareNameOf(claimed.manifest, slot).share)
      if (finding?.spoilt === true || context.network.roster.isVoid({ peer, member })) return 'lost'
      if (silent.has(peer)) return 'offline'
      if (finding?.doubted === true) return 'lost'
      if (finding?.pardoned !== true) return await challengeShare(context, object, slot, depth)
      const outcome = await challengeShare(context, object, slot, 'full')
      return outcome === 'lied' ? 'lost' : outcome
    })
  )
  // If hardly any share passes, it is likelier that the owner gave out bad tags. My own records I can vouch for.
  const enoughPass = proved.filter(outcome => outcome === 'ok').length >= key.shape.code.k
  if (!enoughPass && claimed.swarm === undefined) return await auditObject(context, listed, depth, true)
  for (const record of records) {
    if (proved[record.slot] === 'lied' && (enoughPass || record.signer === me.member))
      blame(context, key, { record, kind: 'audit' })
  }
  // A sample can miss what an earlier one found, so only a full audit clears a share.
  const outcomes = proved.map((outcome, slot): Outcome =>
    claimed.outcomes[slot] === 'lied' && !(outcome === 'ok' && depth === 'full') ? 'lied' : outcome
  )
  const evidence = { ...claimed, outcomes }
  const condition = conditionFor(judge(context, stateOf(evidence)).verdict)
  context.log.debug({ locator: key.locator, depth, outcomes, ...condition }, 'audited an object')
  context.emit({ type: 'audited', ...refOf(listed), ...condition })
  const cutOff = context.network.isolation() !== undefined
  const observations = outcomes.map((outcome, slot): Observation => ({
    share: shareNameOf(claimed.manifest, slot).share,
    source: 'audit',
    outcome,
    since: Math.floor(catalogue.absences.since(records[slot].peer) ?? context.now()),
    isAway: outcome === 'offline' && claimed.outcomes[slot] === 'offline'
  }))
  const entry = await catalogue.update(key, before =>
    cutOff ? before : { ...before, auditedAt: context.now(), findings: findingsAfter(before, observations) }
  )
  for (const { peer, slot } of cutOff ? [] : records) {
    if (proved[slot] === 'ok') await catalogue.absences.end(peer)
    else if (silent.has(peer)) await catalogue.absences.begin(peer, context.now())
  }
  return entry && { ...evidence, entry, object }
}
