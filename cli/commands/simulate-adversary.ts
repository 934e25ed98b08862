import { Option, type Command } from 'commander'
import { plural } from '../../node/base/units.ts'
import type { AdversaryRequest, AdversaryResult } from '../../protocols/analysis/adversary.ts'
import type { AttackResult } from '../../protocols/analysis/attacked-store.ts'
import type { LimitedResult } from '../../protocols/analysis/limited-adversary.ts'
import type { OmniscientResult } from '../../protocols/analysis/omniscient-adversary.ts'
import { wholeNumber } from '../arguments.ts'
import { writeChart, type Chart } from '../output/chart.ts'
import { examples, Session } from '../session.ts'
import { table } from '../output/table.ts'

/** The decoders try every set of liars in every trial. */
const MOST_SLOTS = 12
/** Past this many slots, fewer trials are run unless more are asked for. */
const QUICK_SLOTS = 7

const MEANINGS: Record<string, string> = {
  noise: 'random errors in every symbol',
  sparse: 'few errors, from slots that may not be read',
  decoy: 'other data, as like the truth as can be',
  'extra-liar': 'the decoy, with one liar too many',
  orthogonal: 'errors that pass every check the liars can work out',
  reflection: "errors that keep the liars' own inner products",
  'knows-data': 'orthogonal errors, from liars who know all the data',
  'zero-bit': 'a 0 read as a 1',
  'one-bit': 'a 1 read as a 0',
  'whole-table': 'any bit of a table misread'
}

const percent = (share: number): string => `${Number((100 * share).toPrecision(3))}%`

function rates(attacks: readonly AttackResult[]): string[] {
  return table([
    ['attack', 'failed', 'rate', "paper's bound", 'meaning'],
    ...attacks.map(({ attack, failures, trials, rate, bound }) => [
      attack,
      `${failures}/${trials}`,
      percent(rate),
      bound === null ? 'none' : percent(bound),
      MEANINGS[attack]
    ])
  ])
}

function omniscientLines({ dataRows, attacks, wrongSymbols, suspects }: OmniscientResult): string[] {
  return [
    '',
    `Omniscient liars against the puncturing decoder, with ${plural(dataRows, 'data row')}:`,
    ...rates(attacks),
    'Wrong symbols in one read: ' +
      `up to ${wrongSymbols.most}, where a minimum-distance decoder corrects ${wrongSymbols.classicalLimit}.`,
    `Suspects: up to ${suspects.most} (the paper allows ${suspects.bound}). Lists that missed a liar: ` +
      `${suspects.missed}.`,
    ...(suspects.most > suspects.bound
      ? ["With four liars or more, a list that is sure to hold them can need more than the paper's 2b places."]
      : [])
  ]
}

function limitedLines({ dataRows, attacks, keyless }: LimitedResult): string[] {
  const beaten = attacks.some(
    ({ rate, bound, trials }) => bound !== null && rate > bound + 3 * Math.sqrt(bound / trials)
  )
  return [
    '',
    `Limited-knowledge liars against the hash table, with ${plural(dataRows, 'data row')}:`,
    ...rates(attacks),
    ...(beaten ? ["The paper's bound is for one trusted set, and the liars can try for several at once."] : []),
    "A real read also checks the segment's hash, so a fooled table costs only time.",
    '',
    `The table stored with no key, its ${keyless.tableBits} bits as ${keyless.storedSymbols} symbols:`,
    ...rates(keyless.attacks)
  ]
}

/** Only attacks that the paper has a bound for: the others always work, and would dwarf the rest. */
function chart(title: string, { omniscient, limited }: AdversaryResult): Chart {
  const bars = Object.entries({ puncturing: omniscient, table: limited, keyless: limited?.keyless }).flatMap(
    ([defence, result]) =>
      (result?.attacks ?? []).flatMap(({ attack, rate, bound }) =>
        bound === null || attack === 'whole-table' ? [] : [{ x: `${defence}: ${attack}`, rate, bound }]
      )
  )
  const series = [
    { name: 'measured', points: bars.map(({ x, rate }) => ({ x, y: 100 * rate })) },
    { name: "paper's bound", points: bars.map(({ x, bound }) => ({ x, y: 100 * bound })) }
  ]
  return { title, xLabel: 'Defence and attack', yLabel: 'Failures (%)', kind: 'bars', series }
}

export function addSimulateAdversary(simulate: Command): void {
  simulate
    .command('adversary')
    .description('set liars who also poison repairs against the rskr decoders, and count the failures')
    .addOption(
      new Option('--kind <kind>', 'liars who know all the data, or only their own slots (default: both)').choices([
        'omniscient',
        'limited'
      ])
    )
    .option('-n <slots>', 'slots (default: 4b+1 or k+2, whichever is more)', wholeNumber(4, MOST_SLOTS))
    .option(
      '-k <slots>',
      'slots that a read needs (default: 3b, or n−1 if that is less)',
      wholeNumber(1, MOST_SLOTS - 1)
    )
    .option('--liars <b>', 'slots that the adversary controls', wholeNumber(1, MOST_SLOTS / 2 - 1), 1)
    .option(
      '--field <q>',
      'a prime, or 256 as in storage (default: the smallest that will do, so that failures show)',
      wholeNumber(2, 256)
    )
    .option(
      '--trials <count>',
      `reads for each attack (default: 2000, or 200 above ${QUICK_SLOTS} slots)`,
      wholeNumber(1, 100_000)
    )
    .option('--seed <text>', 'the same seed gives the same result', '1')
    .option('--svg <file>', 'also draw the result as a chart')
    .addHelpText(
      'after',
      examples(
        "weft simulate adversary --svg adversary.svg                 Pawar et al.'s Example 13",
        'weft simulate adversary --kind omniscient -n 4 --field 2    their Example 5',
        'weft simulate adversary -n 10 -k 5 --liars 2 --field 256'
      )
    )
    .action(
      async (
        { svg, ...options }: Partial<AdversaryRequest> & { liars: number; seed: string; svg?: string },
        command: Command
      ) => {
        const { simulateAdversary } = await import('../../protocols/analysis/adversary.ts')
        const n = options.n ?? Math.min(Math.max(4 * options.liars + 1, (options.k ?? 0) + 2), MOST_SLOTS)
        const k = options.k ?? Math.min(3 * options.liars, n - 1)
        const result = simulateAdversary({ ...options, n, k, trials: options.trials ?? (n > QUICK_SLOTS ? 200 : 2000) })
        const title = `rskr (${n}, ${k}, ${n - 1}) over GF(${result.field}) with ${plural(result.liars, 'liar')}`
        if (svg !== undefined) await writeChart(svg, chart(title, result))
        // Only now: a session takes over Ctrl-C, and the work above would never pause to hear it.
        new Session(command).print(result, [
          `${title}. Every honest slot is rebuilt, unchecked, before each read.`,
          ...(result.omniscient === undefined ? [] : omniscientLines(result.omniscient)),
          ...(result.limited === undefined ? [] : limitedLines(result.limited)),
          ...(result.limited === undefined && options.kind === undefined
            ? ['', 'These liars hold enough to work out all the data, so there is no limited-knowledge case.']
            : [])
        ])
      }
    )
}
