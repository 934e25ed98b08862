import pMap from 'p-map'
import { messageOf } from '../../../protocols/errors.ts'
import { objectName } from '../../../protocols/format/header.ts'
import { atMost } from '../../base/waiting.ts'
import { byHolder, type Summary } from '../../objects/catalogue/summary.ts'
import type { MemberContext } from '../../objects/catalogue/context.ts'
import type { Assessment } from '../../objects/catalogue/overview.ts'
import { judge } from '../../objects/catalogue/safety.ts'
import { conditionFor } from '../../objects/catalogue/verdict.ts'
import type { Round } from '../../swarm/streams/transport.ts'
import { drawForReturn, drawSample, sharesAt, spotCheck } from './sample-holder.ts'

/** A holder that is slow to prove goes on in the background, and holds up no repair. */
const FOREGROUND_MS = 30_000
const HOLDERS_AT_ONCE = 4
/** An owner that is online samples for itself, so its keeper does so less often. */
const STANDBY_INTERVALS = 4

/** `sampled` gathers the names of the objects that have been challenged. */
type Sampling = MemberContext & { sampled: Set<string> }

function byOwner(summaries: readonly Summary[]): Map<string, Summary[]> {
  const owned = new Map<string, Summary[]>()
  for (const summary of summaries)
    if (owned.get(summary.owner)?.push(summary) === undefined) owned.set(summary.owner, [summary])
  return owned
}

function isOnline({ network: { mesh, roster } }: MemberContext, member: string): boolean {
  return mesh.online().some(peer => roster.peer(peer)?.member === member)
}

/** Nothing if no sample is due. One that fails is due again at once, until what is left passes. */
async function sampleIfDue(context: Sampling, peer: string, summaries: Summary[]): Promise<boolean | undefined> {
  const { catalogue, config, me, now } = context
  const { owner } = summaries[0]
  const row = `${owner}-${peer}`
  const oldest = (): number => summaries.reduce((least, { checkedAt }) => Math.min(least, checkedAt), Infinity)
  const sinceMs = Math.abs(now() - Math.max((await catalogue.samplings.get(row))?.at ?? 0, oldest()))
  const intervals = owner !== me.member && isOnline(context, owner) ? STANDBY_INTERVALS : 1
  if (sinceMs < intervals * config().auditEvery) return undefined
  const sample = drawSample(sharesAt(peer, summaries), context.random)
  const allPassed = await spotCheck(context, peer, sample)
  for (const { summary } of sample) context.sampled.add(objectName(summary))
  if (allPassed) await catalogue.samplings.put(row, { at: now() })
  return allPassed
}

async function provesReturn(context: MemberContext, peer: string, summaries: readonly Summary[]): Promise<boolean> {
  const sample = drawForReturn(sharesAt(peer, summaries), context.random)
  return sample.length > 0 && (await spotCheck(context, peer, sample))
}

async function sampleHolder(context: Sampling, peer: string, summaries: readonly Summary[]): Promise<void> {
  const { absences } = context.catalogue
  const results = []
  for (const owned of byOwner(summaries).values()) results.push(await sampleIfDue(context, peer, owned))
  if (absences.since(peer) !== undefined && (await provesReturn(context, peer, summaries))) await absences.end(peer)
  if (results.some(passed => passed !== undefined)) context.log.debug({ peer, results }, 'sampled a holder')
}

/** Audits each holder when its turn has come, and when it is back from an absence. */
export class Sampler {
  readonly #running = new Set<string>()
  readonly #sampled = new Set<string>()

  /** Tells of each object that has been sampled since the last report, once. */
  report(context: MemberContext, assessments: readonly Assessment[]): void {
    for (const assessment of this.#sampled.size === 0 ? [] : assessments) {
      const { own, locator } = assessment.summary
      if (!this.#sampled.has(objectName(assessment.summary))) continue
      context.emit({
        type: 'audited',
        id: own?.id ?? null,
        locator,
        ...conditionFor(judge(context, assessment).verdict)
      })
    }
    this.#sampled.clear()
  }

  async run(context: Round<MemberContext>, summaries: readonly Summary[]): Promise<void> {
    const held = [...byHolder(summaries)].filter(([peer]) => !context.silent.has(peer) && !this.#running.has(peer))
    for (const [peer] of held) this.#running.add(peer)
    const sample = async ([peer, theirs]: [string, Summary[]]): Promise<void> => {
      const sampling = sampleHolder({ ...context, sampled: this.#sampled }, peer, theirs)
        .catch((error: unknown) => context.log.debug({ peer, error: messageOf(error) }, 'could not sample a holder'))
        .finally(() => this.#running.delete(peer))
      await atMost(FOREGROUND_MS, sampling)
    }
    await atMost(FOREGROUND_MS, pMap(held, sample, { concurrency: HOLDERS_AT_ONCE }))
  }
}
