/**
 * What a `LinearSystem` needs of a `Basis`, for GF(2) alone, with 32 elements to a word.
 * MIND's experiments eliminate millions of rows in that field. All rows have the same length.
 */
export class BitBasis {
  readonly #pivotColumns: number
  /** The rows end to end. The place after the last is scratch. */
  readonly #words: number[] = []
  readonly #pivots: number[] = []
  #rank = 0

  constructor(pivotColumns: number) {
    this.#pivotColumns = pivotColumns
  }

  get rank(): number {
    return this.#rank
  }

  /** As `Basis.absorb`. */
  absorb(row: Uint8Array): boolean {
    const words = this.#words
    const pivots = this.#pivots
    const rank = this.#rank
    const width = (row.length + 31) >> 5
    const rest = rank * width
    for (let i = 0; i < width; i++) {
      let word = 0
      for (let column = Math.min(row.length, 32 * i + 32) - 1; column >= 32 * i; column--)
        word = (word << 1) | row[column]
      words[rest + i] = word
    }
    for (let r = 0; r < rank; r++) {
      // A mask, since a branch on a random bit is mispredicted half the time.
      const mask = (words[rest + (pivots[r] >> 5)] << (31 - (pivots[r] & 31))) >> 31
      for (let i = 0; i < width; i++) words[rest + i] ^= words[r * width + i] & mask
    }
    for (let i = 0; i < width; i++) {
      const word = words[rest + i]
      if (word === 0) continue
      const pivot = 32 * i + 31 - Math.clz32(word & -word)
      if (pivot >= this.#pivotColumns) return false
      pivots[this.#rank++] = pivot
      break
    }
    return true
  }

  /** Returns to the state in which the rank was `rank`. */
  truncate(rank: number): void {
    this.#rank = rank
  }
}
