import type { Command } from 'commander'
import { wholeNumber, wholeNumbers } from '../arguments.ts'
import { examples, Session } from '../session.ts'
import { table } from '../output/table.ts'

interface Options {
  k: number
  allocation: number[]
  attack?: number[]
  x?: number
  w?: number
  attempts: number
  trials: number
  seed: string
  svg?: string
}

const MOST_CHART_POINTS = 100

const fixed = (value: number | null, digits: number): string => value?.toFixed(digits) ?? '-'

async function run(options: Options, command: Command): Promise<void> {
  const [{ predict, sum }, { checkScenario }, { checkEffort, measure }, { seededRandom }] = await Promise.all([
    import('../../protocols/analysis/mind-model.ts'),
    import('../../protocols/analysis/mind-limits.ts'),
    import('../../protocols/analysis/mind-experiment.ts'),
    import('../../protocols/coding/random.ts')
  ])
  const { k, allocation, attempts, trials, seed, svg } = options
  const attack = options.attack ?? allocation.map((held, i) => (i === 0 ? Math.min(4, held) : 0))
  const x = options.x ?? [4, 2].find(size => allocation.every(held => held % size === 0)) ?? 1
  const setting = { k, x, attempts, field: 2 }
  const scenario = { allocation, attack }
  checkScenario(setting, scenario, options.w)
  const prediction = predict(setting, scenario, options.w)
  const { w, ...model } = prediction
  checkEffort({ ...setting, w }, scenario, prediction, trials)
  const { wrong, hitsByAttempt, ...measured } = measure({ ...setting, w }, scenario, trials, seededRandom(seed))

  // A session takes Ctrl-C over, and could not act on it during the trials.
  const session = new Session(command)
  if (svg !== undefined) {
    const { writeChart } = await import('../output/chart.ts')
    const stride = Math.ceil(attempts / MOST_CHART_POINTS)
    const limits = hitsByAttempt.map((_, i) => i + 1).filter(limit => (attempts - limit) % stride === 0)
    await writeChart(svg, {
      title:
        `MIND on allocation ${allocation.join(', ')} under attack ${attack.join(', ')} (k = ${k}, ` +
        `x = ${x}, w = ${w})`,
      xLabel: 'Attempts allowed',
      yLabel: 'Hit probability',
      kind: 'lines',
      series: [
        {
          name: 'model',
          points: limits.map(limit => ({ x: limit, y: predict({ ...setting, attempts: limit }, scenario, w).hit }))
        },
        {
          name: `measured in ${trials} trials`,
          points: limits.map(limit => ({ x: limit, y: sum(hitsByAttempt.slice(0, limit)) / trials }))
        }
      ]
    })
  }
  session.print({ k, allocation, attack, x, attempts, trials, seed, w, model, measured, wrong }, [
    `MIND over GF(2): k = ${k}, allocation ${allocation.join(',')}, attack ${attack.join(',')}, x = ${x}, ` +
      `w = ${w}, attempts up to ${attempts}`,
    '',
    ...table([
      ['', 'model', 'measured', 'standard error'],
      ['hit probability', fixed(model.hit, 4), fixed(measured.hit, 4), fixed(measured.error.hit, 4)],
      [
        'attempts, mean over hits',
        fixed(model.attemptsPerHit, 2),
        fixed(measured.attempts, 2),
        fixed(measured.error.attempts, 2)
      ],
      ['attempts, mean over attacks (Eq. 12)', fixed(model.attempts, 2), '-', '-']
    ]),
    '',
    `Trials: ${trials}. Hits: ${sum(hitsByAttempt)}. Hits that named the wrong set: ${wrong}.`
  ])
  if (Math.abs(measured.hit - model.hit) > 4 * Math.sqrt((model.hit * (1 - model.hit)) / trials) + 1 / trials) {
    session.note(
      'The gap is more than chance explains. ' +
        "The model leaves out MIND's swap check, and is rough when few clean fragments are spare."
    )
  }
  if (svg !== undefined) session.note(`Wrote the chart to ${svg}.`)
}

export function addSimulateMind(simulate: Command): void {
  simulate
    .command('mind')
    .description('run MIND, which finds the liars among coded fragments, against its model, over GF(2) as in its paper')
    .option('-k, --k <fragments>', 'source fragments', wholeNumber(1, 255), 32)
    .option('--allocation <fragments>', 'coded fragments that each member holds', wholeNumbers, [32, 16, 8, 4])
    .option('--attack <fragments>', 'how many of them each member alters (default: 4, by the first)', wholeNumbers)
    .option(
      '-x, --x <fragments>',
      'fragments judged together, as a virtual node (default: 4, 2 or 1, whichever divides the allocation)',
      wholeNumber(1, 256)
    )
    .option(
      '-w, --w <nodes>',
      'virtual nodes in the working set (default: the best, by the model)',
      wholeNumber(1, 256)
    )
    .option('--attempts <count>', 'working sets to try before giving up', wholeNumber(1, 10_000), 50)
    .option('--trials <count>', 'times to encode, attack and run MIND', wholeNumber(1, 1_000_000), 5000)
    .option('--seed <text>', 'equal seeds give equal results', '1')
    .option('--svg <file>', 'chart the model against the measurement')
    .addHelpText(
      'after',
      examples(
        'weft simulate mind',
        'weft simulate mind --k 32 --allocation 32,16,8,4 --attack 4,0,0,0 --x 4 --attempts 50 --trials 20000 --json',
        'weft simulate mind --attack 0,0,0,4 --x 1 --w 36 --svg mind.svg'
      )
    )
    .action(async (_options: Options, command: Command) => await run(command.optsWithGlobals<Options>(), command))
}
