// `weft check`: for anyone who has an ID, and without downloading.
import { deficientAmong } from '../../../protocols/coding/any-k.ts'
import { accessOf } from '../../../protocols/format/content-id.ts'
import { Layout } from '../../../protocols/format/layout.ts'
import { wasRebuilt } from '../../../protocols/format/manifest.ts'
import type { Signed } from '../../../protocols/format/signed.ts'
import { openRows, type SlotRecord } from '../../../protocols/format/slot-record.ts'
import { agreedSource, largestAgreement } from '../../../protocols/integrity/cross-check.ts'
import { LinearSystem, type Equation } from '../../../protocols/integrity/equations.ts'
import type { CheckedSlot } from '../../contract/results.ts'
import { metered, startRound } from '../../swarm/streams/transport.ts'
import type { CatalogueContext } from './context.ts'
import { askForClaims, type Checked, type Claims } from './cross-check.ts'
import { gatherEvidence } from './evidence.ts'
import type { Found, FoundCopy } from './list.ts'
import { stateOf } from './overview.ts'
import { judgeCopies, type Judged } from './safety.ts'
import type { Evidence } from './verdict.ts'

export interface CheckedObject extends Judged {
  slots: CheckedSlot[]
  /** Between this peer and the holders, once the object was found. */
  networkBytes: number
}

interface Witness {
  record: Signed<SlotRecord>
  claims: Equation[]
}

async function largestAmong(
  context: CatalogueContext,
  layout: Layout,
  some: readonly Witness[]
): Promise<Witness[] | undefined> {
  const steps = largestAgreement(
    layout.code,
    some.map(({ claims }) => claims),
    context.random
  )
  let step = steps.next()
  for (; step.done !== true; step = steps.next()) {
    await new Promise(setImmediate)
    context.signal.throwIfAborted()
  }
  return step.value?.map(each => some[each])
}

/** Shares that a keeper wrote can agree and all be wrong, so the owner's first ones decide if they can. */
async function judge(
  context: CatalogueContext,
  { owner, layout }: Checked,
  witnesses: readonly Witness[]
): Promise<(claims: Equation[]) => CheckedSlot['outcome']> {
  const first = witnesses.filter(({ record: { value } }) => value.signer === owner && value.generation === 0)
  const agreeing =
    (await largestAmong(context, layout, first)) ??
    (first.length < witnesses.length ? await largestAmong(context, layout, witnesses) : undefined)
  const sourceOf = (some: readonly Witness[]): ReturnType<typeof agreedSource> =>
    agreedSource(
      layout.code,
      some.map(({ claims }) => claims)
    )
  const source = agreeing && sourceOf(agreeing)
  if (source !== undefined) return claims => (source.tryAdd(claims) ? 'ok' : 'lied')
  const system = new LinearSystem(layout.code.field, layout.code.sourceRows)
  return witnesses.every(({ claims }) => system.tryAdd(claims)) ? () => 'unchecked' : () => 'disputed'
}

/** Slots that add nothing where they should, as when one has been copied into another. */
function redundantSlots({ random }: CatalogueContext, { access, layout }: Checked, { manifest }: Evidence): number[] {
  if (!wasRebuilt(manifest)) return []
  const oldestFirst = manifest.records.map(({ value }) => value).sort((a, b) => a.generation - b.generation)
  const rows = oldestFirst.flatMap(record => {
    const opened = openRows(record, access, layout.code)
    return opened === undefined ? [] : [[record.slot, opened] as const]
  })
  return deficientAmong(layout.code, new Map(rows), random)
}

/** If any share was rebuilt, the spares are wanted as witnesses too. */
async function withSpares(context: CatalogueContext, { evidence, copy }: FoundCopy): Promise<Evidence> {
  const { manifest, swarm } = evidence
  if (swarm !== undefined || !wasRebuilt(manifest)) return evidence
  const subject = { manifest, accessSeed: accessOf(copy).seed }
  const [fuller] = await gatherEvidence(startRound(context), [subject], { onlooker: true, everyone: true })
  return fuller ?? evidence
}

export async function checkObject(context: CatalogueContext, found: Found): Promise<CheckedObject> {
  const evidence = await withSpares(context, found.state)
  const { records, header } = evidence.manifest
  const { locator, owner, shape } = header.value
  const checked = { owner, access: accessOf(found.state.copy), layout: new Layout(shape), seed: context.random(32) }
  const transport = metered(context.transport)
  const round = startRound({ ...context, transport })

  const asked = [...records, ...(evidence.swarm?.spares ?? [])]
  const answers = await Promise.all(
    asked.map(async (record, i): Promise<Claims> => {
      const said = evidence.outcomes.at(i)
      const isGone = said === 'offline' || said === 'lost' || said === 'stale'
      return isGone ? said : await askForClaims(round, checked, record)
    })
  )
  const witnesses = answers.flatMap((claims, i) => (typeof claims === 'string' ? [] : [{ record: asked[i], claims }]))
  const outcomeFor = await judge(context, checked, witnesses)
  const redundant = redundantSlots(context, checked, evidence)
  const slots = records.map(({ value: { slot, peer, signer } }): CheckedSlot => {
    const claims = answers[slot]
    const outcome = typeof claims === 'string' ? claims : outcomeFor(claims)
    const isUseless = redundant.includes(slot) && (outcome === 'ok' || outcome === 'unchecked')
    return { slot, peer, outcome: isUseless ? 'stale' : outcome, ...(signer === owner ? {} : { writer: signer }) }
  })

  for (const { slot, peer } of slots.filter(({ outcome }) => outcome === 'lied')) {
    // Whoever wrote the share may be at fault, so this is never a vote.
    context.accuse({ locator, owner, member: records[slot].value.member, peer, slot, kind: 'audit', vote: false })
  }
  return { ...verdictAfter(context, evidence, slots), slots, networkBytes: transport.bytes() }
}

/** A dispute shows that something is wrong, but not that the object is lost. */
function verdictAfter(context: CatalogueContext, evidence: Evidence, slots: readonly CheckedSlot[]): Judged {
  const outcomes = slots.map(({ outcome }) => (outcome === 'unchecked' || outcome === 'disputed' ? 'ok' : outcome))
  const judged = judgeCopies(context, [stateOf({ ...evidence, outcomes })])
  const isDisputed = slots.some(({ outcome }) => outcome === 'disputed')
  return isDisputed && judged.verdict === 'healthy' ? { ...judged, verdict: 'degraded' } : judged
}
