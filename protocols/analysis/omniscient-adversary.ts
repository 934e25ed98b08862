// Pawar et al., §VI: an adversary who knows the data, and even which slots will be read, against the puncturing
// decoder.
import { invert, multiply, randomMatrix, type Matrix } from '../coding/matrix.ts'
import { puncture } from '../coding/puncturing.ts'
import { randomBelow, shuffled, type Random } from '../coding/random.ts'
import { symbolsIn } from '../coding/repetition-layout.ts'
import { range } from '../coding/subsets.ts'
import { AttackedStore, attackResult, sameRow, type AttackResult, type Cast, type Scenario } from './attacked-store.ts'
import { suspects } from './suspects.ts'

/** One element a symbol, as in the paper. Wider symbols only make a wrong guess at the liars easier to see. */
const WIDTH = 1

export interface OmniscientResult {
  dataRows: number
  attacks: AttackResult[]
  /**
   * The most distinct symbols that were wrong in a read with b liars, and the most that a minimum-distance decoder
   * corrects.
   */
  wrongSymbols: { most: number; classicalLimit: number }
  /**
   * The longest list, the paper's 2b, and the reads whose list lacked a liar that had spoiled an honest slot's symbol.
   */
  suspects: { most: number; bound: number; missed: number }
}

type Forgery = (store: AttackedStore, cast: Cast, symbols: Matrix, random: Random) => Matrix

const noise: Forgery = ({ code }, _cast, symbols, random) => randomMatrix(code.field, symbols.length, WIDTH, random)

/** About two symbols a liar, which leaves the most doubt about who it was. */
const sparse: Forgery = (store, cast, symbols, random) =>
  noise(store, cast, symbols, random).map((forged, symbol) =>
    randomBelow(random, store.code.spec.alpha) < 2 ? forged : symbols[symbol]
  )

/**
 * Appendix B: another source, chosen to agree with the true one on as many honest symbols as it can, sparing b slots
 * that might take the blame.
 */
const decoy: Forgery = (store, { liars, read }, symbols, random) => {
  const { field, sourceRows } = store.code
  const honest = shuffled(
    random,
    read.filter(slot => !liars.includes(slot))
  )
  // Symbols come in the order of their first holder here, so the last B are furthest from the liars and the scapegoats.
  const pinned = store.symbolsAt([...liars, ...honest]).slice(-sourceRows)
  const values = pinned.map((symbol, i) =>
    i === 0 ? symbols[symbol].map(value => field.add(value, 1)) : symbols[symbol]
  )
  return multiply(
    field,
    store.rows,
    multiply(
      field,
      invert(
        field,
        pinned.map(symbol => store.rows[symbol])
      ) as Matrix,
      values
    )
  )
}

export function simulateOmniscient(scenario: Scenario, random: Random): OmniscientResult {
  const { n, liars, field, trials } = scenario
  const store = new AttackedStore(scenario, { liars }, random)
  const wrongSymbols = { most: 0, classicalLimit: Math.floor(symbolsIn(n, 2 * liars) / 2) }
  const listed = { most: 0, bound: 2 * liars, missed: 0 }

  function fails(forge: Forgery, cast: Cast): boolean {
    const source = randomMatrix(field, store.code.sourceRows, WIDTH, random)
    const symbols = multiply(field, store.rows, source)
    const received = store.readAfterRepairs(cast, symbols, forge(store, cast, symbols, random))
    const read = puncture(store.outer, received)
    if (read !== undefined && cast.liars.length <= liars) {
      const spoiled = [...store.word(received)]
        .filter(([symbol, value]) => !sameRow(value, symbols[symbol]))
        .map(([symbol]) => symbol)
      const shared = store
        .symbolsAt(range(n).filter(slot => !cast.liars.includes(slot)))
        .filter(symbol => spoiled.includes(symbol))
      const list = suspects(n, liars, read.wrongSymbols)
      wrongSymbols.most = Math.max(wrongSymbols.most, spoiled.length)
      listed.most = Math.max(listed.most, list.length)
      if (
        cast.liars.some(liar => !list.includes(liar) && store.symbolsAt([liar]).some(symbol => shared.includes(symbol)))
      )
        listed.missed++
    }
    return read === undefined || !read.source.every((row, i) => sameRow(row, source[i]))
  }

  const run = (attack: string, forge: Forgery, count: number, anywhere: boolean = false): AttackResult =>
    attackResult(
      attack,
      range(trials).map(() => fails(forge, store.cast(count, random, anywhere))),
      count <= liars ? 0 : null
    )
  const attacks = [
    run('noise', noise, liars),
    run('sparse', sparse, liars, true),
    run('decoy', decoy, liars),
    run('extra-liar', decoy, liars + 1)
  ]
  return { dataRows: store.code.dataRows, attacks, wrongSymbols, suspects: listed }
}
