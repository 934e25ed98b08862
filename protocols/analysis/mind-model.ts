// Gaeta and Grangetto, "Malicious Node Identification in Coded Distributed Storage Systems under
// Pollution Attacks", §4. Equation numbers and symbols are the paper's.
//
// The model is close, not exact. Eq. 3 treats the omissions of single fragments as independent, and no equation
// covers line 18's swap check, which can reject a true answer when x > 1. Both matter when few clean fragments are
// spare.
import { binomial, range } from '../coding/subsets.ts'

export interface MindSetting {
  /** Source fragments. */
  k: number
  /** Fragments in a virtual node. It divides every member's count. */
  x: number
  /** N_att. */
  attempts: number
  /** The order of the field that the coefficients are drawn from. */
  field: number
}

export interface Scenario {
  /** n_i: the fragments that each member holds. */
  allocation: readonly number[]
  /** m_i: how many of them it alters. */
  attack: readonly number[]
}

export interface Prediction {
  w: number
  /** Eq. 10. */
  hit: number
  /** Eq. 12, over the attacks that leave a hit possible. It is null if none does. */
  attempts: number | null
  /**
   * The mean over hits, as an experiment sees it. Eq. 12 is higher: it gives a hard j full weight, though few hits come
   * from it.
   */
  attemptsPerHit: number | null
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0)
}

/** ε(q): the chance that q random fragments decode. */
export function decodingProbability({ k, field }: Pick<MindSetting, 'k' | 'field'>, q: number): number {
  if (q < k) return 0
  let product = 1
  for (let i = 0; i < k; i++) product *= 1 - field ** (i - q)
  return product
}

function convolve(a: readonly number[], b: readonly number[]): number[] {
  const result = new Array<number>(a.length + b.length - 1).fill(0)
  a.forEach((left, i) =>
    b.forEach((right, j) => {
      result[i + j] += left * right
    })
  )
  return result
}

/** Eq. 1, by j. The paper prints C(n_i, l_h) in the product, but the l_h are chosen among a virtual node's x. */
function pollutedInMember(held: number, altered: number, x: number): number[] {
  const waysInOne = range(x + 1).map(l => (l === 0 ? 0 : binomial(x, l)))
  let waysInJ = [1]
  return range(Math.min(altered, held / x) + 1).map(j => {
    if (j > 0) waysInJ = convolve(waysInJ, waysInOne)
    return (binomial(held / x, j) * (waysInJ[altered] ?? 0)) / binomial(held, altered)
  })
}

/** Eq. 2: at index j, the chance that j virtual nodes are polluted. */
export function pollutedDistribution({ allocation, attack }: Scenario, x: number): number[] {
  return allocation.map((held, i) => pollutedInMember(held, attack[i], x)).reduce(convolve, [1])
}

/** Eq. 7's left factor, which is all that Table 2 lists: the chance that w of `nodes` avoid the j polluted. */
export function cleanDraw(nodes: number, j: number, w: number): number {
  return binomial(nodes - j, w) / binomial(nodes, w)
}

/** 1 − (1−p)^tries, without losing a tiny p. */
function atLeastOnce(p: number, tries: number): number {
  return -Math.expm1(tries * Math.log1p(-p))
}

/** p_hit(j, w) and a(j, w). Both are 0 if no hit is possible. */
export function givenPolluted(
  setting: MindSetting,
  nodes: number,
  j: number,
  w: number
): { hit: number; attempts: number } {
  const { k, x, attempts } = setting
  const q = x * (nodes - j)
  if (q <= k || w * x < k || w * x > q) return { hit: 0, attempts: 0 }
  // ε(q−1) / ε(q), whose products cancel but for one factor each. Eq. 4 misprints the numerator.
  const spared = (1 - setting.field ** (k - q)) / (1 - setting.field ** -q)
  const certain = decodingProbability(setting, q) * spared ** q // Eq. 3
  const decode = w * x === q ? 1 : Math.min(1, decodingProbability(setting, w * x) / spared ** (q - w * x)) // Eq. 4
  const exist = atLeastOnce(decode, binomial(nodes - j, w)) // Eq. 5
  const select = Math.min(1, (cleanDraw(nodes, j, w) * decode) / exist) // Eq. 7
  const success = atLeastOnce(select, attempts) // Eq. 8
  // The mean of a truncated geometric variable. Its two terms cancel when a success is rare, and it tends to the
  // uniform mean.
  const mean = success < 1e-6 ? (attempts + 1) / 2 : 1 / select - (attempts * (1 - success)) / success
  return { hit: certain * exist * success, attempts: mean } // Eqs. 6 and 9
}

/** Eqs. 10 and 12, where `polluted[j]` is the chance that j of `nodes` virtual nodes are polluted. */
function predictAt(setting: MindSetting, nodes: number, polluted: readonly number[], w: number): Prediction {
  let hit = 0
  let possible = 0
  let byAttack = 0
  let byHit = 0
  polluted.forEach((chance, j) => {
    if (chance === 0) return
    const given = givenPolluted(setting, nodes, j, w)
    if (given.hit === 0) return
    hit += chance * given.hit
    possible += chance
    byAttack += chance * given.attempts
    byHit += chance * given.hit * given.attempts
  })
  return hit === 0
    ? { w, hit, attempts: null, attemptsPerHit: null }
    : { w, hit: Math.min(1, hit), attempts: byAttack / possible, attemptsPerHit: byHit / hit }
}

/** Eqs. 11 and 13. Of equally good working sets, it takes the smallest. */
export function predictBest(setting: MindSetting, nodes: number, polluted: readonly number[]): Prediction {
  return range(nodes + 1)
    .slice(Math.ceil(setting.k / setting.x))
    .map(w => predictAt(setting, nodes, polluted, w))
    .reduce((best, each) => (each.hit > best.hit ? each : best))
}

/**
 * What the model expects of MIND under one attack: with `w` virtual nodes in the working set, or else with the best
 * number.
 */
export function predict(setting: MindSetting, scenario: Scenario, w?: number): Prediction {
  const nodes = sum(scenario.allocation) / setting.x
  const polluted = pollutedDistribution(scenario, setting.x)
  return w === undefined ? predictBest(setting, nodes, polluted) : predictAt(setting, nodes, polluted, w)
}
