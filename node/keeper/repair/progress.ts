import { range } from '../../../protocols/coding/subsets.ts'
import type { SlotRecord } from '../../../protocols/format/slot-record.ts'
import { shareNameOf } from '../../../protocols/format/manifest.ts'
import type { Grace } from '../../../protocols/upkeep/policy.ts'
import { stateOf } from '../../objects/catalogue/overview.ts'
import type { ObjectRef, RepairPath } from '../../contract/results.ts'
import { blame } from '../../objects/catalogue/blame.ts'
import type { KeptObject } from '../../objects/catalogue/kept-object.ts'
import type { Target } from '../../objects/place/newcomers.ts'
import { refOf } from '../../objects/catalogue/summary.ts'
import type { Audited } from '../audit/audit-object.ts'
import type { Attempt } from './attempt.ts'
import type { KeeperContext } from '../context.ts'
import { deficientSlots, needsOf, type Reason } from './needs.ts'

/** After this many disputes the keeper relays, and sees for itself who is at fault. */
const MAX_DISPUTES = 2

export const NO_NEWCOMER = 'No other member is online with room for the share. Invite one, or free some space.'

export interface RepairTerms {
  /** How long to wait for an offline holder. */
  grace: Grace
  /** Pull the streams here and check each, to name a helper that lies. */
  relay?: boolean
  /** Use two more helpers for each liar that the newcomer should correct by itself, if the code allows. */
  tolerate?: number
  /** Also move the share that this member holds, and let only these members take a slot. */
  moveMineTo?: readonly string[]
}

export const ALL_FAILED = 'Every newcomer and helper that was tried failed.'

/** Where the repair of one object stands: what is left to do, and who has failed at it. */
export class Progress {
  readonly audited: Audited
  readonly object: KeptObject
  readonly ref: ObjectRef
  readonly terms: RepairTerms
  /** It is emptied as slots are rebuilt. */
  readonly due: Map<number, Reason>
  /** Offline slots, with the time at which their grace period ends. */
  readonly waiting: Map<number, number>
  readonly rebuilt: Array<Target & { path: RepairPath }> = []
  /** Slots whose shares are, or may turn out to be, good: new rows must go with theirs. */
  readonly counted: Set<number>
  /** Slots that passed the audit, and have not failed since. */
  readonly sound: Set<number>
  /** Members that may take no slot. */
  readonly unfit = new Set<string>()
  /** In a dispute, there is only the newcomer's word for who is at fault. */
  readonly doubtedNewcomers: Set<string>
  readonly doubtedHelpers = new Set<number>()
  /** Slots whose shares pass their tags and are wrong. Whoever wrote them may be a helper too. */
  readonly spoilt: number[]
  readonly liars = new Set<string>()
  /** Between helpers and newcomers, as the newcomers tell it. */
  pulledBytes = 0
  /** Why the slots that are still due could not be rebuilt. */
  obstacle = ALL_FAILED
  readonly #context: KeeperContext
  #disputes = 0

  constructor(context: KeeperContext, audited: Audited, terms: RepairTerms) {
    const { object, entry, outcomes } = audited
    const { due, waiting, margin } = needsOf(context, stateOf(audited), entry.findings, terms.grace)
    const deficient = deficientSlots(audited, context.random)
    for (const slot of deficient) if (due.get(slot) !== 'distrusted') due.set(slot, 'gone')
    const mine = object.manifest.records.findIndex(({ value }) => value.member === context.me.member)
    if (terms.moveMineTo !== undefined && mine >= 0) {
      if (!due.has(mine)) due.set(mine, 'moving')
      for (const { member } of context.network.roster.peers())
        if (!terms.moveMineTo.includes(member)) this.unfit.add(member)
    }

    this.#context = context
    this.audited = audited
    this.object = object
    this.ref = refOf(entry)
    this.terms = terms
    this.due = due
    this.waiting = waiting
    this.doubtedNewcomers = new Set(context.stalledNewcomers.keys())
    const slots = range(outcomes.length).filter(slot => !deficient.includes(slot))
    const spoilt = entry.findings?.filter(finding => finding.spoilt).map(({ share }) => share) ?? []
    this.spoilt = range(outcomes.length).filter(slot => spoilt.includes(shareNameOf(object.manifest, slot).share))
    this.counted = new Set(slots.filter(slot => outcomes[slot] === 'ok' || outcomes[slot] === 'offline'))
    this.sound = new Set(slots.filter(slot => outcomes[slot] === 'ok' && due.get(slot) !== 'distrusted'))
    for (const [slot, reason] of due) if (reason === 'distrusted') this.unfit.add(this.recordOf(slot).member)

    const fields = { locator: this.ref.locator, due: Object.fromEntries(due), waiting: [...waiting.keys()], margin }
    context.log.debug(fields, 'decided which slots to rebuild')
  }

  get relays(): boolean {
    return this.terms.relay === true || this.#disputes >= MAX_DISPUTES
  }

  /** How many helpers beyond d a newcomer should pull from, to correct liars among them. */
  get extraHelpers(): number {
    const canCorrect = !this.relays && this.object.layout.code.corrector?.inRepair !== undefined
    return canCorrect ? 2 * (this.terms.tolerate ?? 0) : 0
  }

  recordOf(slot: number): SlotRecord {
    return this.object.manifest.records[slot].value
  }

  record(target: Target, path: RepairPath, attempt: Attempt): void {
    switch (attempt.kind) {
      case 'rebuilt':
        this.rebuilt.push({ ...target, path })
        this.due.delete(target.slot)
        this.doubtedHelpers.delete(target.slot)
        this.counted.add(target.slot)
        this.sound.add(target.slot)
        break
      case 'newcomer-failed':
        this.unfit.add(target.member)
        break
      case 'helpers-failed':
        for (const slot of attempt.slots) this.sound.delete(slot)
        break
      case 'stalled':
        this.#context.stalledNewcomers.set(target.member, true)
        this.#dispute(target, [])
        break
      case 'disputed':
        this.#dispute(target, attempt.slots)
    }
  }

  caught(record: SlotRecord, segment: number): void {
    this.liars.add(record.peer)
    this.sound.delete(record.slot)
    blame(this.#context, this.object.manifest.header.value, { record, kind: 'repair', segment })
  }

  /** If newcomers were tried and failed, that stays the better explanation. */
  foundNoNewcomer(failures: number): void {
    if (this.unfit.size > 0 && failures > 0) return
    const unseen = this.object.layout.code.spec.secrecy > 0 ? ' who has not seen another slot of it' : ''
    this.obstacle = NO_NEWCOMER.replace('.', `${unseen}.`)
  }

  #dispute(newcomer: Target, helpers: readonly number[]): void {
    this.#disputes++
    this.doubtedNewcomers.add(newcomer.member)
    for (const slot of helpers) this.doubtedHelpers.add(slot)
  }
}
