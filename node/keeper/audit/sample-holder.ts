// A scheduled audit samples all that one holder has of one owner, so its cost does not follow the number of objects.
import { randomBelow, shuffled, type Random } from '../../../protocols/coding/random.ts'
import { shareNameOf } from '../../../protocols/format/manifest.ts'
import { SAMPLED_BLOCKS, spotChallenge } from '../../../protocols/integrity/challenge.ts'
import { AUDIT, auditAnswer, auditRequest, type AuditAnswer } from '../../../protocols/wire/audit.ts'
import { ignore } from '../../base/environment.ts'
import { MINUTE_MS } from '../../base/units.ts'
import { within } from '../../base/waiting.ts'
import type { Outcome } from '../../contract/results.ts'
import { blame } from '../../objects/catalogue/blame.ts'
import type { Summary } from '../../objects/catalogue/summary.ts'
import { auditOf } from '../../objects/catalogue/challenge-share.ts'
import type { CatalogueContext } from '../../objects/catalogue/context.ts'
import { withObservations } from '../../objects/catalogue/findings.ts'
import { KeptObject } from '../../objects/catalogue/kept-object.ts'
import { converse } from '../../swarm/streams/transport.ts'

/** Draws in proportion to size. 1 − 0.99^500 > 0.993, which leaves room for the few errors that a compressed proof misses. */
const DRAWS_BY_SIZE = 500
/** And this many shares whatever their size, since a version is tiny and all depends on it. */
const DRAWS_BY_COUNT = 100
/** Short blocks at the end of a share are drawn as often as full ones, so a draw takes two. */
const BLOCKS_PER_DRAW = 2
/** What a holder must prove on its return. */
const RETURN_SHARES = 3
/** A holder may only have gone to sleep, so few of the shares that it left unanswered are held against it. */
const MOST_UNANSWERED = 8
const CHALLENGES_AT_ONCE = 16
const SAMPLE_MS = 10 * MINUTE_MS

/** One share, and how many of its blocks to challenge. */
export interface Draw {
  summary: Summary
  slot: number
  blocks: number
}

/** Those with a finding against them have audits of their own. */
export function sharesAt(peer: string, summaries: readonly Summary[]): Draw[] {
  return summaries.flatMap(summary =>
    summary.slots.flatMap((place, slot) => {
      const isOpen = place.peer === peer && !summary.findings.some(({ share }) => share === place.share)
      return isOpen ? [{ summary, slot, blocks: BLOCKS_PER_DRAW }] : []
    })
  )
}

export function drawSample(shares: readonly Draw[], random: Random): Draw[] {
  if (shares.length === 0) return []
  const draws = new Map(
    shuffled(random, shares)
      .slice(0, DRAWS_BY_COUNT)
      .map(share => [share, 1])
  )
  const total = shares.reduce((sum, { summary }) => sum + summary.shareBytes, 0)
  const places = Array.from({ length: DRAWS_BY_SIZE }, () => randomBelow(random, total)).sort((a, b) => b - a)
  let end = 0
  for (const share of shares) {
    end += share.summary.shareBytes
    for (; (places.at(-1) ?? Infinity) < end; places.pop()) draws.set(share, (draws.get(share) ?? 0) + 1)
  }
  return [...draws].map(([share, count]) => ({ ...share, blocks: Math.min(SAMPLED_BLOCKS, count * BLOCKS_PER_DRAW) }))
}

export function drawForReturn(shares: readonly Draw[], random: Random): Draw[] {
  const chosen = Array.from({ length: RETURN_SHARES }, () => shares[randomBelow(random, Math.max(1, shares.length))])
  return shares.length === 0 ? [] : [...new Set(chosen)]
}

/** Nothing if the share has been replaced or deleted since it was drawn, or cannot be checked here. */
async function objectOf({ catalogue }: CatalogueContext, { summary, slot }: Draw): Promise<KeptObject | undefined> {
  const entry = await catalogue.get(summary)
  const isCurrent = entry?.tagKey !== undefined && shareNameOf(entry.manifest, slot).share === summary.slots[slot].share
  return isCurrent ? new KeptObject(entry) : undefined
}

async function noteFailure(
  context: CatalogueContext,
  object: KeptObject,
  slot: number,
  outcome: Outcome
): Promise<void> {
  if (outcome === 'ok') return
  const { catalogue, me, now } = context
  const { header, records } = object.manifest
  const { value: record } = records[slot]
  context.log.debug({ locator: header.value.locator, slot, peer: record.peer, outcome }, 'a sampled share failed')
  // Whoever else wrote the share, or gave out its tag key, may be at fault. The object's own audit weighs that.
  if (outcome === 'lied' && record.signer === me.member) blame(context, header.value, { record, kind: 'audit' })
  const { share } = shareNameOf(object.manifest, slot)
  const since = Math.floor(catalogue.absences.since(record.peer) ?? now())
  await catalogue.update(header.value, before =>
    withObservations(before, [{ share, source: 'sample', outcome, since }])
  )
}

async function judge(
  context: CatalogueContext,
  draw: Draw & { seed: Uint8Array },
  answer?: AuditAnswer
): Promise<Outcome> {
  const object = await objectOf(context, draw)
  if (object === undefined) return 'ok'
  const rows = object.rowsOf([draw.slot]).get(draw.slot)
  let outcome: Outcome = typeof answer === 'string' ? answer : 'offline'
  if (rows === undefined) outcome = 'lost'
  else if (answer instanceof Uint8Array)
    outcome = (await object.accepts(spotChallenge(draw), rows, answer, context.signal)) ? 'ok' : 'lied'
  await noteFailure(context, object, draw.slot, outcome)
  return outcome
}

/** Says whether every share passed. Those that did not now have findings. */
export async function spotCheck(context: CatalogueContext, peer: string, sample: readonly Draw[]): Promise<boolean> {
  const left = sample.map(draw => ({ ...draw, seed: context.random(32) }))
  let allPassed = true
  await within(SAMPLE_MS, context.signal, deadline =>
    converse(context.transport, peer, AUDIT, deadline, async channel => {
      while (left.length > 0) {
        const draws = left.slice(0, CHALLENGES_AT_ONCE)
        const objects = await Promise.all(draws.map(draw => objectOf(context, draw)))
        for (const [i, draw] of draws.entries())
          if (objects[i]) await channel.send(auditRequest, auditOf(context, objects[i], draw.slot, spotChallenge(draw)))
        for (const [i, draw] of draws.entries()) {
          if (objects[i] && (await judge(context, draw, await channel.receive(auditAnswer))) !== 'ok') allPassed = false
          left.shift()
        }
      }
    })
  ).catch(ignore)
  context.signal.throwIfAborted()
  for (const draw of left.slice(0, MOST_UNANSWERED)) await judge(context, draw)
  return allPassed && left.length === 0
}
