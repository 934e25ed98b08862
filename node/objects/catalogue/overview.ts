// The state of many objects at once. Each holder is asked once, and only the objects in doubt are looked into.
import pMap from 'p-map'
import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import type { Presence } from '../../../protocols/wire/presence.ts'
import { byFaults } from '../../base/preference.ts'
import type { Outcome } from '../../contract/results.ts'
import { compareInventory } from '../../swarm/services/inventory.ts'
import { UNPROMPTED_CONNECTIONS } from '../../swarm/connections/mesh.ts'
import type { Round } from '../../swarm/streams/transport.ts'
import { byHolder, byObject, isWiderCopy, outlineOf, type Summary, type Outline } from './summary.ts'
import type { CatalogueContext } from './context.ts'
import { gatherEvidence, outcomeOf } from './evidence.ts'
import type { CatalogueEntry } from './entry.ts'
import { membersToSpare, slotsInPlace, verdictOn, type Evidence, type Verdict } from './verdict.ts'

const PEERS_AT_ONCE = 16
const BATCH_OBJECTS = 256
const PRESENT: Presence = { state: 'ok' }
/** Best first. */
const VERDICTS: Verdict[] = ['healthy', 'degraded', 'unreachable', 'lost']

/** How one copy of an object stands. */
export interface State {
  outline: Outline
  /** By slot. */
  outcomes: Outcome[]
  /** Slots whose holders want to be rid of them. */
  leaving: number[]
  verdict: Verdict
  /** How many more members it can lose now. */
  survives: number
}

export interface Assessment extends State {
  summary: Summary
  /** Some peer's answer differed from the summary. */
  wasInDoubt?: boolean
  /** Present if the object had to be looked into. */
  detail?: { entry: CatalogueEntry; evidence: Evidence }
}

/** What the holders have said, of all my objects or of all that I keep. The round's `silent` has the rest. */
export interface InventoryResult {
  /** The summaries for which some peer has another manifest, lacks a share, or waits for the owner's word. */
  doubtful: Set<string>
  leaving: Set<string>
}

export function stateOf(evidence: Evidence): State {
  const { manifest, outcomes, leaving } = evidence
  const outline = outlineOf(manifest)
  const survives = membersToSpare(outline.code.k, outline.slots, outcomes)
  return { outline, outcomes, leaving, verdict: verdictOn(evidence), survives }
}

/** A copy that can be read beats one that cannot. Among those that can, the one with most to spare stands for the object. */
export function bestOf<T extends State>(copies: readonly T[]): T {
  const rank = ({ verdict }: State): number => VERDICTS.indexOf(verdict)
  return copies.toSorted(byFaults([each => Math.max(1, rank(each)), each => -each.survives, rank]))[0]
}

/** Each object once, by the assessment of its best copy. */
export function bestOfEach(assessments: Iterable<Assessment>): Assessment[] {
  return byObject(assessments, ({ summary }) => summary).map(copies =>
    copies.length === 1 ? copies[0] : bestOf(copies)
  )
}

function noteAnswers(
  { catalogue: { lastAnswers }, network, me, silent }: Round<CatalogueContext>,
  scope: 'owns' | 'keeps',
  asked: readonly string[],
  { doubtful }: InventoryResult
): void {
  for (const peer of asked) {
    if (silent.has(peer) && network.roster.isHere(peer)) lastAnswers.unanswering[scope].add(peer)
    else lastAnswers.unanswering[scope].delete(peer)
  }
  lastAnswers.keepOnly((name, owner) => (owner === me.member) !== (scope === 'owns') || doubtful.has(name))
}

