// Pawar et al., §VI-B. Liars can spoil more symbols than a minimum-distance decoder corrects, but only those of
// their own slots. So strike out the symbols of each possible set of liars until what is left is a codeword.
import { Basis } from './basis.ts'
import type { Code, SlotValues } from './code.ts'
import { express, invert, multiply, transpose, unitRow, type Matrix } from './matrix.ts'
import { symbolsIn, symbolsOf } from './repetition-layout.ts'
import { binomial, range } from './subsets.ts'

/** Field operations that a search may take. It is exponential in the number of liars (Remark 11). */
const MAX_WORK = 2e8

/** An `rskr` code with its outer MDS code: the row of each symbol. */
export interface OuterCode extends Pick<Code, 'spec' | 'field' | 'sourceRows'> {
  symbolRow: (symbol: number) => Uint8Array
}

export interface Punctured {
  /** The source rows, as wide as the values were. */
  source: Matrix
  /** The slots that sent a wrong value, whether they made it or were handed it in a repair. */
  wrongSlots: number[]
  /** The symbols of which some copy was wrong. */
  wrongSymbols: number[]
}

/**
 * Whether every set of `liars` among n slots can be tried, against `checks` parity checks, within the bound on work.
 */
export function canSearch(n: number, liars: number, checks: number): boolean {
  return binomial(n, liars) * n * symbolsIn(n, liars) * checks <= MAX_WORK
}

/**
 * Two answers that each blame b slots agree on all but the symbols of 2b, so the answer is unique while that many are
 * spare.
 */
function reach({ spec: { n, liars } }: OuterCode, checks: number): number {
  let most = liars
  while (2 * (most + 1) < n && symbolsIn(n, 2 * (most + 1)) <= checks && canSearch(n, most + 1, checks)) most++
  return most
}

/**
 * The symbols to strike out so that the rest agree. The paper takes a new syndrome for each punctured code. That one
 * is zero exactly if the whole word's syndrome lies in the span of the struck symbols' parity columns, and a span
 * can be grown one slot at a time.
 */
function findPattern(code: OuterCode, word: ReadonlyMap<number, Uint8Array>): Set<number> | undefined {
  const {
    field,
    sourceRows,
    spec: { n }
  } = code
  const symbols = [...word.keys()]
  const values = [...word.values()]
  const rows = symbols.map(code.symbolRow)
  const checks = symbols.length - sourceRows
  if (checks === 0) return new Set()
  // The code is MDS, so its first B symbols predict the others.
  const predict = express(field, rows.slice(sourceRows), rows.slice(0, sourceRows)) as Matrix
  const syndrome = multiply(field, predict, values.slice(0, sourceRows))
  syndrome.forEach((row, i) => {
    field.addScaled(row, values[sourceRows + i], field.neg(1))
  })
  const syndromes = transpose(syndrome)
  const columns = [...transpose(predict), ...range(checks).map(i => unitRow(checks, i))]
  const columnsOf = range(n).map(slot =>
    symbolsOf(n, slot)
      .filter(symbol => word.has(symbol))
      .map(symbol => columns[symbols.indexOf(symbol)])
  )

  const most = reach(code, checks)
  const span = new Basis(field)
  const extend = (struck: number[]): number[] | undefined => {
    if (syndromes.every(each => span.reduce(each).every(value => value === 0))) return struck
    const before = span.rank
    // Slots that were not read count too: their errors reach other slots through repairs.
    for (let slot = (struck.at(-1) ?? -1) + 1; slot < n && struck.length < most; slot++) {
      span.addAll(columnsOf[slot])
      const found = extend([...struck, slot])
      if (found !== undefined) return found
      span.truncate(before)
    }
    return undefined
  }
  const struck = extend([])
  return struck && new Set(struck.flatMap(slot => symbolsOf(n, slot)))
}

/**
 * Decodes k or more slots. It is always right if the errors lie on the symbols of at most `spec.liars` slots, and
 * further slots let it bear more. Past that it returns nothing or a wrong source, so check the segment's hash.
 */
export function puncture(code: OuterCode, received: readonly SlotValues[]): Punctured | undefined {
  const {
    field,
    sourceRows,
    spec: { n, k }
  } = code
  if (new Set(received.map(({ slot }) => slot)).size < k) return undefined
  const copies = received.flatMap(({ slot, values }) =>
    symbolsOf(n, slot).map((symbol, i) => ({ slot, symbol, value: values[i] }))
  )
  // Either copy will do: if they differ, the symbol is a liar's and gets struck out.
  const word = new Map(copies.map(({ symbol, value }) => [symbol, value]))
  const pattern = findPattern(code, word)
  if (pattern === undefined) return undefined

  const kept = [...word].filter(([symbol]) => !pattern.has(symbol)).slice(0, sourceRows)
  const source = multiply(
    field,
    invert(
      field,
      kept.map(([symbol]) => code.symbolRow(symbol))
    ) as Matrix,
    kept.map(([, value]) => value)
  )
  const expected = multiply(
    field,
    copies.map(({ symbol }) => code.symbolRow(symbol)),
    source
  )
  const wrong = copies.filter(({ value }, i) => value.some((each, at) => each !== expected[i][at]))
  const distinct = (numbers: number[]): number[] => [...new Set(numbers)].sort((a, b) => a - b)
  return {
    source,
    wrongSlots: distinct(wrong.map(({ slot }) => slot)),
    wrongSymbols: distinct(wrong.map(({ symbol }) => symbol))
  }
}
