import type { RepairPlan } from '../../../protocols/coding/code.ts'
import { identity, randomMatrix, type Matrix } from '../../../protocols/coding/matrix.ts'
import { shuffled } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { messageOf, WeftError } from '../../../protocols/errors.ts'
import type { SlotRecord } from '../../../protocols/format/slot-record.ts'
import type { RepairPath } from '../../contract/results.ts'
import { blame } from '../../objects/catalogue/blame.ts'
import type { Context } from '../../objects/context.ts'
import type { KeptObject } from '../../objects/catalogue/kept-object.ts'
import { beginShare } from '../../objects/place/new-share.ts'
import { chooseNewcomers, type Target } from '../../objects/place/newcomers.ts'
import { pairUp } from '../../objects/place/pair-up.ts'
import { rebuildDecoded } from '../../objects/place/rebuild-decoded.ts'
import type { Attempt } from './attempt.ts'
import type { Audited } from '../audit/audit-object.ts'
import type { Reason } from './needs.ts'
import { repairDirect } from './repair-direct.ts'
import { repairRelayed } from './repair-relayed.ts'

/** Failed tries, over all the slots of one object, before it is left for later. */
const MAX_FAILURES = 12
/** After this many disputes the keeper relays, and sees for itself who is at fault. */
const MAX_DISPUTES = 2

export interface RebuildOptions {
  /** Pull the streams here and check each, to name a helper that lies. */
  relay?: boolean
  /** Use two more helpers for each liar that the newcomer should correct by itself, if the code allows. */
  tolerate?: number
}

/** Rebuilds some slots of one object, each by the path that moves fewest bytes, and works around whoever fails. */
export class Rebuild {
  readonly rebuilt: Array<Target & { path: RepairPath }> = []
  readonly liars = new Set<string>()
  /** Between helpers and newcomers, as the newcomers tell it. */
  pulledBytes = 0
  /** Why the slots that are still due could not be rebuilt. */
  obstacle = 'Every newcomer and helper that was tried failed.'
  readonly #context: Context
  readonly #object: KeptObject
  readonly #options: RebuildOptions
  readonly #due: Map<number, Reason>
  /** Slots whose shares are, or may turn out to be, good: new rows must go with theirs. */
  readonly #counted: Set<number>
  /** Slots that passed the audit, and have not failed since. */
  readonly #sound: Set<number>
  readonly #unfit = new Set<string>()
  readonly #doubted = { helpers: new Set<number>(), newcomers: new Set<string>() }
  #disputes = 0

  /** `due` is emptied as slots are rebuilt. `useless` slots pass audits, but their rows cannot stay. */
  constructor (context: Context, { object, outcomes }: Audited, due: Map<number, Reason>, useless: readonly number[], options: RebuildOptions) {
    this.#context = context
    this.#object = object
    this.#options = options
    this.#due = due
    for (const member of context.catalogue.stallers.keys()) this.#doubted.newcomers.add(member)
    const slots = range(outcomes.length).filter(slot => !useless.includes(slot))
    this.#counted = new Set(slots.filter(slot => outcomes[slot] === 'ok' || outcomes[slot] === 'offline'))
    this.#sound = new Set(slots.filter(slot => outcomes[slot] === 'ok' && due.get(slot) !== 'distrusted'))
    for (const [slot, reason] of due) if (reason === 'distrusted') this.#unfit.add(this.#record(slot).member)
  }

