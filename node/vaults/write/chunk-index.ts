import { asBuffer } from '../../../protocols/format/bytes.ts'
import type { ChunkLocation, ChunkRef } from '../../../protocols/vault/tree.ts'

/** Keys are uniformly random and nobody else can choose them, so half of one is name enough. */
export const NAME_BYTES = 16
const NAME_WORDS = NAME_BYTES / 4
/** The name, a tally, the pack, the offset and the length. A row of length 0 is free. */
const ROW_WORDS = NAME_WORDS + 4
/** The tally of a chunk of the version before: these bits, and above them how many of its files begin with that chunk. */
const [OLD, KEPT, FILE] = [1, 2, 4]
/** The pack of a chunk that is only tallied. */
const NOWHERE = 0xffffffff
const FIRST_ROWS = 1024
const MOST_LOAD = 0.8

/** Where each chunk of a vault lies. A `Map` would take ten times the memory. */
export class ChunkIndex {
  #words = new Uint32Array(FIRST_ROWS * ROW_WORDS)
  #count = 0

  get(key: Uint8Array): ChunkLocation | undefined {
    const at = this.#rowOf(nameOf(key)) + NAME_WORDS + 1
    const words = this.#words
    if (words[at + 2] === 0 || words[at] === NOWHERE) return undefined
    return { pack: words[at], offset: words[at + 1], length: words[at + 2] }
  }

  set(key: Uint8Array, location: ChunkLocation): void {
    this.#put(key, location)
  }

  /** For a chunk of the version before, whether or not it can be used again. */
  noteOld(ref: ChunkRef, isUsable: boolean, beginsFile: boolean): void {
    const tally = this.#put(ref.key, isUsable ? ref : (this.get(ref.key) ?? { ...ref, pack: NOWHERE }))
    this.#words[tally] = (this.#words[tally] | OLD) + (beginsFile ? FILE : 0)
  }

  /** For a chunk of the new version, which is here by now. */
  noteKept(key: Uint8Array): void {
    this.#words[this.#rowOf(nameOf(key)) + NAME_WORDS] |= KEPT
  }

  /** How much the version before had, and how much of that the new one lacks. The bytes are sealed ones. */
  tally(): Record<'before' | 'gone', { files: number; bytes: number }> {
    const [before, gone, words] = [{ files: 0, bytes: 0 }, { files: 0, bytes: 0 }, this.#words]
    for (let at = NAME_WORDS; at < words.length; at += ROW_WORDS) {
      if ((words[at] & OLD) === 0) continue
      for (const sum of (words[at] & KEPT) === 0 ? [before, gone] : [before]) {
        sum.files += Math.floor(words[at] / FILE)
        sum.bytes += words[at + 3]
      }
    }
    return { before, gone }
  }

  /** Short names for the first chunks of some files of the version before. Keys are random, so it is a fair sample. */
  sampleOfOld(count: number): number[] {
    return [
      ...Uint32Array.from(this.#shortNames(tally => tally >= FILE))
        .sort()
        .subarray(0, count)
    ]
  }

  /** How many of a sample the new version has. */
  countKept(sample: readonly number[]): number {
    const lacking = new Set(sample)
    for (const name of this.#shortNames(tally => (tally & KEPT) !== 0)) lacking.delete(name)
    return sample.filter(name => !lacking.has(name)).length
  }

  *#shortNames(isWanted: (tally: number) => boolean): Generator<number> {
    const words = this.#words
    for (let at = 0; at < words.length; at += ROW_WORDS) if (isWanted(words[at + NAME_WORDS])) yield words[at]
  }

  /** Returns where its tally is. */
  #put(key: Uint8Array, { pack, offset, length }: ChunkLocation): number {
    if (this.#count >= (MOST_LOAD * this.#words.length) / ROW_WORDS) this.#grow()
    const name = nameOf(key)
    const at = this.#rowOf(name)
    if (this.#words[at + ROW_WORDS - 1] === 0) this.#count++
    this.#words.set([...name, this.#words[at + NAME_WORDS], pack, offset, length], at)
    return at + NAME_WORDS
  }

  /** The row that has this name, or the free one that it would take. */
  #rowOf(name: ArrayLike<number>): number {
    const words = this.#words
    for (let at = (name[0] % (words.length / ROW_WORDS)) * ROW_WORDS; ; at = (at + ROW_WORDS) % words.length) {
      const isFree = words[at + ROW_WORDS - 1] === 0
      if (
        isFree ||
        (words[at] === name[0] && words[at + 1] === name[1] && words[at + 2] === name[2] && words[at + 3] === name[3])
      )
        return at
    }
  }

  #grow(): void {
    const before = this.#words
    this.#words = new Uint32Array(2 * before.length)
    for (let at = 0; at < before.length; at += ROW_WORDS) {
      const row = before.subarray(at, at + ROW_WORDS)
      if (row[ROW_WORDS - 1] !== 0) this.#words.set(row, this.#rowOf(row))
    }
  }
}

function nameOf(key: Uint8Array): number[] {
  const bytes = asBuffer(key)
  return [bytes.readUInt32LE(0), bytes.readUInt32LE(4), bytes.readUInt32LE(8), bytes.readUInt32LE(12)]
}
