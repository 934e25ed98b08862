// Pawar et al., §VII: an adversary who sees only the b slots that it controls, against the hash table.
import type { Field } from '../coding/field.ts'
import { express, multiply, randomMatrix, transpose, type Matrix } from '../coding/matrix.ts'
import { shuffled, type Random } from '../coding/random.ts'
import { range } from '../coding/subsets.ts'
import { comparisonTable, gramMatrix, trustedSets } from '../integrity/hash-table.ts'
import { AttackedStore, attackResult, sameRow, type AttackResult, type Scenario } from './attacked-store.ts'
import { simulateKeyless, type KeylessResult } from './keyless-table.ts'

/**
 * A symbol has this many more elements than there are source rows, which leaves errors room to be orthogonal to them
 * all.
 */
const SPARE_WIDTH = 8

export interface LimitedResult {
  dataRows: number
  attacks: AttackResult[]
  keyless: KeylessResult
}

/** From the symbols that it knows, the adversary settles on how to alter each of its own. */
type Forgery = (field: Field, known: Matrix, random: Random) => (symbol: Uint8Array) => Uint8Array

function dot(field: Field, a: Uint8Array, b: Uint8Array): number {
  return a.reduce((sum, value, i) => field.add(sum, field.mul(value, b[i])), 0)
}

function plus(field: Field, row: Uint8Array, error: Uint8Array, factor: number): Uint8Array {
  const sum = new Uint8Array(row)
  field.addScaled(sum, error, factor)
  return sum
}

/** Some e ≠ 0 with ⟨e, e⟩ = 0 that is orthogonal to all of `known`. Any space of three dimensions has one. */
function invisibleError(field: Field, known: Matrix, random: Random): Uint8Array {
  const columns = transpose(known)
  for (;;) {
    const guesses = randomMatrix(field, 4, columns.length, random)
    const excess = express(field, multiply(field, guesses, columns), columns) as Matrix
    const orthogonal = guesses.map((guess, i) => plus(field, guess, excess[i], field.neg(1)))
    for (let attempt = 0; attempt < 4 * field.order; attempt++) {
      const [error] = multiply(field, randomMatrix(field, 1, orthogonal.length, random), orthogonal)
      if (dot(field, error, error) === 0 && error.some(value => value !== 0)) return error
    }
  }
}

const noise: Forgery = (field, _known, random) => symbol => randomMatrix(field, 1, symbol.length, random)[0]

/** The attack that the paper analyses: an error that passes every check which the adversary can work out. */
const orthogonal: Forgery = (field, known, random) => {
  const error = invisibleError(field, known, random)
  return symbol => plus(field, symbol, error, 1)
}

/**
 * x ↦ x + c⟨x, e⟩e, with c such that inner products are kept. The forged symbols then agree with each other, and each
 * honest symbol has its own 1/q chance to agree with them too. The paper's 1/q is the chance for one given trusted
 * set, so where a single honest symbol completes one, as in Example 13, this beats it.
 */
const reflection: Forgery = (field, known, random) => {
  const two = field.add(1, 1)
  for (;;) {
    const [mirror] = randomMatrix(field, 1, known[0].length, random)
    const norm = dot(field, mirror, mirror)
    // 2c + c²⟨e, e⟩ must be 0.
    if ((norm === 0) !== (two === 0)) continue
    const c = two === 0 ? 1 : field.neg(field.mul(two, field.inv(norm)))
    return symbol => plus(field, symbol, mirror, field.mul(c, dot(field, symbol, mirror)))
  }
}

/**
 * A read fails if the set that the table trusts most holds a wrong symbol. A real read would go on to the segment's
 * hash.
 */
export function simulateLimited(scenario: Scenario, random: Random): LimitedResult {
  const { liars, field, trials } = scenario
  const store = new AttackedStore(scenario, { liars, hashTable: true }, random)
  const { sourceRows, dataRows } = store.code

  function fails(forge: Forgery, knowsAll: boolean): boolean {
    const source = randomMatrix(field, sourceRows, sourceRows + SPARE_WIDTH, random)
    const symbols = multiply(field, store.rows, source)
    const cast = store.cast(liars, random)
    const own = store.symbolsAt(cast.liars)
    const alter = forge(field, knowsAll ? source : own.map(symbol => symbols[symbol]), random)
    const received = store.readAfterRepairs(
      cast,
      symbols,
      symbols.map((value, symbol) => (own.includes(symbol) ? alter(value) : value))
    )
    // In no order, so that a tie between trusted sets favours neither side.
    const word = shuffled(random, [...store.word(received)])
    const witnesses = word.map(([symbol, value]) => ({ rows: [store.rows[symbol]], fragments: [value] }))
    const trusted = trustedSets(field, comparisonTable(field, gramMatrix(field, source), witnesses), witnesses).at(0)
    return trusted === undefined || trusted.some(each => !sameRow(word[each][1], symbols[word[each][0]]))
  }

  const run = (attack: string, forge: Forgery, knowsAll: boolean = false): AttackResult =>
    attackResult(
      attack,
      range(trials).map(() => fails(forge, knowsAll)),
      knowsAll ? null : 1 / field.order
    )
  const attacks = [
    run('noise', noise),
    run('orthogonal', orthogonal),
    run('reflection', reflection),
    run('knows-data', orthogonal, true)
  ]
  return { dataRows, attacks, keyless: simulateKeyless(scenario, sourceRows, random) }
}