  /** `onProgress` is called whenever the object's manifest has new records, and says whether to go on. */
  async run (onProgress: () => Promise<boolean>): Promise<void> {
    for (let failures = 0; this.#due.size > 0 && failures < MAX_FAILURES;) {
      const targets = await this.#newcomers()
      if (targets.length === 0) {
        if (this.#unfit.size === 0 || failures === 0) this.obstacle = `No other member is online with room for the share${this.#object.layout.code.spec.secrecy > 0 ? ' who has not seen another slot of it' : ''}. Invite one, or free some space.`
        return
      }
      const before = this.rebuilt.length
      const plan = this.#cheapestPlan(targets)
      if (plan !== undefined) await this.#fromHelpers(targets[0], plan)
      else if (!await this.#byDecoding(targets)) return
      if (this.rebuilt.length === before) failures++
      else if (!await onProgress()) return
    }
  }

  #record (slot: number): SlotRecord {
    return this.#object.manifest.records[slot].value
  }

  async #newcomers (): Promise<Target[]> {
    const choose = async (avoid: Iterable<string>): Promise<Target[]> => await chooseNewcomers(this.#context, this.#object, [...this.#due.keys()], new Set(avoid),
      slot => this.#due.get(slot) === 'gone')
    const undoubted = this.#doubted.newcomers.size === 0 ? [] : await choose([...this.#unfit, ...this.#doubted.newcomers])
    return undoubted.length > 0 ? undoubted : await choose(this.#unfit)
  }

  /** Best first. This peer comes late, so that a repair spares its link. */
  #helpers (sound: Iterable<number>): number[] {
    const { standingOf, me, random } = this.#context
    const rank = (slot: number): number => 4 * Number(this.#doubted.helpers.has(slot)) + 2 * Number(standingOf(this.#record(slot).member) !== 'good') + Number(this.#record(slot).peer === me.peer)
    return shuffled(random, [...sound]).sort((a, b) => rank(a) - rank(b))
  }

  #planFor (slot: number, rows: ReadonlyMap<number, Matrix>, sound: ReadonlySet<number>): RepairPlan | undefined {
    const { code } = this.#object.layout
    const own = rows.get(slot)
    if (own !== undefined && sound.has(slot) && this.#due.get(slot) === 'moving' && !this.#doubted.helpers.has(slot)) {
      return { helpers: [{ slot, mix: identity(own.length) }], combine: identity(own.length), rows: own }
    }
    const others = new Map([...rows].filter(([other]) => other !== slot))
    const helpers = this.#helpers([...sound].filter(other => others.has(other)))
    const undoubted = helpers.filter(helper => !this.#doubted.helpers.has(helper))
    const plan = (from: number[]): RepairPlan | undefined => code.planRepair({ slot, others, helpers: from, spare: this.#spare, random: this.#context.random })
    return plan(undoubted) ?? (undoubted.length < helpers.length ? plan(helpers) : undefined)
  }

  /** A plan for the first target, unless decoding once for all of them moves fewer bytes than one repair after another. */
  #cheapestPlan (targets: readonly Target[]): RepairPlan | undefined {
    const { sourceRows, spec } = this.#object.layout.code
    const rows = this.#object.rowsOf(this.#counted)
    const sound = new Set(this.#sound)
    const plans = []
    const pathIsSet = this.#options.relay === true || this.#spare > 0
    for (const { slot } of pathIsSet ? targets.slice(0, 1) : targets) {
      const plan = this.#planFor(slot, rows, sound)
      if (plan === undefined) return undefined
      plans.push(plan)
      rows.set(slot, plan.rows)
      sound.add(slot)
    }
    const fragments = plans.reduce((sum, plan) => sum + plan.combine[0].length + (this.#relays ? spec.alpha : 0), 0)
    return pathIsSet || fragments <= sourceRows + targets.length * spec.alpha ? plans[0] : undefined
  }

  get #spare (): number {
    return this.#relays || this.#object.layout.code.corrector?.inRepair === undefined ? 0 : 2 * (this.#options.tolerate ?? 0)
  }

  get #relays (): boolean {
    return this.#options.relay === true || this.#disputes >= MAX_DISPUTES
  }

  async #fromHelpers (target: Target, plan: RepairPlan): Promise<void> {
    const path = this.#relays || this.#context.catalogue.stallers.has(target.member) ? 'relayed' : 'direct'
    const attempt = await this.#attempt(target, plan, path).catch((error: unknown): Attempt => {
      this.#context.signal.throwIfAborted()
      this.#context.log.debug({ peer: target.peer, error: messageOf(error) }, 'a newcomer failed')
      return { kind: 'newcomer-failed' }
    })
    if (attempt.kind === 'rebuilt') this.#done(target, path)
    if (attempt.kind === 'newcomer-failed') this.#unfit.add(target.member)
    if (attempt.kind === 'helpers-failed') for (const slot of attempt.slots) this.#sound.delete(slot)
    if (attempt.kind === 'stalled') this.#context.catalogue.stallers.set(target.member, true)
    if (attempt.kind !== 'disputed' && attempt.kind !== 'stalled') return
    this.#disputes++
    this.#doubted.newcomers.add(target.member)
    if (attempt.kind === 'disputed') for (const slot of attempt.slots) this.#doubted.helpers.add(slot)
  }

  async #attempt (target: Target, plan: RepairPlan, path: RepairPath): Promise<Attempt> {
    const [context, object] = [this.#context, this.#object]
    if ((await pairUp(context, object, [target])).length === 0) {
      this.obstacle = 'Under secrecy a newcomer must first be recorded with enough of the holders, and none could be.'
      return { kind: 'newcomer-failed' }
    }
    const onLie = (slot: number, segment: number): void => { this.#caught(this.#record(slot), segment) }
    const upload = await beginShare(context, object, target)
    try {
      if (path === 'direct') return await repairDirect(context, object, plan, upload, bytes => { this.pulledBytes += bytes }, onLie)
      // Whoever asks for a relay is looking for a liar, who may not be among the helpers that the plan needs.
      const idle = this.#options.relay === true ? [...this.#sound].filter(slot => !plan.helpers.some(helper => helper.slot === slot)) : []
      const { field, spec } = object.layout.code
      const onlookers = idle.map(slot => ({ slot, mix: randomMatrix(field, 1, spec.alpha, context.random).map(row => row.map(value => value || 1)) }))
      return await repairRelayed(context, object, plan, upload, onlookers, onLie)
    } finally {
      upload.close()
    }
  }

  /** Says whether the object could be read at all. */
  async #byDecoding (targets: readonly Target[]): Promise<boolean> {
    const staying = [...this.#counted].filter(slot => !targets.some(target => target.slot === slot))
    try {
      const rebuilt = await rebuildDecoded(this.#context, this.#object, targets, staying, ({ record }, segment) => { this.#caught(record, segment) })
      for (const target of targets) {
        if (rebuilt.some(({ slot }) => slot === target.slot)) this.#done(target, 'decoded')
        else this.#unfit.add(target.member)
      }
      return true
    } catch (error) {
      if (!(error instanceof WeftError) || this.#context.signal.aborted) throw error
      this.obstacle = error.message.replace('\n', ' ')
      return false
    }
  }

  #caught (record: SlotRecord, segment: number): void {
    this.liars.add(record.peer)
    this.#sound.delete(record.slot)
    blame(this.#context, this.#object.manifest.header.value, { record, kind: 'repair', segment })
  }

  #done (target: Target, path: RepairPath): void {
    this.rebuilt.push({ ...target, path })
    this.#due.delete(target.slot)
    this.#doubted.helpers.delete(target.slot)
    this.#counted.add(target.slot)
    this.#sound.add(target.slot)
  }
}
