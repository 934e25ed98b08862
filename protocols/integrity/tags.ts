// Homomorphic tags, after Chen, Curtmola, Ateniese and Burns, "Remote Data Checking for Network
// Coding-based Distributed Storage Systems". A block's tag is a secret linear hash of it plus a
// one-time pad. Tags are computed once, on the source rows, and then coded like any other column,
// so the tag of a fragment with row c is hash(fragment) + c·pads.
import { GF256 } from '../coding/field.ts'
import { LINE_BYTES, multiplyLines, multiplyRows, splitRows } from '../coding/kernel.ts'
import { randomMatrix, type Matrix } from '../coding/matrix.ts'
import { seededRandom } from '../coding/random.ts'
import { range } from '../coding/subsets.ts'
import { sameBytes } from '../format/bytes.ts'
import { deriveKey } from '../format/keys.ts'
import { BLOCK_BYTES, blocksIn, TAG_BYTES } from '../format/layout.ts'
import { applyKeystream } from '../format/seal.ts'

const TAG_LINES = TAG_BYTES / LINE_BYTES

/** One block of a fragment. The last block of a row may be short. */
export interface TaggedBlock {
  data: Uint8Array
  tag: Uint8Array
}

export function blockOf(fragment: Uint8Array, rowBytes: number, block: number): TaggedBlock {
  return {
    data: fragment.subarray(block * BLOCK_BYTES, Math.min(rowBytes, (block + 1) * BLOCK_BYTES)),
    tag: fragment.subarray(rowBytes + block * TAG_BYTES, rowBytes + (block + 1) * TAG_BYTES)
  }
}

/** Makes and checks the tags of one object. */
export class Tagger {
  readonly #hash: Matrix
  readonly #padKey: Uint8Array
  readonly #sourceRows: number

  constructor(tagKey: Uint8Array, sourceRows: number) {
    this.#hash = randomMatrix(GF256, TAG_LINES, BLOCK_BYTES / LINE_BYTES, seededRandom(deriveKey(tagKey, 'tag-hash')))
    this.#padKey = deriveKey(tagKey, 'tag-pads')
    this.#sourceRows = sourceRows
  }

  /** The tags of each source row, end to end for its blocks. */
  tagSource(segment: number, rows: readonly Uint8Array[]): Uint8Array[] {
    const tags = this.#hashRows(rows, rows[0].length)
    this.#rowPads(segment, rows[0].length).forEach((pads, row) => {
      GF256.addScaled(tags[row], pads, 1)
    })
    return tags
  }

  /** For each fragment, whether its tags fit its bytes and the row that it should have. */
  checkFragments(segment: number, rowBytes: number, rows: Matrix, fragments: readonly Uint8Array[]): boolean[] {
    const pads = splitRows(multiplyRows(rows, this.#rowPads(segment, rowBytes)), rows.length)
    return this.#hashRows(fragments, rowBytes).map((expected, i) => {
      GF256.addScaled(expected, pads[i], 1)
      return sameBytes(expected, fragments[i].subarray(rowBytes))
    })
  }

  /** The hashes of blocks, end to end. */
  hashBlocks(blocks: readonly Uint8Array[]): Uint8Array {
    return multiplyLines(this.#hash, blocks)
  }

  /** The pads of `blocks` blocks from `first` on: for each block, one pad per source row. */
  pads(segment: number, first: number, blocks: number): Uint8Array[] {
    const count = blocks * this.#sourceRows
    return splitRows(
      applyKeystream(
        this.#padKey,
        'pads',
        segment,
        new Uint8Array(count * TAG_BYTES),
        first * this.#sourceRows * TAG_LINES
      ),
      count
    )
  }

  #hashRows(rows: readonly Uint8Array[], rowBytes: number): Uint8Array[] {
    const blocks = range(blocksIn(rowBytes))
    return splitRows(
      this.hashBlocks(rows.flatMap(row => blocks.map(block => blockOf(row, rowBytes, block).data))),
      rows.length
    )
  }

  #rowPads(segment: number, rowBytes: number): Uint8Array[] {
    const blocks = range(blocksIn(rowBytes))
    const pads = this.pads(segment, 0, blocks.length)
    return range(this.#sourceRows).map(row => Buffer.concat(blocks.map(block => pads[block * this.#sourceRows + row])))
  }
}
