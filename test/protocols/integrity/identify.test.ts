import { beforeAll, describe, expect, it } from 'vitest'
import { makeCode } from '../../../protocols/coding/codes.ts'
import { GF256 } from '../../../protocols/coding/field.ts'
import { multiply, randomMatrix, rank } from '../../../protocols/coding/matrix.ts'
import { randomBelow, seededRandom, shuffled } from '../../../protocols/coding/random.ts'
import { binomial, range } from '../../../protocols/coding/subsets.ts'
import { BLOCK_BYTES } from '../../../protocols/format/layout.ts'
import { HASH_BYTES } from '../../../protocols/format/object-index.ts'
import { equation } from '../../../protocols/integrity/equations.ts'
import { comparisonTable, gramMatrix } from '../../../protocols/integrity/hash-table.ts'
import { identify } from '../../../protocols/integrity/identify.ts'
import { mind } from '../../../protocols/integrity/mind.ts'
import { segmentDigest } from '../../../protocols/integrity/segment-digest.ts'
import { addOrthogonalErrors, ATTACKS } from './attacks.ts'

const ROW_BYTES = 32
const DEFAULT = { n: 10, k: 5, d: 7, alpha: 5 }
/** Each with its number of attacks of every kind, with a hash table and again without. */
const CODES = [
  [DEFAULT, 60],
  [{ n: 7, k: 4, d: 5, alpha: 3 }, 25],
  [{ n: 5, k: 3, d: 4, alpha: 3 }, 25],
  [{ n: 6, k: 3, d: 3, alpha: 1 }, 25],
  [{ n: 3, k: 2, d: 2, alpha: 2 }, 15]
]
const KINDS = Object.keys(ATTACKS)
const ORDINARY = ['random pollution', 'one byte', "another slot's fragments"]

const codeOf = (spec, hashTable) =>
  makeCode({ name: 'rlnc', ...spec, hashTable, systematic: false, secrecy: 0, repairTaps: 0, liars: 0 })
const same = (a, b) => Buffer.concat(a).equals(Buffer.concat(b))
const slotsOf = testimonies => testimonies.map(({ slot }) => slot)
const passesTable = (source, testimonies) =>
  comparisonTable(GF256, gramMatrix(GF256, source), testimonies).flat().every(Boolean)

function store(
  code,
  random,
  slotRows = code.drawRows(random),
  source = randomMatrix(GF256, code.sourceRows, ROW_BYTES, random)
) {
  const slots = slotRows.map((rows, slot) => ({ slot, rows, fragments: multiply(GF256, rows, source) }))
  return { source, slots, digest: segmentDigest(code, Buffer.concat(source)) }
}

function verdictOf(code, testimonies, digest, random) {
  const steps = identify(code, testimonies, digest, random)
  for (;;) {
    const { done, value } = steps.next()
    if (done) return value
  }
}

/** The first `count` slots send what `attack` returns. */
function lie(slots, count, attack, scene) {
  const sent = attack({ ...scene, liars: slots.slice(0, count), others: slots.slice(count) })
  return slots.map((slot, i) => ({ ...slot, fragments: sent[i] ?? slot.fragments }))
}

function runAttack(code, slotRows, kind, seed) {
  const random = seededRandom(seed)
  const { n, k, alpha } = code.spec
  const { source, slots, digest } = store(code, random, slotRows)
  const mostFaults = randomBelow(random, 5) === 0 ? n : n - k
  const liarCount = kind === 'crafted by k colluders' ? k : 1 + randomBelow(random, mostFaults)
  const dead = randomBelow(random, 2) * randomBelow(random, Math.max(0, mostFaults - liarCount) + 1)
  const sent = lie(shuffled(random, slots).slice(dead), liarCount, ATTACKS[kind], { slots, source, random })
  const cutShort = kind === 'partial delivery' ? 1 + randomBelow(random, Math.max(1, mostFaults - liarCount - dead)) : 0
  const testimonies = shuffled(
    random,
    shuffled(random, sent).map((testimony, i) => {
      if (i >= cutShort) return testimony
      const kept = shuffled(random, range(alpha)).slice(0, randomBelow(random, alpha))
      return { ...testimony, rows: kept.map(j => testimony.rows[j]), fragments: kept.map(j => testimony.fragments[j]) }
    })
  )
  const honest = testimonies.filter(({ rows, fragments }) => same(fragments, multiply(GF256, rows, source)))
  const liars = testimonies.filter(testimony => !honest.includes(testimony))
  // A slot that stopped early counts as dead.
  const withinBound = honest.filter(({ rows }) => rows.length === alpha).length >= k
  return {
    seed,
    kind,
    spec: code.spec,
    source,
    testimonies,
    honest,
    liars,
    withinBound,
    verdict: verdictOf(code, testimonies, digest, random)
  }
}

