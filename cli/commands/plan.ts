import { Option, type Command } from 'commander'
import { plural } from '../../node/base/units.ts'
import type { Figures, Yardstick } from '../../protocols/analysis/figures.ts'
import type { Choice, Plan, Wishes } from '../../protocols/analysis/plan.ts'
import { MAX_SLOTS } from '../../protocols/coding/code.ts'
import { wholeNumber } from '../arguments.ts'
import type { Chart } from '../output/chart.ts'
import { chance, odds, percent, times } from '../quantities.ts'
import { examples, Session } from '../session.ts'
import { table } from '../output/table.ts'
import { addPlanAllocation } from './plan-allocation.ts'

interface Options extends Omit<Wishes, 'losses'> {
  losses?: number
  svg?: string
}

const USUAL_LOSSES = 3
const MOST_MEMBERS = 1_000_000
const MERITS = {
  'least-storage': 'least storage',
  'least-repair': 'least mean repair',
  default: 'what put picks unasked'
}

const yardstickName = ({ n, k, batch }: Yardstick): string =>
  `Reed-Solomon (${n},${k}), ${batch === 1 ? 'singly' : `${batch} at once`}`
const cells = ({ storage, repair, meanRepair, cost, losses, unreadable }: Figures): Array<string | number> => [
  ...[storage, repair, meanRepair, cost].map(times),
  losses,
  odds(unreadable)
]

function codeName({ name, n, k, d, alpha, liars, hashTable }: Choice): string {
  return [`${name} (${n},${k},${d})`, name === 'rlnc' && `α=${alpha}`, liars > 0 && `b=${liars}`, hashTable && 'table']
    .filter(Boolean)
    .join(' ')
}

function situation({ members, losses, liars, eavesdroppers, uptime }: Wishes): string {
  const threats = [
    losses === 1 ? '1 loss' : `${losses} losses`,
    ...(liars > 0 ? [plural(liars, 'liar')] : []),
    ...(eavesdroppers > 0 ? [plural(eavesdroppers, 'eavesdropper')] : [])
  ]
  return (
    `${plural(members, 'member')}, each online ${percent(uptime)} of the time, ` +
    `to survive ${new Intl.ListFormat('en-GB').format(threats)}`
  )
}

function lines(wishes: Wishes, { codes, yardsticks, rankedBy }: Plan): string[] {
  const secrecyNote = wishes.eavesdroppers > 0 ? ', and has no secrecy' : ''
  const batchNote = yardsticks.length > 1 ? ' Its batched row is rated while it waits for a full batch.' : ''
  return [
    `For ${situation(wishes)}.`,
    rankedBy === 'cost'
      ? `Cheapest first, among the codes that are unreadable at most ${percent(wishes.unreadable)} of the time:`
      : 'Most often readable first:',
    '',
    ...table([
      ['', 'code (n,k,d)', 'storage', 'repair', 'mean', 'cost', 'losses', 'unreadable', 'of bound'],
      ...codes.map((code, i) => [
        i + 1,
        codeName(code),
        ...cells(code),
        `${Math.floor((100 * code.dataRows) / code.capacity)}%`
      ]),
      ...yardsticks.map(yardstick => ['-', yardstickName(yardstick), ...cells(yardstick), '-'])
    ]),
    '',
    ...table(
      codes.map(({ flags, merits }, i) => [
        i + 1,
        `weft put PATH ${flags}`,
        ...(merits.length > 0 ? [`# ${merits.map(merit => MERITS[merit]).join(', ')}`] : [])
      ])
    ),
    '',
    ...table([
      ['storage', "disk used across the swarm, as a multiple of the object's size"],
      ['repair', 'traffic to rebuild one slot, when d honest helpers are online'],
      ['mean', 'the same on average, since a repair with fewer helpers costs more'],
      ['cost', 'storage, plus the traffic to replace every holder once: storage + n × mean'],
      ['losses', `holders that can vanish at once${wishes.liars > 0 ? ', besides the liars' : ''}`],
      ['unreadable', 'the chance that too few holders are online for a read'],
      ['of bound', "data kept, against the most that the papers' capacity bounds allow"]
    ]),
    `Reed-Solomon is only a yardstick${secrecyNote}.${batchNote}`
  ]
}

