// Which objects a pass should repair or confirm. A task costs an audit, so none is made that is bound to fail.
import type { Grace } from '../../protocols/upkeep/policy.ts'
import { objectName } from '../../protocols/format/header.ts'
import { HOUR_MS } from '../base/units.ts'
import type { Assessment } from '../objects/catalogue/overview.ts'
import { survey, type Candidate } from '../objects/place/survey.ts'
import type { Round } from '../swarm/streams/transport.ts'
import type { KeeperContext } from './context.ts'
import { memberOnDuty, type Standby } from './duty.ts'
import { confirmShares } from './grants/confirm.ts'
import { taskFor } from './owner-tasks.ts'
import { needsOf, type Needs } from './repair/needs.ts'
import { NO_NEWCOMER } from './repair/progress.ts'
import { repairObject } from './repair/repair-object.ts'
import { emptyResult } from './repair/report.ts'
import type { Task } from './task-queue.ts'

const STANDBY_MS = HOUR_MS

const OBSTACLES = {
  standby: 'The owner or another keeper is online, and has the first turn.',
  unreachable: 'Too few holders are online to rebuild from.',
  noNewcomer: NO_NEWCOMER
}

/** Whether a holder with a finding against it can be asked for a proof now. */
function owesProof({ silent }: Round, { summary: { findings, slots }, outcomes }: Assessment): boolean {
  return findings.some(({ share }) => {
    const slot = slots.findIndex(place => place.share === share)
    return slot >= 0 && !silent.has(slots[slot].peer) && (outcomes[slot] === 'ok' || outcomes[slot] === 'offline')
  })
}

/** The decisions of one pass. */
export class RepairPlanner {
  /** Why repairs that are due are not tried, by object. */
  readonly obstacles = new Map<string, string>()
  readonly #context: Round<KeeperContext>
  readonly #grace: Grace
  readonly #standby: Standby
  readonly #online: Set<string>
  /** Another of this member's peers keeps the same objects, and goes first. */
  readonly #isSecondMachine: boolean
  readonly #surveys = new Map<string, Promise<Candidate[]>>()

  constructor(context: Round<KeeperContext>, grace: Grace, standby: Standby) {
    const { me, network } = context
    this.#context = context
    this.#grace = grace
    this.#standby = standby
    this.#isSecondMachine = network.mesh.online().some(peer => {
      const known = network.roster.peer(peer)
      return peer < me.peer && known?.member === me.member && known.card.value.keepingKey !== undefined
    })
    this.#online = new Set([me.member, ...network.mesh.online().map(peer => network.roster.peer(peer)?.member ?? '')])
  }

  async tasksFor(assessment: Assessment): Promise<Task[]> {
    const context = this.#context
    const { summary, outcomes, wasInDoubt } = assessment
    const needs = needsOf(context, assessment, summary.findings, this.#grace)
    const obstacle = needs.due.size === 0 ? undefined : await this.#obstacleTo(assessment, needs)
    if (obstacle !== undefined) this.obstacles.set(objectName(summary), obstacle)
    if ((needs.due.size > 0 && obstacle === undefined) || owesProof(context, assessment))
      return [
        taskFor(assessment, 'repair', () => this.#repair(assessment, obstacle === undefined ? this.#grace : Infinity))
      ]

    const hasHadKeepers = summary.keepers.length + summary.formerKeepers.length > 0
    const mayConfirm = summary.own !== undefined && (hasHadKeepers || summary.era > 0)
    // A holder with a spare, or with a share that is not confirmed, asks for a look.
    if (!mayConfirm || !(wasInDoubt === true || summary.unconfirmed.some(slot => outcomes[slot] === 'ok'))) return []
    return [taskFor(assessment, 'confirm', () => this.#confirm(assessment))]
  }

  async #obstacleTo(assessment: Assessment, { due }: Needs): Promise<string | undefined> {
    const { me, now, config } = this.#context
    const { summary, outcomes, verdict } = assessment
    const { grace } = config()
    const standbyMs = Math.min(STANDBY_MS, grace === 'auto' ? Infinity : grace)
    const isAnothers =
      memberOnDuty(summary, this.#online) !== me.member || (summary.own === undefined && this.#isSecondMachine)
    if (isAnothers && !this.#standby.hasWaited(summary, now(), standbyMs)) return OBSTACLES.standby
    // A holder that is there may take its slot again, and its damaged share may yet help.
    if ([...due.keys()].some(slot => outcomes[slot] === 'lost' || outcomes[slot] === 'stale')) return undefined
    // The owner can rebuild one copy from another, and may find that a keeper has only pretended.
    const ownerKnowsMore = summary.own?.mayRecode === true || summary.unconfirmed.length > 0
    if (verdict === 'unreachable' && !ownerKnowsMore) return OBSTACLES.unreachable
    return summary.unconfirmed.length > 0 || (await this.#hasNewcomer(assessment, due))
      ? undefined
      : OBSTACLES.noNewcomer
  }

  /** It may say yes where the repair finds nobody, but never the reverse. */
  async #hasNewcomer({ summary }: Assessment, due: Needs['due']): Promise<boolean> {
    const { owner, slots, shareBytes, formerKeepers } = summary
    const surveying = this.#surveys.get(owner) ?? survey(this.#context, { owner, repair: true }, () => false)
    this.#surveys.set(owner, surveying)
    const mayTake = (member: string, slot: number): boolean =>
      slots.every(other => other.member !== member || other.group === slots[slot].group) &&
      (slots[slot].member !== member || due.get(slot) === 'gone')
    return (await surveying).some(
      ({ member, freeBytes }) =>
        freeBytes >= shareBytes &&
        !formerKeepers.includes(member) &&
        [...due.keys()].some(slot => mayTake(member, slot))
    )
  }

  async #repair({ summary }: Assessment, grace: Grace): Promise<string | undefined> {
    const result = emptyResult()
    await repairObject(this.#context, summary, { grace }, result)
    return result.failed.at(0)?.reason
  }

  async #confirm(assessment: Assessment): Promise<string | undefined> {
    const context = this.#context
    const { summary } = assessment
    await context.objectLocks.run(objectName(summary), () => confirmShares(context, summary))
    const hasFaults = (await context.catalogue.summary(summary))?.findings.some(({ outcome }) => outcome !== 'offline')
    return hasFaults === true ? await this.#repair(assessment, this.#grace) : undefined
  }
}
