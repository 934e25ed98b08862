import { Option, type Command } from 'commander'
import { plural } from '../../node/base/units.ts'
import type { Score, Threat } from '../../protocols/analysis/allocation-score.ts'
import type { MindSetting } from '../../protocols/analysis/mind-model.ts'
import { MAX_SLOTS } from '../../protocols/coding/code.ts'
import { WeftError } from '../../protocols/errors.ts'
import { wholeNumber, wholeNumbers } from '../arguments.ts'
import { examples, Session } from '../session.ts'
import { table } from '../output/table.ts'

interface Options {
  k?: number
  n?: number
  members?: number
  liars?: number
  holders?: number
  allocation?: number[]
  attack?: number[]
  x: number
  w?: number
  attempts: number
  field: string
}

interface Answer {
  result: { allocation: number[]; heuristic: boolean }
  rows: Array<[string, string | number]>
  remarks: string[]
}

/** The paper's Table 4. */
const DEFAULTS = { n: 64, members: 32, liars: 2 }
const MOST_MEMBERS = 1_000_000

function refuse(message: string): never {
  throw new WeftError('usage', message)
}

/** `plan` takes the flags that it shares with this command. What was typed there counts, but not its defaults. */
function optionsOf(command: Command): Options {
  const { parent } = command
  const typed = Object.entries(parent?.opts() ?? {}).filter(([name]) => parent?.getOptionValueSource(name) === 'cli')
  const foreign = typed.find(([name]) => !command.options.some(option => option.attributeName() === name))
  const flag = parent?.options.find(option => option.attributeName() === foreign?.[0])
  if (flag !== undefined)
    refuse(`${flag.long ?? flag.short} belongs to \`weft plan\`, and has no part in an allocation.\nLeave it out.`)
  return { ...command.opts<Options>(), ...Object.fromEntries(typed) }
}

function threatOf({
  allocation = [],
  holders = allocation.length,
  members = Math.max(DEFAULTS.members, holders),
  liars = DEFAULTS.liars
}: Options): Threat {
  if (members > MOST_MEMBERS) refuse(`--members is at most ${MOST_MEMBERS}.`)
  if (members < allocation.length)
    refuse(
      `The allocation needs ${plural(allocation.length, 'member')}, and --members is ${members}.\nRaise --members.`
    )
  if (liars < 1 || liars > members) refuse(`--liars must be from 1 to the number of members, which is ${members}.`)
  return { members, liars }
}

function costRows({ hit, attempts }: Pick<Score, 'hit' | 'attempts'>): Answer['rows'] {
  return [
    ['hit probability', hit > 0 && hit < 0.001 ? hit.toExponential(2) : hit.toFixed(5)],
    ['mean attempts', attempts?.toFixed(2) ?? 'none: too few clean fragments are left']
  ]
}

function collusionRow(
  k: number,
  { resistant, colludingPotential }: Pick<Score, 'resistant' | 'colludingPotential'>
): [string, string] {
  return [
    'resists collusion',
    `${resistant ? 'yes' : 'no'}: ` +
      `the liars hold at most ${plural(colludingPotential, 'fragment')}, and forging takes ${k}`
  ]
}

function scoreRows(k: number, { members, liars }: Threat, score: Score): Answer['rows'] {
  return [
    ['liars', `${liars} of ${plural(members, 'member')}, altering all that they hold`],
    ...costRows(score),
    collusionRow(k, score)
  ]
}

async function underAttack(setting: MindSetting, allocation: number[], attack: number[], w?: number): Promise<Answer> {
  const { checkScenario } = await import('../../protocols/analysis/mind-limits.ts')
  const { predict, sum } = await import('../../protocols/analysis/mind-model.ts')
  checkScenario(setting, { allocation, attack }, w)
  const colludingPotential = sum(allocation.filter((_, i) => attack[i] > 0))
  const result = {
    allocation,
    attack,
    ...predict(setting, { allocation, attack }, w),
    colludingPotential,
    resistant: colludingPotential < setting.k,
    heuristic: false
  }
  return {
    result,
    rows: [
      ['attack', attack.join(',')],
      ['working set', plural(result.w, 'virtual node')],
      ...costRows(result),
      collusionRow(setting.k, result)
    ],
    remarks: []
  }
}

async function underThreat(setting: MindSetting, allocation: number[], threat: Threat): Promise<Answer> {
  const { checkAllocation } = await import('../../protocols/analysis/mind-limits.ts')
  const { scoreAllocation } = await import('../../protocols/analysis/allocation-score.ts')
  checkAllocation(setting, allocation)
  const result = { ...threat, allocation, ...scoreAllocation(setting, allocation, threat), heuristic: false }
  return { result, rows: scoreRows(setting.k, threat, result), remarks: [] }
}

