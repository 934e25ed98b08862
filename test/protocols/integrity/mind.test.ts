import { describe, expect, it } from 'vitest'
import { GF256, primeField } from '../../../protocols/coding/field.ts'
import { multiply, randomMatrix } from '../../../protocols/coding/matrix.ts'
import { randomBelow, seededRandom, shuffled } from '../../../protocols/coding/random.ts'
import { range } from '../../../protocols/coding/subsets.ts'
import { equation, isCertain, LinearSystem } from '../../../protocols/integrity/equations.ts'
import { mind, virtualNodes } from '../../../protocols/integrity/mind.ts'
import { shiftAndAdd } from '../coding/reference.ts'

const FIELDS = [
  ['GF(2)', primeField(2)],
  ['GF(2^8)', GF256]
]

// Gaeta and Grangetto's algorithms, read literally. A fragment is { g, y }: its coefficients and its symbols.
// GF(2) is a subfield of GF(2^8), so one arithmetic serves both, and it shares no code with the fields under test.

const INVERSE = range(256).map(a => range(256).find(b => shiftAndAdd(a, b) === 1))

/** Gauss-Jordan elimination. Unknowns that the fragments leave open are zero. */
function decode(S, k) {
  let rows = S.map(({ g, y }) => [...g, ...y])
  const pivots = []
  for (let column = 0; column < k; column++) {
    const at = rows.findIndex((row, i) => row[column] !== 0 && !pivots.includes(i))
    pivots.push(at)
    if (at < 0) continue
    const pivot = rows[at].map(value => shiftAndAdd(value, INVERSE[rows[at][column]]))
    rows = rows.map((row, i) => (i === at ? pivot : row.map((value, j) => value ^ shiftAndAdd(row[column], pivot[j]))))
  }
  return { rank: pivots.filter(at => at >= 0).length, solution: pivots.map(at => rows[at]?.slice(k) ?? []) }
}

/** Definition 2.1. */
const certain = (S, k) =>
  decode(S, k).rank === k &&
  S.every(
    s =>
      decode(
        S.filter(other => other !== s),
        k
      ).rank === k
  )

/** Algorithm 3. */
const substitute = ({ g, y }, solution) =>
  y.every((symbol, j) => symbol === g.reduce((f, factor, i) => f ^ shiftAndAdd(solution[i][j] ?? 0, factor), 0))

/** Algorithm 2. */
function polluted(S, k) {
  const { solution } = decode(S, k)
  return S.some(s => !substitute(s, solution))
}

/** Algorithm 1. `rejections` counts the attempts that failed just one half of line 18. */
function paperMind(nodes, { k, x, w, attempts }, random, rejections) {
  const V = []
  nodes.forEach((fragments, node) => {
    for (let j = 0; j < fragments.length; j += x) V.push({ node, fragments: fragments.slice(j, j + x) })
  })
  const of = set => set.flatMap(({ fragments }) => fragments)
  for (let attempt = 1; attempt <= attempts; attempt++) {
    const W = shuffled(random, V).slice(0, w)
    if (decode(of(W), k).rank !== k || polluted(of(W), k)) continue
    const [H, M] = [[...W], []]
    for (const u of V.filter(each => !W.includes(each))) (polluted(of([...W, u]), k) ? M : H).push(u)
    const isCertain = certain(of(H), k)
    const swaps = H.every(h => M.every(m => polluted(of([...H.filter(each => each !== h), m]), k)))
    if (isCertain && swaps) return { kind: 'hit', attempts: attempt, honest: H, malicious: M }
    if (swaps) rejections.certain++
    if (isCertain) rejections.swap++
  }
  return { kind: 'miss', attempts }
}

/** Runs both on the same working sets, requires the same outcome, and returns it. */
function compare(field, nodes, parameters, seed, rejections) {
  const names = new Map()
  const equations = nodes.map((fragments, node) =>
    fragments.map((fragment, i) => {
      const joined = equation(Uint8Array.from(fragment.g), Uint8Array.from(fragment.y))
      names.set(fragment, `${node}.${i}`).set(joined, `${node}.${i}`)
      return joined
    })
  )
  const list = set =>
    set
      ?.map(each => `${each.node}: ${(each.equations ?? each.fragments).map(part => names.get(part)).join(' ')}`)
      .sort()
  const outline = result => ({ ...result, honest: list(result.honest), malicious: list(result.malicious) })
  const result = outline(mind(field, equations, parameters, seededRandom(seed)))
  expect(result, seed).toEqual(outline(paperMind(nodes, parameters, seededRandom(seed), rejections)))
  return result
}

