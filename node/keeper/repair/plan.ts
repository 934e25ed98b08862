// Which helpers send what, for one slot.
import type { RepairPlan } from '../../../protocols/coding/code.ts'
import { identity, randomMatrix, type Matrix } from '../../../protocols/coding/matrix.ts'
import { shuffled } from '../../../protocols/coding/random.ts'
import { byFaults } from '../../base/preference.ts'
import type { Target } from '../../objects/place/newcomers.ts'
import type { SwarmContext } from '../../swarm/context.ts'
import type { Progress } from './progress.ts'

/** Best first. This peer comes late, so that a repair spares its link. */
function rankHelpers({ standingOf, me, random }: SwarmContext, progress: Progress, slots: number[]): number[] {
  const isDoubted = (slot: number): boolean => progress.doubtedHelpers.has(slot)
  const isSuspect = (slot: number): boolean => standingOf(progress.recordOf(slot).member) !== 'good'
  const isThisPeer = (slot: number): boolean => progress.recordOf(slot).peer === me.peer
  return shuffled(random, slots).sort(byFaults([isDoubted, isSuspect, isThisPeer]))
}

function planFor(
  context: SwarmContext,
  progress: Progress,
  slot: number,
  rows: ReadonlyMap<number, Matrix>,
  sound: ReadonlySet<number>
): RepairPlan | undefined {
  const own = rows.get(slot)
  const canBeCopied = sound.has(slot) && progress.due.get(slot) === 'moving' && !progress.doubtedHelpers.has(slot)
  if (own !== undefined && canBeCopied) {
    return { helpers: [{ slot, mix: identity(own.length) }], combine: identity(own.length), rows: own }
  }

  const others = new Map([...rows].filter(([other]) => other !== slot))
  const all = rankHelpers(
    context,
    progress,
    [...sound].filter(other => others.has(other))
  )
  const undoubted = all.filter(helper => !progress.doubtedHelpers.has(helper))
  const plan = (helpers: number[]): RepairPlan | undefined =>
    progress.object.layout.code.planRepair({
      slot,
      others,
      helpers,
      spare: progress.extraHelpers,
      random: context.random
    })
  return plan(undoubted) ?? (undoubted.length < all.length ? plan(all) : undefined)
}

/**
 * A plan for the first target, unless decoding once for all of them moves fewer bytes than one repair after another.
 */
export function cheapestPlan(
  context: SwarmContext,
  progress: Progress,
  targets: readonly Target[]
): RepairPlan | undefined {
  const rows = progress.object.rowsOf(progress.counted)
  const sound = new Set(progress.sound)
  const pathIsSet = progress.terms.relay === true || progress.extraHelpers > 0
  if (pathIsSet) return planFor(context, progress, targets[0].slot, rows, sound)

  const plans = []
  for (const { slot } of targets) {
    const plan = planFor(context, progress, slot, rows, sound)
    if (plan === undefined) return undefined
    plans.push(plan)
    rows.set(slot, plan.rows)
    sound.add(slot)
  }

  const { sourceRows, spec } = progress.object.layout.code
  const uploaded = targets.length * spec.alpha
  const fragmentsByHelpers = plans.reduce((sum, plan) => sum + plan.combine[0].length, progress.relays ? uploaded : 0)
  return fragmentsByHelpers <= sourceRows + uploaded ? plans[0] : undefined
}

/** Whoever asks for a relay is looking for a liar, who may not be among the helpers that the plan needs. */
export function onlookersOf(
  { random }: Pick<SwarmContext, 'random'>,
  progress: Progress,
  plan: RepairPlan
): RepairPlan['helpers'] {
  if (progress.terms.relay !== true) return []
  const { field, spec } = progress.object.layout.code
  const idle = [...progress.sound].filter(slot => !plan.helpers.some(helper => helper.slot === slot))
  const withoutZeros = (row: Uint8Array): Uint8Array => row.map(value => value || 1)
  return idle.map(slot => ({ slot, mix: randomMatrix(field, 1, spec.alpha, random).map(withoutZeros) }))
}
