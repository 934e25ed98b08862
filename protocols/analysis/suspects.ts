import { symbolsOf } from '../coding/repetition-layout.ts'
import { range } from '../coding/subsets.ts'

/**
 * Pawar et al., Remark 12. A wrong symbol shows only that one of its two holders lied, since repairs copy errors.
 * The suspects are the slots in any minimal set of at most b that accounts for every wrong symbol, so they include
 * every liar that spoiled a symbol which it shares with an honest slot.
 *
 * The paper promises at most 2b. That holds up to b = 3 and no further: if each of three slots has two wrong symbols,
 * shared with six other slots, then any of the nine can be one of four liars.
 */
export function suspects(n: number, liars: number, wrongSymbols: readonly number[]): number[] {
  const held = range(n).map(slot => symbolsOf(n, slot))
  const pairs = wrongSymbols.map(symbol => range(n).filter(slot => held[slot].includes(symbol)))
  const unexplained = (blamed: readonly number[]): number[] | undefined =>
    pairs.find(pair => !pair.some(slot => blamed.includes(slot)))
  const isNeeded = (slot: number, blamed: readonly number[]): boolean =>
    unexplained(blamed.filter(each => each !== slot)) !== undefined

  function explain(blamed: number[]): number[] {
    const pair = unexplained(blamed)
    if (pair === undefined) return blamed.every(slot => isNeeded(slot, blamed)) ? blamed : []
    return blamed.length < liars ? pair.flatMap(slot => explain([...blamed, slot])) : []
  }
  return [...new Set(explain([]))].sort((a, b) => a - b)
}
