// The catalogue is only what this peer last heard. Whatever deletes, voids or alarms starts here, by asking the swarm.
import pMap from 'p-map'
import { accessFromSeed } from '../../../protocols/format/keys.ts'
import {
  holdersOf,
  isFormerKeeper,
  manifestDigest,
  mayKeep,
  mergeManifests,
  shareNameOf,
  type Manifest
} from '../../../protocols/format/manifest.ts'
import type { Presence } from '../../../protocols/wire/presence.ts'
import { atMost } from '../../base/waiting.ts'
import type { Outcome } from '../../contract/results.ts'
import { askPresence, presenceOf, showsNews } from '../../swarm/services/exchange.ts'
import type { Finding, CatalogueEntry } from './entry.ts'
import { challengeShare } from './challenge-share.ts'
import type { CatalogueContext } from './context.ts'
import { spreadDeletion } from './deletion.ts'
import { HolderAnswers } from '../read/holder-answers.ts'
import { KeptObject } from './kept-object.ts'
import { publish } from './publish.ts'
import { isReadable, slotsInPlace, type Evidence } from './verdict.ts'
import type { Round } from '../../swarm/streams/transport.ts'

const OBJECTS_AT_ONCE = 4
const PEERS_AT_ONCE = 32
const MAX_DIALS = 256
const DIAL_MS = 2000

type Subject = Pick<CatalogueEntry, 'manifest' | 'accessSeed' | 'findings'> & Partial<Pick<CatalogueEntry, 'tagKey'>>

export interface Inquiry {
  /** Ask every member even if enough of the holders have their shares. */
  everyone?: boolean
  /** For an object that this peer does not look after: pass no news on. */
  onlooker?: boolean
}

/** A holder that has lied about a share, or has failed to prove it, is not taken at its word. */
export function outcomeOf(answer: Presence | undefined, finding: Finding | undefined): Outcome {
  if (finding?.spoilt === true) return 'lost'
  if (finding?.outcome === 'lied') return 'lied'
  if (answer === undefined) return 'offline'
  if (answer.state === 'deleted' || finding?.doubted === true) return 'lost'
  return answer.state === 'ok' && finding?.unproven === true ? finding.outcome : answer.state
}

function fromAnswers(
  { network: { roster } }: CatalogueContext,
  manifest: Manifest,
  answers: ReadonlyArray<Presence | undefined>,
  findings: readonly Finding[] = []
): Evidence {
  const findingFor = (slot: number): Finding | undefined =>
    findings.find(({ share }) => share === shareNameOf(manifest, slot).share)
  return {
    manifest,
    outcomes: answers.map((answer, slot) =>
      roster.isVoid(manifest.records[slot].value) ? 'lost' : outcomeOf(answer, findingFor(slot))
    ),
    leaving: answers.flatMap((answer, slot) => (answer?.leaving === true ? [slot] : []))
  }
}

async function askAgain(
  context: Round<CatalogueContext>,
  manifest: Manifest,
  { findings }: Subject
): Promise<Evidence> {
  const [answers] = await presenceOf(context, [manifest])
  return fromAnswers(context, manifest, answers, findings)
}

async function askHolders(
  context: Round<CatalogueContext>,
  subjects: readonly Subject[],
  inquiry: Inquiry
): Promise<Array<Evidence | undefined>> {
  const answers = await presenceOf(
    context,
    subjects.map(({ manifest }) => manifest)
  )
  return await pMap(
    subjects,
    async (subject, i) => {
      const { manifest, findings } = subject
      if (inquiry.onlooker === true) return fromAnswers(context, manifest, answers[i], findings)
      if (await context.catalogue.isDeleted(manifest.header.value))
        return await context.catalogue.forget(manifest.header.value).then(() => undefined)
      if (!showsNews(manifest, answers[i])) return fromAnswers(context, manifest, answers[i], findings)
      const newest = await publish(context, manifest)
      return newest && (await askAgain(context, mergeManifests(manifest, newest), subject))
    },
    { concurrency: OBJECTS_AT_ONCE }
  )
}

function membersPeers({ network: { roster }, me }: CatalogueContext): string[] {
  return [
    ...new Set([
      me.peer,
      ...roster
        .peers()
        .filter(peer => !roster.isRevoked(peer))
        .map(({ peer }) => peer)
    ])
  ]
}

/** For each manifest, what each member that can be reached says that it has of the object. */
async function askMembers(
  context: Round<CatalogueContext>,
  manifests: readonly Manifest[]
): Promise<Array<Map<string, Presence>>> {
  const {
    transport,
    network: { mesh },
    me,
    signal,
    silent
  } = context
  const known = new Set([me.peer, ...mesh.online(), ...mesh.absent(), ...silent])
  const undialled = membersPeers(context)
    .filter(peer => !known.has(peer))
    .slice(0, MAX_DIALS)
  await atMost(DIAL_MS, Promise.allSettled(undialled.map(async peer => await mesh.connect(peer))))
  const reachable = [me.peer, ...mesh.online()]
  for (const peer of undialled) if (!reachable.includes(peer)) silent.add(peer)

  const names = manifests.map(manifest => shareNameOf(manifest, 0))
  const said = manifests.map(() => new Map<string, Presence>())
  await pMap(
    reachable.filter(peer => !silent.has(peer)),
    async peer => {
      const answers = await askPresence(transport, peer, names, signal)
      answers.forEach((answer, i) => said[i].set(peer, answer))
      if (answers.length < names.length) silent.add(peer)
    },
    { concurrency: PEERS_AT_ONCE }
  )
  signal.throwIfAborted()
  return said
}

