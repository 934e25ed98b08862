// Makes the protection of my objects follow the swarm: recoding them, and moving shares off my own disks.
import { WIDTHS } from '../../protocols/format/wider.ts'
import { bestOf, type Assessment } from '../objects/catalogue/overview.ts'
import { byObject, type Summary } from '../objects/catalogue/summary.ts'
import { defaultCodeFor, defaultPlacement, withRoomFor } from '../objects/place/placement.ts'
import { survey, type Candidate } from '../objects/place/survey.ts'
import { recode, retire } from '../objects/write/recode.ts'
import { emptyHanded, goneSlots, needlessCopies, shouldRecode } from '../objects/write/recode-policy.ts'
import { dropIfBogus, unvettedAmong } from '../objects/write/vet-copies.ts'
import type { Round } from '../swarm/streams/transport.ts'
import type { KeeperContext } from './context.ts'
import { isBehindEra, taskFor } from './owner-tasks.ts'
import { ALL_FAILED } from './repair/progress.ts'
import { repairObject } from './repair/repair-object.ts'
import { emptyResult } from './repair/report.ts'
import type { RepairResult } from '../contract/results.ts'
import type { Task } from './task-queue.ts'

/** A member that is on for this much of the time is seldom away for long enough to have its share rebuilt. */
const ALWAYS_ON_PERCENT = 99

function ownSlot({ slots, owner }: Summary): number {
  return slots.findIndex(({ member }) => member === owner)
}

/** Whether another member's arrival could make any of my objects safer. */
export function awaitsMembers(summaries: readonly Summary[]): boolean {
  const mine = summaries.filter(({ own }) => own?.mayRecode === true)
  return byObject(mine, summary => summary).some(([current]) => current.code.n < WIDTHS[0] || ownSlot(current) >= 0)
}

interface Circumstances {
  /** Then only the objects that can spare nobody are widened short of the widest code. */
  isGrowing?: boolean
  /** The shares that are moved are added to its `repaired`. */
  result?: RepairResult
  /** Of a copy's last repair. */
  failureOf?: (copy: Summary) => string | undefined
}

/** The decisions of one pass. */
class ProtectionPlanner {
  readonly #context: Round<KeeperContext>
  readonly #isGrowing: boolean
  readonly #result: RepairResult
  readonly #failureOf: Circumstances['failureOf']
  readonly #online: Set<string>
  #caughtUp?: Promise<void>
  #candidates?: Promise<Candidate[]>

  constructor(context: Round<KeeperContext>, { isGrowing = false, result = emptyResult(), failureOf }: Circumstances) {
    this.#failureOf = failureOf
    const { me, network } = context
    this.#context = context
    this.#isGrowing = isGrowing
    this.#result = result
    const others = network.mesh.online().flatMap(peer => network.roster.peer(peer)?.member ?? [])
    this.#online = new Set([me.member, ...others])
  }

