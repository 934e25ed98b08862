import { Option, type Command } from 'commander'
import { plural } from '../../node/base/units.ts'
import type { Leak } from '../../protocols/analysis/eavesdropper.ts'
import { CODE_NAMES, MAX_SLOTS, type Code } from '../../protocols/coding/code.ts'
import type { CodeRequest } from '../../protocols/coding/codes.ts'
import { wholeNumber } from '../arguments.ts'
import { writeChart } from '../output/chart.ts'
import { examples, Session } from '../session.ts'
import { table } from '../output/table.ts'

interface Options extends CodeRequest {
  trials?: number
  seed: string
  svg?: string
}

/** Past this many slots a trial can take seconds, so fewer are run unless more are asked for. */
const QUICK_SLOTS = 12

function columns({ spec }: Code, leaks: readonly Leak[]): Array<{ name: string; values: number[] }> {
  return [
    { name: 'from storage', values: leaks.map(leak => leak.storage) },
    { name: `with ${plural(spec.repairTaps, 'repair')} seen`, values: leaks.flatMap(leak => leak.someRepairs ?? []) },
    { name: 'with repair traffic', values: leaks.map(leak => leak.repairs) }
  ].filter(({ values }) => values.length > 0)
}

function verdict({ spec, dataRows }: Code, leaks: readonly Leak[]): string[] {
  const first = leaks.findIndex(leak => leak.repairs > 0)
  const total = leaks.find(leak => leak.repairs === dataRows)?.eavesdroppers ?? spec.k
  return [
    `With repair traffic it took ${first} to learn anything, and ${total} to learn everything. ` +
      'What they learn is still encrypted.',
    ...(spec.name === 'rlnc' && spec.secrecy > 0
      ? ['rlnc cannot promise secrecy, so `weft put` refuses --secrecy with it. Compare --code rskr.']
      : [])
  ]
}

export function addSimulateEavesdropper(simulate: Command): void {
  simulate
    .command('eavesdropper')
    .description('count the data rows that colluding holders learn, from their shares and from repairs')
    .addOption(new Option('--code <name>', 'the code').choices(CODE_NAMES).default('rskr'))
    .option('-n <slots>', 'slots (default: as for `weft put`)', wholeNumber(2, MAX_SLOTS))
    .option('-k <slots>', 'slots that a read needs', wholeNumber(1, MAX_SLOTS))
    .option('-d <helpers>', 'helpers in a repair', wholeNumber(1, MAX_SLOTS))
    .option('--alpha <fragments>', 'for rlnc: fragments of each segment in one slot', wholeNumber(1, MAX_SLOTS))
    .option(
      '--secrecy <l>',
      'holders that should learn nothing (default: 2, or k−1 if that is less)',
      wholeNumber(0, MAX_SLOTS)
    )
    .option(
      '--repair-taps <m>',
      'for msr: how many of those may also have seen a repair (default: all)',
      wholeNumber(0, MAX_SLOTS)
    )
    .option(
      '--trials <count>',
      `groups of eavesdroppers to try (default: 40, or 4 above ${QUICK_SLOTS} slots)`,
      wholeNumber(1, 10_000)
    )
    .option('--seed <text>', 'the same seed gives the same result', '1')
    .option('--svg <file>', 'also draw the result as a chart')
    .addHelpText(
      'after',
      examples(
        'weft simulate eavesdropper --svg leak.svg',
        "weft simulate eavesdropper --code rlnc -n 4 -k 3 -d 3 --alpha 3    Pawar et al.'s example: two learn all",
        'weft simulate eavesdropper --code rlnc -n 4 -k 3 -d 3 --alpha 2    here only the repairs give it away',
        'weft simulate eavesdropper --code rskr -n 4 -k 3                   their remedy: two learn nothing',
        'weft simulate eavesdropper --code msr --secrecy 2 --repair-taps 1'
      )
    )
    .action(async ({ trials: asked, seed, svg, ...request }: Options, command: Command) => {
      const { codeToWatch, simulateEavesdropper } = await import('../../protocols/analysis/eavesdropper.ts')
      const { seededRandom } = await import('../../protocols/coding/random.ts')
      const code = codeToWatch({
        ...request,
        secrecy: request.secrecy ?? Math.min(2, codeToWatch({ ...request, repairTaps: undefined }).spec.k - 1)
      })
      const {
        spec: { name, n, k, d, alpha, secrecy, repairTaps },
        sourceRows,
        dataRows
      } = code
      const trials = asked ?? (n > QUICK_SLOTS ? 4 : 40)
      const leaks = simulateEavesdropper(code, trials, seededRandom(seed))
      const shown = columns(code, leaks)
      const title = `${name} (${n}, ${k}, ${d}) with secrecy ${secrecy}`
      if (svg !== undefined) {
        const series = shown.map(({ name, values }) => ({ name, points: values.map((y, x) => ({ x: String(x), y })) }))
        await writeChart(svg, {
          title: `What eavesdroppers learn: ${title}`,
          xLabel: 'Eavesdroppers',
          yLabel: `Data rows learned, of ${dataRows}`,
          kind: 'bars',
          series
        })
      }
      // Only now: a session takes over Ctrl-C, and the work above would never pause to hear it.
      new Session(command).print(
        { code: { name, n, k, d, alpha, secrecy, repairTaps }, sourceRows, dataRows, trials, seed, leaks },
        [
          `${title}: ${plural(dataRows, 'data row')} and ${sourceRows - dataRows} random. ` +
            `The most data rows learned in ${plural(trials, 'trial')}:`,
          '',
          ...table([
            ['eavesdroppers', ...shown.map(({ name }) => name)],
            ...leaks.map((_, count) => [count, ...shown.map(({ values }) => values[count])])
          ]),
          '',
          ...verdict(code, leaks)
        ]
      )
    })
}