describe('identify under attack', () => {
  let attacks
  const seedsOf = some => some.map(({ seed }) => seed)
  const share = (some, detector) => some.filter(({ verdict }) => verdict?.detector === detector).length / some.length
  const ofDefault = kind =>
    attacks.filter(attack => attack.kind === kind && attack.spec.n === DEFAULT.n && attack.withinBound)

  beforeAll(() => {
    attacks = CODES.flatMap(([spec, count]) =>
      [false, true].flatMap(hashTable => {
        const code = codeOf(spec, hashTable)
        const name = JSON.stringify(code.spec)
        const draws = range(3).map(i => code.drawRows(seededRandom(`${name} rows ${i}`)))
        return KINDS.flatMap(kind =>
          range(count).map(i => runAttack(code, draws[i % draws.length], kind, `${name} ${kind} ${i}`))
        )
      })
    )
  })

  it('meets over 2,000 real attacks, of every kind, within the bound and beyond it', () => {
    const real = attacks.filter(({ liars }) => liars.length > 0)
    expect(real.length).toBeGreaterThan(2000)
    for (const kind of KINDS) {
      for (const hashTable of [false, true]) {
        const some = real.filter(attack => attack.kind === kind && attack.spec.hashTable === hashTable)
        expect(some.filter(({ withinBound }) => withinBound).length, kind).toBeGreaterThan(50)
        expect(some.filter(({ verdict }) => verdict === undefined).length, kind).toBeGreaterThan(0)
      }
    }
  })

  it('never blames an honest slot', () => {
    expect(
      seedsOf(attacks.filter(({ verdict, honest }) => verdict?.liars.some(liar => slotsOf(honest).includes(liar.slot))))
    ).toEqual([])
  })

  it('never returns a false source', () => {
    expect(
      seedsOf(attacks.filter(({ verdict, source }) => verdict !== undefined && !same([verdict.source], source)))
    ).toEqual([])
  })

  it('finds the source when liars and dead slots number at most n−k', () => {
    expect(seedsOf(attacks.filter(({ verdict, withinBound }) => withinBound && verdict === undefined))).toEqual([])
  })

  it('finds it beyond that too, if the pieces from honest slots add up', () => {
    const enough = attacks.filter(
      ({ withinBound, honest, source }) =>
        !withinBound &&
        rank(
          GF256,
          honest.flatMap(({ rows }) => rows)
        ) === source.length
    )
    expect(enough.length).toBeGreaterThan(0)
    expect(seedsOf(enough.filter(({ verdict }) => verdict === undefined))).toEqual([])
  })

  it('names exactly the slots that sent wrong bytes', () => {
    for (const { seed, verdict, liars } of attacks.filter(({ verdict }) => verdict !== undefined))
      expect(slotsOf(verdict.liars), seed).toEqual(slotsOf(liars))
  })

  it('uses every detector, and the hash table only where there is one', () => {
    const detectors = hashTable =>
      new Set(
        attacks
          .filter(({ spec, verdict }) => spec.hashTable === hashTable && verdict !== undefined)
          .map(({ verdict }) => verdict.detector)
      )
    expect(detectors(true)).toEqual(new Set(['hash-table', 'mind', 'search']))
    expect(detectors(false)).toEqual(new Set(['mind', 'search']))
  })

  it.each([...ORDINARY, 'other data', 'hidden in a working set'])('settles "%s" by the hash table', kind => {
    expect(
      share(
        attacks.filter(attack => attack.kind === kind && attack.spec.hashTable && attack.withinBound),
        'hash-table'
      )
    ).toBe(1)
  })

  it.each(ORDINARY)('settles "%s" by MIND, if one working set in five is clean and a slot is spare', kind => {
    const easy = attacks.filter(
      ({ spec: { k, hashTable }, honest, testimonies, ...attack }) =>
        attack.kind === kind &&
        !hashTable &&
        honest.length > k &&
        binomial(honest.length, k) / binomial(testimonies.length, k) >= 0.2
    )
    expect(easy.length).toBeGreaterThan(20)
    expect(share(easy, 'mind')).toBe(1)
  })

  it("searches on when hidden errors make MIND's hit wrong", () => {
    const hidden = ofDefault('hidden in a working set').filter(({ spec }) => !spec.hashTable)
    const wrong = hidden.filter(({ seed, source, testimonies, liars, spec }) => {
      const nodes = testimonies.map(({ rows, fragments }) => rows.map((row, i) => equation(row, fragments[i])))
      const result = mind(
        GF256,
        nodes,
        { k: source.length, x: spec.alpha, w: spec.k, attempts: 32 },
        seededRandom(seed)
      )
      return result.kind === 'hit' && result.honest.some(({ node }) => liars.includes(testimonies[node]))
    })
    expect(wrong.length).toBeGreaterThan(10)
    expect(share(wrong, 'search')).toBeGreaterThan(0.5)
  })

  it.each(['crafted with the content ID', 'crafted by k colluders'])(
    'overrules the hash table, which errors %s pass',
    kind => {
      expect(
        seedsOf(attacks.filter(attack => attack.kind === kind && !passesTable(attack.source, attack.testimonies)))
      ).toEqual([])
      const withTable = ofDefault(kind).filter(({ spec }) => spec.hashTable)
      // The table's choice still decodes to the truth if the honest slots happen to come first.
      expect(share(withTable, 'mind') + share(withTable, 'search')).toBeGreaterThan(0.5)
    }
  )
})

