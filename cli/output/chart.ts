import { writeFile } from 'node:fs/promises'
import { reasonOf } from '../../node/files/system-errors.ts'
import { WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { categoryScale, linearScale, shortNumber, type Scale } from './chart-scale.ts'

export interface Chart {
  title: string
  xLabel: string
  yLabel: string
  kind: 'lines' | 'bars' | 'points'
  series: Array<{ name: string; points: Array<{ x: number | string; y: number }> }>
}

type Series = Chart['series'][number]

const WIDTH = 760
const PLOT = { left: 84, width: 648, height: 300 }
const LINE_HEIGHT = 20
/** A generous mean width of a 13 px letter: text cannot be measured without the reader's font. */
const LETTER_WIDTH = 7.2
/** Colour and shape both tell series apart, so that neither colour blindness nor a grey print hides one. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#b5569a', '#b8860b', '#444c56', '#3aa0d8', '#7a4b1e']
const SHAPES = [
  'm-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0',
  'm-4-4h8v8h-8z',
  'm0-5.5l5.5 10h-11z',
  'm0-6l6 6-6 6-6-6z',
  'm0 5.5l5.5-10h-11z'
]
/** Keeps a lone point off the axis, where it would cover a label. */
const MARGIN = 0.02
const MOST_POINTS_MARKED = 40
const MOST_POINTS_DESCRIBED = 24

/** XML has no way to write most control codes or a lone surrogate, so those are replaced. */
function escaped(text: string): string {
  return text
    .replace(/[\p{Cc}\p{Cs}\ufffe\uffff]/gu, '\ufffd')
    .replace(/[&<>"']/g, letter => `&#${letter.charCodeAt(0)};`)
}

const px = (value: number): number => Math.round(value * 10) / 10
const colourOf = (index: number): string => COLOURS[index % COLOURS.length]

function text(x: number, y: number, content: string, attributes: string = 'text-anchor="middle"'): string {
  return `<text x="${px(x)}" y="${px(y)}" ${attributes}>${escaped(content)}</text>`
}

function marker(index: number, x: number, y: number): string {
  return `<path d="M${px(x)} ${px(y)}${SHAPES[index % SHAPES.length]}" fill="${colourOf(index)}"/>`
}

function wrapped(content: string, letters: number): string[] {
  return content.split(' ').reduce<string[]>((lines, word) => {
    const last = lines.at(-1)
    return last !== undefined && last.length + word.length < letters
      ? [...lines.slice(0, -1), `${last} ${word}`]
      : [...lines, word]
  }, [])
}

/** What a screen reader says in place of the picture. */
function description({ xLabel, yLabel, series }: Chart): string {
  return [
    `${yLabel}, by ${xLabel}.`,
    ...series.map(({ name, points }) => {
      const told = points.filter((_, i) => i % Math.ceil(points.length / MOST_POINTS_DESCRIBED) === 0)
      const values = told.map(({ x, y }) => `${shortNumber(y, 3)} at ${typeof x === 'number' ? shortNumber(x, 3) : x}`)
      return `${name}: ${values.join('; ')}.`
    })
  ].join(' ')
}

function legend(chart: Chart, top: number): { parts: string[]; bottom: number } {
  let x = PLOT.left
  let y = top
  const parts = chart.series.map(({ name }, i) => {
    const width = 36 + name.length * LETTER_WIDTH
    if (x > PLOT.left && x + width > WIDTH) {
      x = PLOT.left
      y += LINE_HEIGHT
    }
    const key =
      chart.kind === 'bars'
        ? `<rect x="${px(x)}" y="${y - 10}" width="12" height="12" fill="${colourOf(i)}"/>`
        : marker(i, x + 6, y - 4)
    x += width
    return key + text(x - width + 18, y, name, 'text-anchor="start"')
  })
  return { parts, bottom: y }
}

function marks(
  chart: Chart,
  series: readonly Series[],
  xScale: Scale,
  yScale: Scale,
  categories: number,
  floor: number
): string[] {
  const barWidth = Math.min(64, (0.8 * PLOT.width) / categories / series.length)
  const base = floor - yScale.place(0) * PLOT.height
  return series.flatMap(({ points }, i) => {
    const placed = points.map(({ x, y }) => ({
      value: y,
      x: PLOT.left + xScale.place(x) * PLOT.width,
      y: floor - yScale.place(y) * PLOT.height
    }))
    if (chart.kind === 'points') return placed.map(({ x, y }) => marker(i, x, y))
    if (chart.kind === 'lines') {
      const path = placed
        .toSorted((a, b) => a.x - b.x)
        .map(({ x, y }) => `${px(x)},${px(y)}`)
        .join(' ')
      const marked = placed.filter((_, j) => j % Math.ceil(placed.length / MOST_POINTS_MARKED) === 0)
      return [
        `<polyline points="${path}" fill="none" stroke="${colourOf(i)}" stroke-width="2"/>`,
        ...marked.map(({ x, y }) => marker(i, x, y))
      ]
    }
    return placed.map(({ value, x, y }) => {
      const left = x + (i - series.length / 2) * barWidth
      const top = Math.min(y, base)
      const label = shortNumber(value, 3)
      return (
        `<rect x="${px(left)}" y="${px(top)}" width="${px(barWidth * 0.92)}" height="${px(Math.abs(base - y))}" ` +
        `fill="${colourOf(i)}"/>` +
        (label.length * 6 <= barWidth
          ? text(left + barWidth * 0.46, top - 4, label, 'text-anchor="middle" font-size="11"')
          : '')
      )
    })
  })
}

/** A whole SVG document. It paints its own background, so that it reads the same on a light page and a dark one. */
export function renderChart(chart: Chart): string {
  const series = chart.series.map(({ name, points }) => ({
    name,
    points: points.filter(({ x, y }) => Number.isFinite(y) && (typeof x === 'string' || Number.isFinite(x)))
  }))
  const xs = series.flatMap(({ points }) => points.map(({ x }) => x))
  const ys = series.flatMap(({ points }) => points.map(({ y }) => y))
  const categories = [...new Set(xs.map(String))]
  const xScale =
    chart.kind === 'bars' || xs.some(x => typeof x === 'string')
      ? categoryScale(categories)
      : linearScale(xs.map(Number).flatMap(x => (chart.kind === 'points' ? [x * (1 - MARGIN), x * (1 + MARGIN)] : x)))
  const yScale = linearScale([0, ...ys])

  const title = wrapped(chart.title, 72)
  const keys = legend(chart, 36 + title.length * LINE_HEIGHT)
  const floor = keys.bottom + 26 + PLOT.height
  const room = PLOT.width / Math.max(1, xScale.ticks.length) / LETTER_WIDTH
  const labels = xScale.ticks.map(({ label }) => wrapped(label, room))
  const longest = Math.max(0, ...xScale.ticks.map(({ label }) => label.length))
  const slanted = labels.flat().some(line => line.length > room)
  const labelsHeight = slanted
    ? 16 + longest * LETTER_WIDTH * Math.SQRT1_2
    : 16 * Math.max(1, ...labels.map(lines => lines.length))
  const height = Math.ceil(floor + labelsHeight + 48)

  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" ` +
      `viewBox="0 0 ${WIDTH} ${height}" role="img" ` +
      `font-family="Helvetica, Arial, sans-serif" font-size="13" fill="#1f2328">`,
    `<title>${escaped(chart.title)}</title>`,
    `<desc>${escaped(description({ ...chart, series: series }))}</desc>`,
    `<rect x="0.5" y="0.5" width="${WIDTH - 1}" height="${height - 1}" rx="6" fill="#fff" stroke="#d0d7de"/>`,
    ...title.map((line, i) => text(PLOT.left, 30 + i * LINE_HEIGHT, line, 'font-size="16" font-weight="bold"')),
    ...keys.parts,
    ...yScale.ticks.map(
      ({ at, label }) =>
        `<path d="M${PLOT.left} ${px(floor - at * PLOT.height)}h${PLOT.width}" ` +
        `stroke="${at === 0 ? '#57606a' : '#e1e4e8'}"/>` +
        text(PLOT.left - 8, floor - at * PLOT.height + 4, label, 'text-anchor="end"')
    ),
    ...xScale.ticks.map(({ at, label }, i) => {
      const x = px(PLOT.left + at * PLOT.width)
      return (
        `<path d="M${x} ${floor}v5" stroke="#57606a"/>` +
        (slanted
          ? text(x, floor + 18, label, `text-anchor="end" transform="rotate(-45 ${x} ${floor + 18})"`)
          : labels[i].map((line, j) => text(x, floor + 20 + 16 * j, line)).join(''))
      )
    }),
    text(PLOT.left + PLOT.width / 2, height - 16, chart.xLabel),
    text(-(floor - PLOT.height / 2), 22, chart.yLabel, 'text-anchor="middle" transform="rotate(-90)"'),
    ...marks(chart, series, xScale, yScale, categories.length, floor),
    '</svg>\n'
  ].join('\n')
}

export async function writeChart(path: string, chart: Chart): Promise<void> {
  await writeFile(path, renderChart(chart)).catch((error: unknown) => {
    throw new WeftError(
      'unwritable',
      `Cannot write the chart to ${quoted(path)}: ${reasonOf(error)}.\n` +
        'Give --svg a file in a folder that you can write to.',
      { cause: error }
    )
  })
}
