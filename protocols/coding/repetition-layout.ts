// Pawar, El Rouayheb and Ramchandran, "Securing Dynamic Distributed Storage Systems against Eavesdropping and
// Adversarial Attacks", Fig. 6. Slots are the corners of a complete graph and coded symbols are its edges,
// so every symbol is stored twice and any two slots have exactly one in common.
import { range } from './subsets.ts'

/** Σ_{i=1}^{count} (n−i): the distinct symbols in any `count` of n slots. With count = n it is θ, all of them. */
export function symbolsIn(n: number, count: number): number {
  return (count * (2 * n - count - 1)) / 2
}

/** The slots other than `slot`. Its fragment i is the symbol that it has in common with the i-th of them. */
export function neighbours(n: number, slot: number): number[] {
  return range(n).filter(other => other !== slot)
}

/** The symbol, from 0 to θ−1, of each of a slot's fragments. */
export function symbolsOf(n: number, slot: number): number[] {
  return neighbours(n, slot).map(other => symbolsIn(n, Math.min(slot, other)) + Math.abs(slot - other) - 1)
}