describe.each([false, true])('identify with hashTable: %s', hashTable => {
  const code = codeOf(DEFAULT, hashTable)
  const slotRows = code.drawRows(seededRandom('rows'))

  it('has a digest of the hash, then the lower triangle of the table', () => {
    expect(store(code, seededRandom('digest'), slotRows).digest).toHaveLength(
      HASH_BYTES + (hashTable ? (22 * 23) / 2 : 0)
    )
  })

  it('blames nobody when nobody lied', () => {
    const random = seededRandom('honest')
    const { source, slots, digest } = store(code, random, slotRows)
    expect(verdictOf(code, slots, digest, random)).toEqual({
      source: Buffer.concat(source),
      liars: [],
      detector: hashTable ? 'hash-table' : 'mind'
    })
  })

  it('returns nothing from too few slots, or when no source has the hash', () => {
    const random = seededRandom('nothing')
    const { slots, digest } = store(code, random, slotRows)
    expect(verdictOf(code, [], digest, random)).toBeUndefined()
    expect(verdictOf(code, slots.slice(0, 4), digest, random)).toBeUndefined()
    digest[0] ^= 1
    expect(verdictOf(code, slots, digest, random)).toBeUndefined()
  })

  it('does not mind a first slot that delivered nothing', () => {
    const random = seededRandom('silent')
    const { slots, digest } = store(code, random, slotRows)
    const testimonies = [
      { slot: 0, rows: [], fragments: [] },
      ...lie(slots.slice(1), 4, ATTACKS['random pollution'], { random })
    ]
    expect(slotsOf(verdictOf(code, testimonies, digest, random).liars)).toEqual([1, 2, 3, 4])
  })

  it('sees one wrong byte anywhere in long rows', () => {
    const random = seededRandom('long')
    const { slots, digest } = store(
      code,
      random,
      slotRows,
      range(code.sourceRows).map(() => random(BLOCK_BYTES + 48))
    )
    for (const [i, at] of [0, 4095, BLOCK_BYTES - 1, BLOCK_BYTES, BLOCK_BYTES + 47].entries())
      slots[2 * i].fragments[i][at] ^= 1
    expect(slotsOf(verdictOf(code, slots, digest, random).liars)).toEqual([0, 2, 4, 6, 8])
  })

  it('names the liars when the source is all zeros, and so orthogonal to any error', () => {
    const random = seededRandom('zeros')
    const { source, slots, digest } = store(
      code,
      random,
      slotRows,
      range(code.sourceRows).map(() => new Uint8Array(ROW_BYTES))
    )
    const testimonies = lie(slots, 2, ATTACKS['crafted with the content ID'], { source, random })
    expect(slotsOf(verdictOf(code, testimonies, digest, random).liars)).toEqual([0, 1])
  })
})

it("takes five colluders to pass the default code's table: four hold too few fragments", () => {
  const random = seededRandom('colluders')
  const { source, slots } = store(codeOf(DEFAULT, true), random)
  const collude = ({ liars }) =>
    addOrthogonalErrors(
      liars,
      liars.flatMap(({ fragments }) => fragments),
      random
    )
  expect([4, 5].map(count => passesTable(source, lie(slots, count, collude)))).toEqual([false, true])
})
