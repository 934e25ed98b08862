// What MIND's model, experiment and search accept. They trust whatever has passed here.
import { WeftError } from '../errors.ts'
import { sum, type MindSetting, type Scenario } from './mind-model.ts'

/** Four times the paper's largest case. Every binomial then fits a float. */
const MAX_FRAGMENTS = 256

export function refuse(message: string): never {
  throw new WeftError('usage', message)
}

export function checkFragments({ k, x }: MindSetting, n: number): void {
  if (n > MAX_FRAGMENTS)
    refuse(
      `The model takes at most ${MAX_FRAGMENTS} fragments, and this is ${n}.\nScale the fragments and -k down together.`
    )
  if (k >= n) refuse(`MIND needs spare fragments, and -k ${k} leaves none of ${n}.\nLower -k, or give more fragments.`)
  if (n % x !== 0) refuse(`Virtual nodes of ${x} do not divide ${n} fragments.\nChoose an --x that does, such as 1.`)
}

export function checkAllocation(setting: MindSetting, allocation: readonly number[]): void {
  if (allocation.includes(0)) refuse('An allocation gives each member 1 fragment or more, as in 32,16,8,4.')
  const uneven = allocation.find(held => held % setting.x !== 0)
  if (uneven !== undefined)
    refuse(
      `The model needs whole virtual nodes, and --x ${setting.x} does not divide a member's ${uneven}.\n` +
        'Choose an --x that divides every number in --allocation, such as 1.'
    )
  checkFragments(setting, sum(allocation))
}

export function checkScenario(setting: MindSetting, { allocation, attack }: Scenario, w?: number): void {
  checkAllocation(setting, allocation)
  if (attack.length !== allocation.length)
    refuse(
      `--attack needs a number for each member of --allocation: ${allocation.length}, not ${attack.length}.\n` +
        'Write 0 for an honest member.'
    )
  const excess = attack.findIndex((altered, i) => altered > allocation[i])
  if (excess >= 0)
    refuse(
      `Member ${excess + 1} holds ${allocation[excess]}, so it cannot alter ${attack[excess]} fragments.\n` +
        'Lower that number in --attack.'
    )
  if (sum(attack) === 0)
    refuse('This attack alters nothing, and MIND runs only once pollution is seen.\nGive --attack a number above 0.')
  const least = Math.ceil(setting.k / setting.x)
  const most = sum(allocation) / setting.x
  if (w !== undefined && (w < least || w > most))
    refuse(
      `A working set needs ${least} virtual nodes to decode, and there are ${most}.\n` +
        `Choose --w from ${least} to ${most}, or leave it out for the best.`
    )
}