/** `summaries` are all that I own, or all that I keep for others. */
export async function takeInventory(
  context: Round<CatalogueContext>,
  scope: 'owns' | 'keeps',
  summaries: readonly Summary[]
): Promise<InventoryResult> {
  const { network, me, silent } = context
  const inventory: InventoryResult = { doubtful: new Set(), leaving: new Set() }
  const held = byHolder(summaries)
  async function ask(peer: string): Promise<void> {
    const theirs = held.get(peer) ?? []
    const expected = theirs.map(({ locator, owner, digest }) => ({ locator, owner, digest }))
    const { changed, extra, leaving } = await compareInventory(context, peer, scope, expected)
    for (const name of [...changed, ...extra.map(objectName)]) inventory.doubtful.add(name)
    if (leaving) inventory.leaving.add(peer)
  }
  // Any member may have spares.
  const others = summaries.some(({ keepers, formerKeepers }) => keepers.length + formerKeepers.length > 0)
  const peers = new Set([...held.keys(), ...(others ? [me.peer, ...network.mesh.online()] : [])])
  const asked = [...peers].filter(peer => !silent.has(peer))
  await pMap(asked, peer => ask(peer).catch(() => silent.add(peer)), { concurrency: PEERS_AT_ONCE })
  context.signal.throwIfAborted()
  noteAnswers(context, scope, asked, inventory)
  return inventory
}

/** How an object stands if every holder has what its summary says, but for those that are `away`. */
export function assessFromSummary(
  { network: { roster } }: Pick<CatalogueContext, 'network'>,
  summary: Summary,
  away: ReadonlySet<string>,
  leavers: ReadonlySet<string> = new Set()
): Assessment {
  const { slots, findings, code } = summary
  const outcomes = slots.map(place => {
    if (roster.isVoid(place)) return 'lost'
    const finding = findings.find(({ share }) => share === place.share)
    return outcomeOf(away.has(place.peer) ? undefined : PRESENT, finding)
  })
  const inPlace = slotsInPlace({ outcomes })
  const readable = inPlace === code.n ? 'healthy' : 'degraded'
  return {
    summary,
    outline: summary,
    outcomes,
    leaving: leavers.size === 0 ? [] : slots.flatMap(({ peer }, slot) => (leavers.has(peer) ? [slot] : [])),
    verdict: inPlace < code.k ? 'unreachable' : readable,
    survives: membersToSpare(code.k, slots, outcomes)
  }
}

async function assessFromEvidence(
  context: Round<CatalogueContext>,
  summaries: readonly Summary[]
): Promise<Assessment[]> {
  const { catalogue } = context
  const entries = (await pMap(summaries, summary => catalogue.get(summary), { concurrency: 4 })).filter(
    entry => entry !== undefined
  )
  const assessments = []
  for (const [i, evidence] of (await gatherEvidence(context, entries)).entries()) {
    const summary = evidence && (await catalogue.summary(evidence.manifest.header.value))
    if (evidence && summary)
      assessments.push({ ...stateOf(evidence), summary, detail: { entry: entries[i], evidence } })
  }
  return assessments
}

/** An assessment of each of `summaries`, in no particular order. Those that turn out to be deleted drop out. */
export async function* assessEach(
  context: Round<CatalogueContext>,
  summaries: readonly Summary[],
  { doubtful, leaving }: InventoryResult,
  needsDetail: (summary: Summary) => boolean = () => false
): AsyncGenerator<Assessment> {
  const open = []
  for (const summary of summaries) {
    const assessment = assessFromSummary(context, summary, context.silent, leaving)
    const isInDoubt = doubtful.size > 0 && doubtful.has(objectName(summary))
    if (isInDoubt || assessment.verdict === 'unreachable' || needsDetail(summary)) open.push(summary)
    else yield assessment
  }
  while (open.length > 0) {
    for (const assessment of await assessFromEvidence(context, open.splice(0, BATCH_OBJECTS)))
      yield { ...assessment, wasInDoubt: doubtful.has(objectName(assessment.summary)) }
  }
}

/** Its holders are off, and nothing suggests that asking further would find another share. */
function isMerelyAway({ summary, outcomes }: Assessment): boolean {
  const isUntouched = summary.findings.length === 0 && summary.slots.every(({ generation }) => generation === 0)
  return isUntouched && outcomes.every(outcome => outcome === 'ok' || outcome === 'offline')
}

async function summariesIn({ catalogue, me }: CatalogueContext, scope: 'owns' | 'keeps'): Promise<Summary[]> {
  return (await catalogue.summaries()).filter(({ owner }) => (owner === me.member) === (scope === 'owns'))
}

