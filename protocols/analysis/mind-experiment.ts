// The experiment of Gaeta and Grangetto, §5, on the `mind()` that readers run.
import { primeField } from '../coding/field.ts'
import { shuffled, type Random } from '../coding/random.ts'
import { range } from '../coding/subsets.ts'
import type { Equation } from '../integrity/equations.ts'
import { mind, type MindParameters, type VirtualNode } from '../integrity/mind.ts'
import { refuse } from './mind-limits.ts'
import { sum, type Prediction, type Scenario } from './mind-model.ts'

const GF2 = primeField(2)
/** z: a fragment is one word. */
const FRAGMENT_BITS = 32
/** In the units of `checkEffort`. It admits the paper's million trials, which take minutes. */
const MAX_EFFORT = 2e13

export interface Measurement {
  /** The share of trials in which MIND gave an answer. */
  hit: number
  /** The mean over those trials, or null if there were none. */
  attempts: number | null
  /** The standard errors of the two. */
  error: { hit: number; attempts: number | null }
  /** Hits that named any other set than the polluted virtual nodes. */
  wrong: number
  /** At index i, the hits that came at attempt i+1. */
  hitsByAttempt: number[]
}

/** Refuses an experiment that would run for more than some minutes. */
export function checkEffort(
  { k, attempts }: MindParameters,
  { allocation }: Scenario,
  { hit, attemptsPerHit }: Prediction,
  trials: number
): void {
  // Drawing a trial and checking its hit cost about as much as five attempts.
  const eliminations = 5 + hit * (attemptsPerHit ?? 0) + (1 - hit) * attempts
  const most = Math.floor(MAX_EFFORT / (eliminations * sum(allocation) * (k + FRAGMENT_BITS) ** 2))
  if (trials > most)
    refuse(`${trials} trials of this size would take too long.\nTry --trials ${most} or fewer, or lower --attempts.`)
}

function randomWords(random: Random, count: number): number[] {
  const bytes = random(4 * count)
  return range(count).map(
    i => (bytes[4 * i] << 24) | (bytes[4 * i + 1] << 16) | (bytes[4 * i + 2] << 8) | bytes[4 * i + 3]
  )
}

/** A random combination of the source words, plus `error`. */
function encode(source: readonly number[], error: number, random: Random): Equation {
  const k = source.length
  const coefficients = random((k + 7) >> 3)
  const claim = new Uint8Array(k + FRAGMENT_BITS)
  let value = error
  for (let i = 0; i < k; i++) {
    claim[i] = (coefficients[i >> 3] >> (i & 7)) & 1
    value ^= source[i] & -claim[i]
  }
  for (let bit = 0; bit < FRAGMENT_BITS; bit++) claim[k + bit] = (value >> bit) & 1
  return claim
}

/** New data, newly encoded. Each liar alters fragments of its own, chosen at random, by independent errors. */
export function drawTrial(
  k: number,
  { allocation, attack }: Scenario,
  random: Random
): { nodes: Equation[][]; altered: Set<Equation> } {
  const source = randomWords(random, k)
  const altered = new Set<Equation>()
  const nodes = allocation.map((held, member) => {
    const claims = range(held).map(i => {
      if (i >= attack[member]) return encode(source, 0, random)
      const claim = encode(source, randomWords(random, 1)[0] || 1, random)
      altered.add(claim)
      return claim
    })
    return attack[member] === 0 ? claims : shuffled(random, claims)
  })
  return { nodes, altered }
}

export function measure(parameters: MindParameters, scenario: Scenario, trials: number, random: Random): Measurement {
  const hitsByAttempt = new Array<number>(parameters.attempts).fill(0)
  let wrong = 0
  for (let trial = 0; trial < trials; trial++) {
    const { nodes, altered } = drawTrial(parameters.k, scenario, random)
    const result = mind(GF2, nodes, parameters, random)
    if (result.kind === 'miss') continue
    hitsByAttempt[result.attempts - 1]++
    const isPolluted = ({ equations }: VirtualNode): boolean => equations.some(each => altered.has(each))
    if (result.honest.some(isPolluted) || !result.malicious.every(isPolluted)) wrong++
  }
  const hits = sum(hitsByAttempt)
  const hit = hits / trials
  const mean = sum(hitsByAttempt.map((count, i) => count * (i + 1))) / hits
  const variance = sum(hitsByAttempt.map((count, i) => count * (i + 1 - mean) ** 2)) / (hits - 1)
  const error = { hit: Math.sqrt((hit * (1 - hit)) / trials), attempts: hits > 1 ? Math.sqrt(variance / hits) : null }
  return { hit, attempts: hits > 0 ? mean : null, error, wrong, hitsByAttempt }
}