async function searched(setting: MindSetting, n: number, threat: Threat, holders?: number): Promise<Answer> {
  const { checkFragments } = await import('../../protocols/analysis/mind-limits.ts')
  const { bestAllocation } = await import('../../protocols/analysis/allocation-search.ts')
  checkFragments(setting, n)
  const result = { ...threat, ...bestAllocation(setting, { ...threat, n, holders }) }
  const examined = plural(result.examined, 'collusion-resistant allocation')
  const remark = result.heuristic
    ? `Heuristic: the best of ${examined} tried. There are too many to try all, so a better one may exist.`
    : `Optimal: the best of all ${examined}.`
  return { result, rows: scoreRows(setting.k, threat, result), remarks: [remark] }
}

async function answer(setting: MindSetting, n: number, options: Options): Promise<Answer> {
  const { allocation, attack, holders, w } = options
  if (attack === undefined && w !== undefined)
    refuse('--w needs --attack: without one, each attack meets the working set that is best for it.')
  if (allocation === undefined) {
    if (attack !== undefined) refuse('--attack needs --allocation, to say what each member holds.')
    return await searched(setting, n, threatOf(options), holders)
  }
  if ((options.n ?? n) !== n)
    refuse(`The allocation has ${n} fragments in all, and -n says ${options.n}.\nLeave -n out.`)
  if (holders !== undefined)
    refuse('--holders narrows the search, and --allocation replaces it.\nLeave one of them out.')
  if (attack === undefined) return await underThreat(setting, allocation, threatOf(options))
  if ((options.members ?? options.liars) !== undefined)
    refuse('--attack already says who lies.\nLeave out --members and --liars, or else --attack.')
  return await underAttack(setting, allocation, attack, w)
}

async function run(command: Command): Promise<void> {
  const options = optionsOf(command)
  const n =
    options.allocation?.reduce((sum, held) => sum + held, 0) ??
    options.n ??
    (options.k === undefined ? DEFAULTS.n : 2 * options.k)
  const { k = Math.ceil(n / 2), x, attempts } = options
  const field = Number(options.field)
  const { result, rows, remarks } = await answer({ k, x, attempts, field }, n, options)
  const { allocationFlags } = await import('../../protocols/analysis/allocation-flags.ts')
  const flags = allocationFlags(k, result.allocation)
  // A session takes Ctrl-C over, and could not have acted on it during the search.
  new Session(command).print(
    { k, n, x, field, maxAttempts: attempts, ...result, holders: result.allocation.length, flags },
    [
      `MIND over GF(${field}): k = ${k}, n = ${n}, x = ${x}, attempts up to ${attempts}`,
      '',
      ...table([
        ['allocation', `${result.allocation.join(',')} (${plural(result.allocation.length, 'holder')})`],
        ...rows
      ]),
      '',
      ...remarks,
      flags === null
        ? `\`weft put\` cannot store this: it takes at most ${MAX_SLOTS} slots.`
        : `To store with it: weft put PATH ${flags}`,
      ...(flags !== null && field === 2
        ? ['Weft stores over GF(256), where MIND does better. Add --field 256 to plan for that.']
        : [])
    ]
  )
}

export function addPlanAllocation(plan: Command): void {
  plan
    .command('allocation')
    .description(
      'find how to share fragments among members so that liars cannot forge and MIND is likeliest to name them, ' +
        'or rate a given allocation'
    )
    .option('-k, --k <fragments>', 'fragments that a read needs (default: half of n)', wholeNumber(1, 255))
    .option('-n, --n <fragments>', `fragments to share out (default: twice k, or ${DEFAULTS.n})`, wholeNumber(2, 256))
    .option(
      '--members <count>',
      `members among whom the holders are drawn (default: ${DEFAULTS.members})`,
      wholeNumber(1, MOST_MEMBERS)
    )
    .option('--liars <count>', `how many of the members lie (default: ${DEFAULTS.liars})`, wholeNumber(1, MOST_MEMBERS))
    .option('--holders <count>', 'search only the allocations to exactly this many members', wholeNumber(1, 256))
    .option('--allocation <fragments>', 'rate this allocation, such as 32,16,8,4, and do not search', wholeNumbers)
    .option('--attack <fragments>', 'rate it under one attack: the fragments that each member alters', wholeNumbers)
    .option('-x, --x <fragments>', 'fragments judged together, as a virtual node', wholeNumber(1, 256), 1)
    .option(
      '-w, --w <nodes>',
      'with --attack: virtual nodes in the working set (default: the best)',
      wholeNumber(1, 256)
    )
    .option('--attempts <count>', 'working sets that MIND tries before giving up', wholeNumber(1, 1_000_000), 50)
    .addOption(
      new Option('--field <order>', 'the field: 2 as in the paper, or 256 as in Weft')
        .choices(['2', '256'])
        .default('2')
    )
    .addHelpText(
      'after',
      examples(
        'weft plan allocation -k 6 -n 12 --members 8 --liars 2 --field 256',
        'weft plan allocation -k 32 -n 64 --members 32 --liars 4 --x 2',
        'weft plan allocation -k 5 --allocation 3,2,2,1,1,1 --members 6 --liars 1 --field 256',
        'weft plan allocation -k 32 --allocation 32,16,8,4 --attack 4,0,0,0 --x 4'
      )
    )
    .action(async (_options: Options, command: Command) => await run(command))
}