/** Sparse rows and short values make the rare branches common, even in the large field. */
function drawNodes(field, allocation, k, random) {
  const source = randomMatrix(field, k, 2, random)
  const sparse = randomBelow(random, 2) === 0
  return allocation.map(count => {
    const lies = randomBelow(random, 3) === 0
    return randomMatrix(field, count, k, random).map(dense => {
      const g = sparse ? dense.map(value => value * randomBelow(random, 2)) : dense
      const [y] =
        lies && randomBelow(random, 2) === 0 ? randomMatrix(field, 1, 2, random) : multiply(field, [g], source)
      return { g, y }
    })
  })
}

describe.each(FIELDS)('MIND over %s', (name, field) => {
  const fragment = (g, y) => ({ g, y: [y] })

  it.each([1, 2, 3, 4])('agrees with the paper on uneven allocations, with x = %i', x => {
    const rejections = { certain: 0, swap: 0 }
    const results = [
      [8, 4, 2, 1],
      [5, 3, 3, 2, 1],
      [4, 2, 1, 1],
      [7, 0, 5],
      [3, 1, 1]
    ].flatMap(allocation =>
      range(30).map(i => {
        const seed = `${name} ${x} ${allocation} ${i}`
        const random = seededRandom(`nodes ${seed}`)
        const k = 3 + randomBelow(random, 3)
        return compare(
          field,
          drawNodes(field, allocation, k, random),
          { k, x, w: Math.ceil(k / x) + randomBelow(random, 2), attempts: 6 },
          seed,
          rejections
        )
      })
    )
    expect(results.filter(({ kind }) => kind === 'miss').length).toBeGreaterThan(5)
    expect(results.filter(({ malicious }) => malicious?.length > 0).length).toBeGreaterThan(5)
    expect(results.filter(({ kind, attempts }) => kind === 'hit' && attempts > 1).length).toBeGreaterThan(5)
    expect(rejections.certain).toBeGreaterThan(0)
    // Single fragments that are certain still decode without any one of them, so every swap shows.
    expect(rejections.swap > 0).toBe(x > 1)
  })

  it('misses when only the certain test objects: one fragment alone speaks for an unknown', () => {
    const nodes = [[fragment([1, 0], 1)], [fragment([1, 0], 1)], [fragment([0, 1], 1)]]
    const rejections = { certain: 0, swap: 0 }
    const parameters = { k: 2, x: 1, w: 3, attempts: 4 }
    expect(compare(field, nodes, parameters, 'certain', rejections)).toEqual({ kind: 'miss', attempts: 4 })
    expect(rejections).toEqual({ certain: 4, swap: 0 })
    expect(compare(field, [...nodes, [fragment([1, 1], 0)]], parameters, 'certain', rejections).kind).toBe('hit')
  })

  it("misses when only the swap check objects: one node's word stands against another's", () => {
    const says = y => [fragment([1], y), fragment([1], y)]
    const rejections = { certain: 0, swap: 0 }
    const parameters = { k: 1, x: 2, w: 1, attempts: 8 }
    expect(compare(field, [says(0), says(1)], parameters, 'swap', rejections)).toEqual({ kind: 'miss', attempts: 8 })
    expect(rejections).toEqual({ certain: 0, swap: 8 })
    expect(compare(field, [says(0), says(1), says(0)], parameters, 'swap', rejections).malicious).toEqual([
      '1: 1.0 1.1'
    ])
  })

  it('calls rows certain exactly as Definition 2.1 does', () => {
    const random = seededRandom(`certain ${name}`)
    const answers = range(400).map(() => {
      const k = 1 + randomBelow(random, 4)
      const [fragments] = drawNodes(field, [randomBelow(random, 10)], k, random)
      const answer = isCertain(
        field,
        fragments.map(({ g }) => g)
      )
      expect(answer).toBe(certain(fragments, k))
      return answer
    })
    expect(new Set(answers)).toEqual(new Set([true, false]))
  })

  it('keeps nothing of equations that end in a contradiction', () => {
    const system = new LinearSystem(field, 2)
    expect(system.tryAdd([Uint8Array.of(1, 0, 1)])).toBe(true)
    expect(system.tryAdd([Uint8Array.of(0, 1, 1), Uint8Array.of(1, 1, 1)])).toBe(false)
    expect(system.rank).toBe(1)
    expect(system.tryAdd([Uint8Array.of(0, 1, 0), Uint8Array.of(1, 1, 1)])).toBe(true)
    expect(system.decodable).toBe(true)
  })
})

it("gives a node's last virtual node whatever is left", () => {
  const nodes = [range(5), [], range(2)].map(node => node.map(i => Uint8Array.of(i)))
  expect(virtualNodes(nodes, 2).map(({ node, equations }) => [node, ...equations.map(([i]) => i)])).toEqual([
    [0, 0, 1],
    [0, 2, 3],
    [0, 4],
    [2, 0, 1]
  ])
})
