// Gaeta and Grangetto, §6.1 and §6.2. A liar there alters all that it holds, so an attack matters only through the
// number j of virtual nodes that the liars hold. Attacks are therefore counted by j, and never listed.
import { binomial, range } from '../coding/subsets.ts'
import { predictBest, sum, type MindSetting } from './mind-model.ts'

export interface Threat {
  /** N_S: the members among whom the holders are drawn. */
  members: number
  /** N_M: how many of those lie. */
  liars: number
}

export interface Score {
  /** Eq. 14: the hit probability, given that some holder lies. */
  hit: number
  /** Eq. 15, over the attacks that leave a hit possible. It is null if none does. */
  attempts: number | null
  /** The most fragments that the liars can hold between them. */
  colludingPotential: number
  /** Definition 6.3. */
  resistant: boolean
}

/** At M · width + j, the number of ways to choose M members who hold j virtual nodes. */
export type Attacks = Float64Array

export function colludingPotential(allocation: readonly number[], liars: number): number {
  return sum(allocation.toSorted((a, b) => b - a).slice(0, liars))
}

/**
 * At index M, the chance that the liars among `holders` are M given ones, if there are any: Eq. 14's factor for one
 * attack.
 */
function attackChances({ members, liars }: Threat, holders: number): number[] {
  const chances = range(Math.min(liars, holders) + 1).map(lying => {
    let chance = lying === 0 ? 0 : 1
    for (let i = 0; i < holders; i++)
      chance *= (i < lying ? liars - i : Math.max(0, members - liars - (i - lying))) / (members - i)
    return chance
  })
  const any = sum(chances.map((chance, lying) => chance * binomial(holders, lying)))
  return chances.map(chance => chance / any)
}

/** Scores allocations of n fragments. Sizes are in virtual nodes. */
export class Scorer {
  /** Table cells visited so far, by which a search bounds itself. */
  work = 0
  readonly #threat: Threat
  readonly #width: number
  readonly #depth: number
  /** p*_hit and a*, by j. As in the paper, each attack meets the w that is best for it. */
  readonly #hits: number[]
  readonly #attempts: number[]
  readonly #chances: number[][] = []
  readonly #binomials: number[][]

  /** Attacks on more than `mostPolluted` virtual nodes count as misses. */
  constructor(setting: MindSetting, n: number, threat: Threat, mostPolluted: number = Infinity) {
    const nodes = n / setting.x
    this.#threat = threat
    // A hit needs more than k clean fragments.
    this.#width = 1 + Math.min(mostPolluted, Math.floor((n - setting.k - 1) / setting.x))
    this.#depth = Math.min(threat.liars + 1, this.#width)
    const best = range(this.#width).map(j => predictBest(setting, nodes, [...new Array<number>(j).fill(0), 1]))
    this.#hits = best.map(({ hit }) => hit)
    this.#attempts = best.map(({ attempts }) => attempts ?? 0)
    this.#binomials = range(nodes + 1).map(count => range(this.#depth).map(chosen => binomial(count, chosen)))
  }

  /** The attacks on no members. */
  empty(): Attacks {
    return new Float64Array(this.#depth * this.#width).fill(1, 0, 1)
  }

  /** Counts one more member, in place. */
  add(attacks: Attacks, size: number): void {
    const width = this.#width
    for (let row = attacks.length - width; row > 0; row -= width) {
      for (let j = size; j < width; j++) attacks[row + j] += attacks[row - width + j - size]
    }
    this.work += attacks.length
  }

  /** Eq. 14 for `holders` members: those counted in `attacks`, and `singles` more with one virtual node each. */
  hit(attacks: Attacks, singles: number, holders: number): number {
    return this.#average(this.#hits, attacks, singles, holders)
  }

  /** Eqs. 14 and 15. */
  score(sizes: readonly number[]): Pick<Score, 'hit' | 'attempts'> {
    const attacks = this.empty()
    for (const size of sizes) this.add(attacks, size)
    const average = (values: readonly number[]): number => this.#average(values, attacks, 0, sizes.length)
    const hit = average(this.#hits)
    const attempts = average(this.#attempts)
    const possible = average(this.#hits.map(Math.sign))
    return { hit: Math.min(1, hit), attempts: possible === 0 ? null : attempts / possible }
  }

  #average(values: readonly number[], attacks: Attacks, singles: number, holders: number): number {
    const chances = (this.#chances[holders] ??= attackChances(this.#threat, holders))
    const width = this.#width
    const depth = Math.min(this.#depth, chances.length)
    let total = 0
    for (let lying = 0; lying < depth; lying++) {
      for (let more = 0; more <= singles && lying + more < depth; more++) {
        let part = 0
        for (let j = lying; j + more < width; j++) part += attacks[lying * width + j] * values[j + more]
        total += part * this.#binomials[singles][more] * chances[lying + more]
        this.work += width
      }
    }
    return total
  }
}

/** How an allocation, in fragments, fares against liars who fall anywhere among the members. */
export function scoreAllocation(setting: MindSetting, allocation: readonly number[], threat: Threat): Score {
  const potential = colludingPotential(allocation, threat.liars)
  const score = new Scorer(setting, sum(allocation), threat).score(allocation.map(held => held / setting.x))
  return { ...score, colludingPotential: potential, resistant: potential < setting.k }
}
