// Pawar et al., Appendix C.2: the hash table kept by the very slots that it checks, with no key. Each bit is a secret
// of its own, zero for a 0 and random for a 1. Liars cannot tell which, and so cannot aim their errors.
import { Basis } from '../coding/basis.ts'
import { multiply, randomMatrix, type Matrix } from '../coding/matrix.ts'
import type { Random } from '../coding/random.ts'
import { binomial, range, subsets } from '../coding/subsets.ts'
import { symbolsIn } from '../coding/repetition-layout.ts'
import { equation } from '../integrity/equations.ts'
import { gramMatrix, packTable } from '../integrity/hash-table.ts'
import { AttackedStore, attackResult, type AttackResult, type Scenario } from './attacked-store.ts'

export interface KeylessResult {
  tableBits: number
  /** Field elements that one table takes, over all slots. */
  storedSymbols: number
  attacks: AttackResult[]
}

/** The θ symbols that hold `bits`, one column for each. The store's secrecy must cover the liars. */
function encodeBits({ code, rows }: AttackedStore, bits: readonly number[], random: Random): Matrix {
  const source = randomMatrix(code.field, code.sourceRows, bits.length, random)
  return multiply(
    code.field,
    rows,
    source.map((row, i) => (i < code.dataRows ? row.map((value, at) => value * bits[at]) : row))
  )
}

/** A bit is 0 if the keys alone explain its column once the symbols of some b slots are struck out. */
function decodeBits(store: AttackedStore, liars: number, word: ReadonlyMap<number, Uint8Array>): number[] {
  const {
    field,
    sourceRows,
    dataRows,
    spec: { n }
  } = store.code
  const keys = sourceRows - dataRows
  const claims = [...word].map(([symbol, value]) => ({
    symbol,
    claim: equation(store.rows[symbol].subarray(dataRows), value)
  }))
  const bits = range(claims[0].claim.length - keys).fill(1)
  for (const slots of subsets(range(n), liars)) {
    const struck = new Set(store.symbolsAt(slots))
    const basis = new Basis(field, keys)
    const kept = claims.filter(({ symbol }) => !struck.has(symbol)).map(({ claim }) => claim)
    // The first symbols fix the keys. What is left of each further one is a row of every column's syndrome.
    basis.addAll(kept)
    const syndrome = kept.slice(keys).map(claim => basis.reduce(claim).subarray(keys))
    for (const at of bits.keys()) {
      if (syndrome.every(row => row[at] === 0)) bits[at] = 0
    }
  }
  return bits
}

/**
 * Stores the tables of random segments of `sourceRows` rows, as many as make `trials` bits, and reads them back through
 * the liars.
 */
export function simulateKeyless(scenario: Scenario, sourceRows: number, random: Random): KeylessResult {
  const { n, liars, field, trials } = scenario
  const store = new AttackedStore(scenario, { secrecy: liars }, random)
  const bitsPerEntry = Math.ceil(Math.log2(field.order))
  const tableBits = (bitsPerEntry * sourceRows * (sourceRows + 1)) / 2
  const tables = range(Math.ceil(trials / tableBits)).map(() => {
    const table = packTable(gramMatrix(field, randomMatrix(field, sourceRows, 2 * sourceRows, random)))
    const bits = [...table].flatMap(entry => range(bitsPerEntry).map(place => (entry >> place) & 1))
    const received = store.readAfterRepairs(
      store.cast(liars, random),
      encodeBits(store, bits, random),
      randomMatrix(field, store.rows.length, tableBits, random)
    )
    return decodeBits(store, liars, store.word(received)).map((read, at) => ({
      bit: bits[at],
      wrong: read !== bits[at]
    }))
  })
  const misread = (value: number): boolean[] =>
    tables
      .flat()
      .filter(({ bit }) => bit === value)
      .map(({ wrong }) => wrong)
  const bound = binomial(n, liars) / field.order ** (sourceRows - symbolsIn(n, liars))
  return {
    tableBits,
    storedSymbols: tableBits * n * (n - 1),
    attacks: [
      attackResult('zero-bit', misread(0), 0),
      attackResult('one-bit', misread(1), Math.min(1, bound)),
      attackResult(
        'whole-table',
        tables.map(bits => bits.some(({ wrong }) => wrong)),
        Math.min(1, tableBits * bound)
      )
    ]
  }
}