/** Whether a peer has a tombstone, another manifest, or more shares than the evidence accounts for. */
function knowsMore({ manifest, outcomes }: Evidence, peer: string, { state, digest, shares }: Presence): boolean {
  if (state === 'deleted') return true
  if (digest === undefined) return false
  const accounted = manifest.records.filter(
    (record, slot) => record.value.peer === peer && outcomes[slot] === 'ok'
  ).length
  return (shares ?? 1) > accounted || digest !== manifestDigest(manifest)
}

async function askInvolved(
  context: Round<CatalogueContext>,
  subject: Subject,
  evidence: Evidence,
  said: Map<string, Presence>,
  inquiry: Inquiry
): Promise<Evidence | undefined> {
  const involved = [...said]
    .filter(([, { state, digest }]) => state === 'deleted' || digest !== undefined)
    .map(([peer]) => peer)
  const holders = involved.filter(peer => said.get(peer)?.digest !== undefined)
  const unheard = new Set(membersPeers(context).filter(peer => !said.has(peer)))
  if (![...said].some(([peer, answer]) => knowsMore(evidence, peer, answer)))
    return { ...evidence, swarm: { holders, spares: [], unheard: [...unheard] } }

  const answers = new HolderAnswers(context, accessFromSeed(subject.accessSeed), () => false, evidence.manifest)
  await pMap(
    involved,
    async peer => {
      if (!context.silent.has(peer)) await answers.ask(peer).catch(() => context.silent.add(peer))
      // A peer that claims a share or a deletion, and cannot show it, may know more than it has said.
      if (context.silent.has(peer) || answers.hasUnexplainedClaim(peer) || said.get(peer)?.state === 'deleted')
        unheard.add(peer)
    },
    { concurrency: PEERS_AT_ONCE }
  )
  context.signal.throwIfAborted()
  const { manifest = evidence.manifest, tombstone } = answers
  if (tombstone !== undefined) {
    if (inquiry.onlooker !== true) await spreadDeletion(context, tombstone, [...holdersOf(manifest), ...holders])
    return undefined
  }
  await context.catalogue.learn(manifest)
  const newest = manifest === evidence.manifest ? evidence : await askAgain(context, manifest, subject)
  // Anyone can sign a record. A reader may try such a spare, since hashes judge it, but it is no evidence.
  const spares = answers.spares.filter(
    ({ value: { signer } }) => mayKeep(manifest, signer) || isFormerKeeper(manifest, signer)
  )
  const areSparesDoubted = subject.findings?.some(({ doubted }) => doubted)
  return { ...newest, swarm: { holders, spares, areSparesDoubted, unheard: [...unheard] } }
}

/** A holder that went silent in the middle of an audit is not believed, so it may prove itself before an alarm. */
async function withFreshProofs(
  context: Round<CatalogueContext>,
  { accessSeed, tagKey, findings = [] }: Subject,
  evidence: Evidence
): Promise<Evidence> {
  if (tagKey === undefined || isReadable(evidence)) return evidence
  const { manifest } = evidence
  const outcomes = await pMap(evidence.outcomes, async (outcome, slot) => {
    const finding = findings.find(({ share }) => share === shareNameOf(manifest, slot).share)
    const wentSilent = outcome === 'offline' && finding?.outcome === 'offline' && finding.unproven === true
    if (!wentSilent || context.silent.has(manifest.records[slot].value.peer)) return outcome
    const proved = await challengeShare(context, new KeptObject({ manifest, accessSeed, tagKey }), slot, 'sampled')
    return proved === 'ok' ? proved : outcome
  })
  return { ...evidence, outcomes }
}

async function askUntilSettled(
  context: Round<CatalogueContext>,
  subjects: readonly Subject[],
  inquiry: Inquiry
): Promise<Array<Evidence | undefined>> {
  const all = await askHolders(context, subjects, inquiry)
  const open = all.flatMap((evidence, at) => {
    const settled =
      evidence === undefined ||
      (inquiry.everyone !== true && slotsInPlace(evidence) >= evidence.manifest.header.value.shape.code.k)
    return settled ? [] : [{ evidence, at }]
  })
  if (open.length === 0) return all
  for (const {
    evidence: { manifest, outcomes }
  } of open)
    context.log.debug({ locator: manifest.header.value.locator, outcomes }, 'asking every member about an object')
  const said = await askMembers(
    context,
    open.map(({ evidence }) => evidence.manifest)
  )
  await pMap(
    open,
    async ({ evidence, at }, i) => {
      const fuller = await askInvolved(context, subjects[at], evidence, said[i], inquiry)
      all[at] = fuller && (await withFreshProofs(context, subjects[at], fuller))
    },
    { concurrency: OBJECTS_AT_ONCE }
  )
  return all
}

/**
 * Asks each object's holders, and then every member about those that seem unreadable: a keeper, or another peer of the
 * owner, may have moved every share. What is learnt goes into the catalogue. Nothing for an object that is deleted.
 */
export async function gatherEvidence(
  context: Round<CatalogueContext>,
  subjects: readonly Subject[],
  inquiry: Inquiry = {}
): Promise<Array<Evidence | undefined>> {
  const { catalogue } = context
  const all = await askUntilSettled(context, subjects, inquiry)
  for (const evidence of all) {
    if (evidence === undefined) continue
    const isListed = inquiry.onlooker !== true || (await catalogue.get(evidence.manifest.header.value)) !== undefined
    if (isListed) catalogue.lastAnswers.note(evidence, context.silent, peer => context.network.roster.isHere(peer))
  }
  return all
}
