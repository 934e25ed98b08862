/*
 * Upper bounds on the data in one segment, in fragments, where each helper sends β = 1. From Pawar,
 * El Rouayheb and Ramchandran, "Securing Dynamic Distributed Storage Systems against Eavesdropping
 * and Adversarial Attacks", unless said otherwise.
 */
import type { CodeSpec } from '../coding/code.ts'
import { range } from '../coding/subsets.ts'

type Point = Pick<CodeSpec, 'k' | 'd' | 'alpha'>

/** Σ_{i=skipped}^{k−1} min(α, d−i): the min-cut to a reader, less its `skipped` richest slots. */
function cutSet({ k, d, alpha }: Point, skipped: number = 0): number {
  return range(k)
    .slice(skipped)
    .reduce((sum, i) => sum + Math.min(alpha, d - i), 0)
}

/**
 * Theorem 1. For exact repair at minimum storage with a repair overheard, Shah, Rashmi, Ramchandran and Kumar
 * give a tighter bound: "Information-theoretically Secure Erasure Codes for Distributed Storage", Eq. 7.
 */
function secrecyCapacity(spec: Point & Pick<CodeSpec, 'name' | 'secrecy' | 'repairTaps'>): number {
  const general = cutSet(spec, spec.secrecy)
  return spec.name === 'msr' && spec.repairTaps > 0
    ? Math.min(general, (spec.k - spec.secrecy) * (spec.alpha - 1))
    : general
}

/** Theorem 6 for liars who know everything, and Theorem 14 for those who know too little to fool a hash table. */
function resiliencyCapacity(spec: Point & Pick<CodeSpec, 'liars' | 'hashTable'>): number {
  return cutSet(spec, spec.hashTable ? spec.liars : 2 * spec.liars)
}

/**
 * The tightest bound that applies. The papers have none for liars and eavesdroppers at once, but each of theirs still
 * holds.
 */
export function capacityOf(spec: CodeSpec): number {
  return Math.min(secrecyCapacity(spec), resiliencyCapacity(spec))
}

/**
 * The fewest fragments that `helpers` slots, from k to d of them, must send to keep every cut whole.
 * They share the load evenly, and the cut that leaves out the j busiest must still carry min(α, d−j).
 */
export function leastFunctionalRepair({ k, d, alpha }: Point, helpers: number): number {
  return Math.max(
    helpers,
    ...range(k).map(j => {
      const needed = Math.min(alpha, d - j)
      return needed + j * Math.ceil(needed / (helpers - j))
    })
  )
}