  /** `copies` are those of one object, newest first. */
  async tasksFor(copies: readonly Assessment[]): Promise<Task[]> {
    const [current] = copies
    const summaries = copies.map(({ summary }) => summary)
    const unvetted = unvettedAmong(this.#context, summaries)
    const doubted = copies.filter(({ summary, verdict }) => unvetted.includes(summary) && verdict !== 'unreachable')
    if (doubted.length > 0)
      return doubted.map(copy => taskFor(copy, 'retire', () => dropIfBogus(this.#context, copy.summary)))
    // A new copy would take over its keepers.
    if (isBehindEra(this.#context, current.summary)) return []
    const needless = needlessCopies(this.#context, summaries)
    const retiring =
      needless.length > 0 && current.verdict === 'healthy'
        ? [taskFor(current, 'retire', () => retire(this.#context, current.summary, needless).then(() => undefined))]
        : []
    if (!['healthy', 'degraded'].includes(bestOf(copies).verdict)) return []
    const task = (await this.#recoding(current, summaries)) ?? (await this.#move(current))
    return task === undefined ? retiring : [task, ...retiring]
  }

  #survey(): Promise<Candidate[]> {
    return (this.#candidates ??= survey(this.#context, { owner: this.#context.me.member }, () => false))
  }

  async #recoding(current: Assessment, copies: readonly Summary[]): Promise<Task | undefined> {
    const context = this.#context
    const { summary } = current
    const { n, k } = summary.code
    const atBest = defaultCodeFor(this.#online.size).spec
    // A peer that has just woken may not have heard yet that those who seem gone are alive.
    if (goneSlots(context, summary) > 0) await (this.#caughtUp ??= context.network.spread())
    const hasShrunk = goneSlots(context, summary) + emptyHanded(context, summary).length > 0
    if (!hasShrunk && n - k >= atBest.n - atBest.k) return undefined

    const size = summary.own?.size ?? 0
    const { code, candidates } = defaultPlacement(await this.#survey(), summary.owner, size)
    if (withRoomFor(candidates, code, size).length < code.spec.n) return undefined
    if (this.#isGrowing && !hasShrunk && n > k && code.spec.n < WIDTHS[0]) return undefined
    // A thief can leave a second header with every newcomer, who then takes no share under the true one.
    const isStuck =
      this.#failureOf?.(summary) === ALL_FAILED && context.network.roster.retirementsOf(summary.owner).length > 0
    if (!shouldRecode(context, copies, code.spec, candidates, isStuck)) return undefined
    const task = taskFor(current, 'recode', () => recode(context, summary, isStuck).then(() => undefined))
    return { ...task, circumstances: `${code.spec.n} ${candidates.length}` }
  }

  async #move(current: Assessment): Promise<Task | undefined> {
    const context = this.#context
    const { summary, outcomes } = current
    const { slots, shareBytes, formerKeepers } = summary
    const slot = ownSlot(summary)
    if (slot < 0 || outcomes[slot] !== 'ok') return undefined
    const outsiders = [...this.#online].filter(
      member => !formerKeepers.includes(member) && slots.every(place => place.member !== member)
    )
    // A slot that has to be rebuilt has the first claim on a spare member.
    const needsRepair = outcomes.some(outcome => outcome !== 'ok' && outcome !== 'offline')
    if (outsiders.length === 0 || needsRepair || goneSlots(context, summary) > 0) return undefined

    // A repair brings a share back here when its holder stays away. It must not go to and fro with that holder's nights.
    const wouldStay = (peer: string): boolean =>
      slots[slot].generation <= 1 || (context.network.roster.peer(peer)?.card.value.uptime ?? 100) >= ALWAYS_ON_PERCENT
    const to = (await this.#survey())
      .filter(({ member, peer, freeBytes }) => outsiders.includes(member) && freeBytes >= shareBytes && wouldStay(peer))
      .map(({ member }) => member)
    if (to.length === 0) return undefined
    const task = taskFor(current, 'move', async () => {
      const result = { ...this.#result, failed: [], waiting: [] } as RepairResult
      await repairObject(context, summary, { grace: Infinity, moveMineTo: to }, result)
      return result.failed.at(0)?.reason
    })
    return { ...task, circumstances: to.toSorted().join() }
  }
}

export async function protectionTasks(
  context: Round<KeeperContext>,
  assessments: readonly Assessment[],
  circumstances: Circumstances
): Promise<Task[]> {
  const planner = new ProtectionPlanner(context, circumstances)
  const mine = assessments.filter(({ summary }) => summary.own?.mayRecode === true && !summary.isUnsettled)
  const tasks = []
  for (const [i, copies] of byObject(mine, ({ summary }) => summary).entries()) {
    if (i % 1024 === 1023) await new Promise(setImmediate)
    tasks.push(...(await planner.tasksFor(copies)))
  }
  return tasks
}