function warnings({ members, liars, unreadable }: Wishes, { slots, spare, rankedBy, codes }: Plan): string[] {
  const toWiden = slots + 1 < members ? 'raise --slots, ' : 'add members, '
  const wider = slots < MAX_SLOTS ? toWiden : ''
  return [
    ...(rankedBy === 'cost'
      ? []
      : [
          `No code of up to ${plural(slots, 'slot')} is unreadable as seldom as ${percent(unreadable)} of the ` +
            `time. You could ${wider}keep peers online for longer, or raise --unreadable.`
        ]),
    ...(spare ? [] : ['These codes use every member, so a lost slot cannot be rebuilt until another joins.']),
    ...(liars > 0 && codes.some(code => !code.searchable)
      ? [
          'With codes this wide, many liars can make a read give up until `weft repair` has replaced them. ' +
            'It never returns wrong bytes.'
        ]
      : [])
  ]
}

function chart(wishes: Wishes, { codes, yardsticks }: Plan): Chart {
  const named = (name: string, { storage, repair }: Figures): Chart['series'][number] => ({
    name,
    points: [{ x: storage, y: repair }]
  })
  return {
    title: `Codes for ${situation(wishes)}`,
    xLabel: "Storage (× the object's size)",
    yLabel: "Traffic to rebuild one slot (× the object's size)",
    kind: 'points',
    series: [
      ...codes.map((code, i) => named(`${i + 1}. ${codeName(code)}`, code)),
      ...yardsticks.map(yardstick => named(yardstickName(yardstick), yardstick))
    ]
  }
}

async function run(
  { members, losses, liars, eavesdroppers, uptime, unreadable, slots, svg }: Options,
  command: Command
): Promise<void> {
  const { plan } = await import('../../protocols/analysis/plan.ts')
  const usual = Math.max(
    0,
    Math.min(USUAL_LOSSES, Math.floor((Math.min(members, slots ?? members) - liars - eavesdroppers) / 2))
  )
  const wishes = { members, losses: losses ?? usual, liars, eavesdroppers, uptime, unreadable }
  const result = plan({ ...wishes, slots })
  if (svg !== undefined) await (await import('../output/chart.ts')).writeChart(svg, chart(wishes, result))
  // A session takes Ctrl-C over, and could not have acted on it during the search.
  const session = new Session(command)
  session.print({ wishes, ...result }, lines(wishes, result))
  for (const warning of warnings(wishes, result)) session.warn(warning)
  if (svg !== undefined) session.note(`Wrote the chart to ${svg}.`)
}

export function addPlan(program: Command): void {
  const plan = program
    .command('plan')
    .description('rank the codes that suit your swarm, with the flags to give `put`')
    .option('--members <count>', 'members who can hold a slot, you included', wholeNumber(1, MOST_MEMBERS), 12)
    .option(
      '--losses <count>',
      `holders that may vanish at once (default: ${USUAL_LOSSES}, or fewer in a small swarm)`,
      wholeNumber(0, MOST_MEMBERS)
    )
    .option('--liars <count>', 'holders that may serve wrong bytes, besides those', wholeNumber(0, MOST_MEMBERS), 0)
    .option(
      '--eavesdroppers <count>',
      'holders that must learn nothing together, even if the cipher falls',
      wholeNumber(0, MOST_MEMBERS),
      0
    )
    .addOption(
      new Option('--uptime <share>', 'how much of the time a member is online, such as 0.95 or 95%')
        .argParser(chance(0.01))
        .default(0.9, '90%')
    )
    .addOption(
      new Option('--unreadable <share>', 'how much of the time an object may be unreadable')
        .argParser(chance(0))
        .default(0.001, '0.1%')
    )
    .option(
      '--slots <count>',
      'the widest code to consider (default: 14, or more if the threats need it)',
      wholeNumber(1, MAX_SLOTS)
    )
    .option('--svg <file>', 'also chart storage against repair traffic')
    .addHelpText(
      'after',
      examples(
        'weft plan',
        'weft plan --members 20 --losses 4 --uptime 80%',
        'weft plan --members 15 --liars 1 --eavesdroppers 2 --svg codes.svg'
      )
    )
    .action(run)
  addPlanAllocation(plan)
}
