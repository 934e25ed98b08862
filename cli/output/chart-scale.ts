import { range } from '../../protocols/coding/subsets.ts'

/** One axis of a chart. */
export interface Scale {
  ticks: Array<{ at: number; label: string }>
  /** From 0 at the start of the axis to 1 at its end. */
  place: (value: number | string) => number
}

const TICKS = 6
const MOST_CATEGORIES_LABELLED = 24

export function shortNumber(value: number, digits: number = 6): string {
  const rounded = Number(value.toPrecision(digits))
  const size = Math.abs(rounded)
  return size !== 0 && (size < 1e-4 || size >= 1e7)
    ? rounded.toExponential().replace('e+', 'e')
    : rounded.toLocaleString('en-US', { maximumFractionDigits: 10 })
}

function extent(values: readonly number[]): [number, number] {
  return values.length === 0
    ? [0, 1]
    : [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))]
}

/** Ticks at 1, 2 or 5 times a power of ten. Whole values get whole ticks, since they are usually counts. */
export function linearScale(values: readonly number[]): Scale {
  const [least, most] = extent(values)
  const high = most > least ? most : least + (Math.abs(least) || 1)
  const rough = Math.max((high - least) / TICKS, values.every(Number.isInteger) ? 1 : 0)
  const power = 10 ** Math.floor(Math.log10(rough))
  const step = power * ([1, 2, 5].find(factor => factor * power >= rough) ?? 10)
  const first = Math.floor(least / step + 1e-9)
  const steps = Math.max(1, Math.ceil(high / step - 1e-9) - first)
  return {
    ticks: range(steps + 1).map(i => ({ at: i / steps, label: shortNumber((first + i) * step) })),
    place: value => (Number(value) / step - first) / steps
  }
}

/** Equal bands, in the order given. */
export function categoryScale(names: readonly string[]): Scale {
  const centres = new Map(names.map((name, i) => [name, (i + 0.5) / names.length]))
  const stride = Math.ceil(names.length / MOST_CATEGORIES_LABELLED)
  return {
    ticks: [...centres].filter((_, i) => i % stride === 0).map(([label, at]) => ({ at, label })),
    place: value => centres.get(String(value)) ?? 0
  }
}
