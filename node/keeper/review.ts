// The steps of a keeper's pass that cost no audit.
import { isDeepStrictEqual } from 'node:util'
import { mayKeep, shareNameOf } from '../../protocols/format/manifest.ts'
import type { Finding, Listing } from '../objects/catalogue/catalogue.ts'
import type { MemberContext } from '../objects/catalogue/context.ts'
import { entrust } from '../objects/catalogue/entrust.ts'
import { publish } from '../objects/catalogue/publish.ts'
import { deleteObject } from '../objects/catalogue/remove.ts'
import { isReadable, wasNeverStored, type Evidence } from '../objects/catalogue/verdict.ts'
import type { Config } from '../repo/config.ts'
import type { Round } from '../swarm/streams/transport.ts'

export function isStillMineToKeep(
  { me, network }: Pick<MemberContext, 'me' | 'network'>,
  { manifest }: Evidence,
  config: Config
): boolean {
  const { owner } = manifest.header.value
  if (owner === me.member) return true
  return config.keepForOthers && !network.roster.isRevoked({ member: owner }) && mayKeep(manifest, me.member)
}

/**
 * A `put` that was cut short is kept if it can be read, and deleted only if it never can be. Says whether it is kept.
 */
export async function settleUnfinished(context: MemberContext, listing: Listing, evidence: Evidence): Promise<boolean> {
  if (isReadable(evidence)) await context.catalogue.markFinished(listing.manifest.header.value)
  else if (wasNeverStored(evidence)) await deleteObject(context, listing, { onlyIf: wasNeverStored })
  return isReadable(evidence)
}

/** Only a proof ends a finding, or a holder could put off its replacement for ever by saying that it is back. */
function findingsAfterClaims({ manifest, outcomes }: Evidence, before: readonly Finding[], now: number): Finding[] {
  return outcomes.flatMap((outcome, slot): Finding[] => {
    const { share } = shareNameOf(manifest, slot)
    const earlier = before.find(finding => finding.share === share)
    if (outcome === 'ok' || earlier?.outcome === 'lied') return earlier === undefined ? [] : [earlier]
    return [{ since: now, ...earlier, share, outcome, ...(outcome === 'offline' ? {} : { unproven: true }) }]
  })
}

/** Returns the listing as it then is, or nothing if it has gone. */
export async function noteClaims(
  { catalogue, now }: Pick<MemberContext, 'catalogue' | 'now'>,
  listing: Listing,
  evidence: Evidence
): Promise<Listing | undefined> {
  const { findings = [] } = listing
  if (isDeepStrictEqual(findingsAfterClaims(evidence, findings, now()), findings)) return listing
  return await catalogue.update(evidence.manifest.header.value, before => ({
    ...before,
    findings: findingsAfterClaims(evidence, before.findings ?? [], now())
  }))
}

/** Tells keepers and former holders what they have yet to hear. */
export async function passOnNews(context: Round<MemberContext>, listing: Listing, evidence: Evidence): Promise<void> {
  await entrust(context, listing)
  if (listing.unaware?.some(peer => !context.silent.has(peer)) === true) await publish(context, evidence.manifest)
}

/** Whether a holder with a finding against it can be asked for a proof now. */
export function owesProof({ silent }: Round, { findings = [] }: Listing, { manifest, outcomes }: Evidence): boolean {
  return manifest.records.some(({ value: { peer, slot } }) => {
    const finding = findings.find(({ share }) => share === shareNameOf(manifest, slot).share)
    return finding !== undefined && !silent.has(peer) && (outcomes[slot] === 'ok' || outcomes[slot] === 'offline')
  })
}