async function* assessScope(context: Round<CatalogueContext>, scope: 'owns' | 'keeps'): AsyncGenerator<Assessment> {
  const summaries = await summariesIn(context, scope)
  if (summaries.length === 0) return
  const inventory = await takeInventory(context, scope, summaries)
  const open = []
  for (const summary of summaries.filter(({ orphaned }) => !orphaned)) {
    const assessment = assessFromSummary(context, summary, context.silent, inventory.leaving)
    const isInDoubt = inventory.doubtful.size > 0 && inventory.doubtful.has(objectName(summary))
    if (!isInDoubt && (assessment.verdict !== 'unreachable' || isMerelyAway(assessment))) yield assessment
    else open.push(summary)
  }
  yield* assessEach(context, open, inventory)
}

async function* assessKeys(context: Round<CatalogueContext>, keys: readonly ObjectKey[]): AsyncGenerator<Assessment> {
  const summaries = []
  for (const key of keys) summaries.push(...((await context.catalogue.object(key))?.copies ?? []))
  while (summaries.length > 0) yield* await assessFromEvidence(context, summaries.splice(0, BATCH_OBJECTS))
}

/** Mine go under the locator of their first ID, and others' under their `objectName`. */
async function copiesByObject(
  { catalogue }: CatalogueContext,
  assessments: Iterable<Assessment>
): Promise<Map<string, Assessment[]>> {
  const objects = new Map<string, Assessment[]>()
  for (const assessment of assessments) {
    const { summary } = assessment
    const name = summary.own?.locator ?? objectName(summary)
    if (!summary.orphaned && objects.get(name)?.push(assessment) === undefined) objects.set(name, [assessment])
  }
  // A first copy that has turned out to be removed takes its wider ones with it.
  for (const [name, copies] of objects) {
    const areAllWider = copies.every(({ summary }) => isWiderCopy(summary))
    if (areAllWider && (await catalogue.summary(copies[0].summary))?.orphaned !== false) objects.delete(name)
  }
  return objects
}

/** The copies of all that I own, of all that I keep, or of some of my objects. Those that are deleted drop out. */
export async function assessObjects(
  context: Round<CatalogueContext>,
  which: 'owns' | 'keeps' | readonly ObjectKey[]
): Promise<Map<string, Assessment[]>> {
  const assessments = []
  for await (const each of typeof which === 'string' ? assessScope(context, which) : assessKeys(context, which))
    assessments.push(each.detail === undefined ? each : { ...each, detail: undefined })
  return await copiesByObject(context, assessments)
}

/** The peers that would not answer now, as far as can be told without asking. */
export function peersAway(
  { network: { mesh, roster }, catalogue, me }: CatalogueContext,
  scope: 'owns' | 'keeps'
): Set<string> {
  const online = new Set([me.peer, ...mesh.online()])
  // Only in a large swarm is a peer that runs left unconnected.
  const missed =
    online.size <= UNPROMPTED_CONNECTIONS / 2
      ? roster.peers().map(({ peer }) => peer)
      : [...mesh.absent(), ...catalogue.absences.peers()]
  return new Set([...missed.filter(peer => !online.has(peer)), ...catalogue.lastAnswers.unanswering[scope]])
}

/** Like `assessObjects`, from the holders' last answers and from who is connected. It asks nobody. */
export async function recallObjects(
  context: CatalogueContext,
  scope: 'owns' | 'keeps'
): Promise<Map<string, Assessment[]>> {
  const { network, catalogue } = context
  const away = peersAway(context, scope)
  const isAnyoneAway = network.roster.peers().some(each => away.has(each.peer) && !network.roster.isRevoked(each))
  function recall(summary: Summary): Assessment {
    const assessment = assessFromSummary(context, summary, away)
    const last = catalogue.lastAnswers.about(summary)
    if (last === undefined) return assessment
    const outcomes = assessment.outcomes.map((outcome, slot) => (outcome === 'ok' ? last.outcomes[slot] : outcome))
    const { n, k } = summary.code
    const inPlace = slotsInPlace({ outcomes })
    const ifUnreadable = last.verdict === 'lost' && !isAnyoneAway ? 'lost' : 'unreachable'
    const ifShort = inPlace >= k || (last.hasSpares && last.verdict === 'degraded') ? 'degraded' : ifUnreadable
    const verdict = inPlace === n ? 'healthy' : ifShort
    return { ...assessment, outcomes, verdict, survives: membersToSpare(k, summary.slots, outcomes) }
  }
  return await copiesByObject(context, (await summariesIn(context, scope)).map(recall))
}
