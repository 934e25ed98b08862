// A share file is: magic | pieces | trailer | the trailer's length (4 bytes) | its SHA-256.
// A piece is one segment's α fragments as they travel, then a CRC-32 for each of their blocks.
import { crc32 } from 'node:zlib'
import { z } from 'zod'
import { range } from '../../../protocols/coding/subsets.ts'
import { asBuffer, sameBytes, sha256 } from '../../../protocols/format/bytes.ts'
import { count, fromCbor, toCbor, version1 } from '../../../protocols/format/cbor.ts'
import { BLOCK_BYTES, blocksIn, fragmentBytesFor, TAG_BYTES, type Layout } from '../../../protocols/format/layout.ts'
import { MAX_MANIFEST_BYTES, storedManifest } from '../../../protocols/format/manifest.ts'
import { slotNumber } from '../../../protocols/format/slot-record.ts'
import type { ChallengedBlocks } from '../../../protocols/integrity/challenge.ts'
import { blockOf, type TaggedBlock } from '../../../protocols/integrity/tags.ts'
import type { Share } from './share-store.ts'

export const MAGIC = Buffer.from('WEFTSHR1')
const CHECKSUM_BYTES = 4
const FOOTER_BYTES = 4 + 32

const trailerSchema = z.object({
  v: version1,
  slot: slotNumber,
  /** Starts every checksum, so that a block of another file does not pass in this one. */
  salt: count,
  manifest: storedManifest
})

export type Trailer = z.infer<typeof trailerSchema>

export function encodeTrailer(trailer: Trailer): Uint8Array {
  const cbor = toCbor(trailerSchema, trailer)
  const length = Buffer.alloc(4)
  length.writeUInt32BE(cbor.length)
  return Buffer.concat([cbor, length, sha256(cbor)])
}

export interface ReadableFile {
  read: (into: Buffer, offset: number, length: number, position: number) => Promise<{ bytesRead: number }>
}

/** Nothing if the file ends early. */
async function readAt(file: ReadableFile, position: number, length: number): Promise<Buffer | undefined> {
  const buffer = Buffer.allocUnsafe(length)
  // A network file system may give less than was asked for.
  for (let filled = 0; filled < length;) {
    const { bytesRead } = await file.read(buffer, filled, length - filled, position + filled)
    if (bytesRead === 0) return undefined
    filled += bytesRead
  }
  return buffer
}

export async function readTrailer(file: ReadableFile, fileBytes: number): Promise<Trailer | undefined> {
  const footer = fileBytes < FOOTER_BYTES ? undefined : await readAt(file, fileBytes - FOOTER_BYTES, FOOTER_BYTES)
  const length = footer?.readUInt32BE() ?? Infinity
  if (footer === undefined || length > Math.min(MAX_MANIFEST_BYTES + 1024, fileBytes - FOOTER_BYTES)) return undefined
  const cbor = await readAt(file, fileBytes - FOOTER_BYTES - length, length)
  return cbor !== undefined && sameBytes(sha256(cbor), footer.subarray(4))
    ? fromCbor(trailerSchema, cbor, 'share')
    : undefined
}

/** `number` counts the blocks of the whole share, so a block written to the wrong place fails too. */
function checksum({ data, tag }: TaggedBlock, salt: number, number: number): number {
  return crc32(tag, crc32(data, (salt + number) % 2 ** 32))
}

/** The checksums that follow a piece whose first block has the number `firstBlock`. */
export function checksumsFor(
  fragments: readonly Uint8Array[],
  rowBytes: number,
  salt: number,
  firstBlock: number
): Uint8Array {
  const blocks = fragments.flatMap(fragment =>
    range(blocksIn(rowBytes)).map(block => blockOf(fragment, rowBytes, block))
  )
  const table = Buffer.allocUnsafe(blocks.length * CHECKSUM_BYTES)
  blocks.forEach((block, i) => table.writeUInt32BE(checksum(block, salt, firstBlock + i), i * CHECKSUM_BYTES))
  return table
}

/** Reads the pieces of a share file, checking each block on the way out. */
export class ShareReader implements Share {
  readonly layout: Layout
  readonly close: () => Promise<void>
  readonly #file: ReadableFile
  readonly #salt: number
  readonly #onDamage: () => Promise<void>

  constructor(
    file: ReadableFile,
    layout: Layout,
    salt: number,
    hooks: { onDamage: () => Promise<void>; close: () => Promise<void> }
  ) {
    this.layout = layout
    this.close = hooks.close
    this.#file = file
    this.#salt = salt
    this.#onDamage = hooks.onDamage
  }

  async readFragments(segment: number, fragments: readonly number[]): Promise<Uint8Array[] | undefined> {
    const { at, rowBytes, fragmentBytes, blocks, firstBlock, checksumsAt, pieceBytes } = this.#piece(segment)
    const start = fragments[0] * fragmentBytes
    const bytes = await readAt(this.#file, at + start, pieceBytes - start)
    if (bytes === undefined) return await this.#damaged()
    const found = fragments.map(fragment =>
      bytes.subarray(fragment * fragmentBytes - start, (fragment + 1) * fragmentBytes - start)
    )
    const intact = fragments.every((fragment, i) => {
      const tableAt = checksumsAt - start + fragment * blocks * CHECKSUM_BYTES
      return sameBytes(
        checksumsFor([found[i]], rowBytes, this.#salt, firstBlock + fragment * blocks),
        bytes.subarray(tableAt, tableAt + blocks * CHECKSUM_BYTES)
      )
    })
    return intact ? found : await this.#damaged()
  }

  async readBlocks({ segment, places }: ChallengedBlocks): Promise<TaggedBlock[] | undefined> {
    const { at, rowBytes, fragmentBytes, blocks, firstBlock, checksumsAt } = this.#piece(segment)
    const { alpha } = this.layout.code.spec
    // Past a few blocks, one read of the whole piece is cheaper than three reads for each.
    if (places.length * 4 > alpha * blocks) {
      const fragments = await this.readFragments(segment, range(alpha))
      return fragments && places.map(({ fragment, block }) => blockOf(fragments[fragment], rowBytes, block))
    }
    const found = await Promise.all(
      places.map(async ({ fragment, block }) => {
        const number = fragment * blocks + block
        const [data, tag, expected] = await Promise.all([
          readAt(
            this.#file,
            at + fragment * fragmentBytes + block * BLOCK_BYTES,
            Math.min(BLOCK_BYTES, rowBytes - block * BLOCK_BYTES)
          ),
          readAt(this.#file, at + fragment * fragmentBytes + rowBytes + block * TAG_BYTES, TAG_BYTES),
          readAt(this.#file, at + checksumsAt + number * CHECKSUM_BYTES, CHECKSUM_BYTES)
        ])
        return data &&
          tag &&
          expected &&
          checksum({ data, tag }, this.#salt, firstBlock + number) === asBuffer(expected).readUInt32BE()
          ? [{ data, tag }]
          : []
      })
    )
    return found.flat().length === places.length ? found.flat() : await this.#damaged()
  }

  #piece(segment: number): {
    at: number
    rowBytes: number
    fragmentBytes: number
    blocks: number
    firstBlock: number
    checksumsAt: number
    pieceBytes: number
  } {
    const { alpha } = this.layout.code.spec
    const rowBytes = this.layout.rowBytes(segment)
    const fragmentBytes = fragmentBytesFor(rowBytes)
    const blocks = blocksIn(rowBytes)
    const firstBlock = alpha * this.layout.sum(blocksIn, segment)
    const at = MAGIC.length + alpha * this.layout.sum(fragmentBytesFor, segment) + firstBlock * CHECKSUM_BYTES
    const checksumsAt = alpha * fragmentBytes
    return {
      at,
      rowBytes,
      fragmentBytes,
      blocks,
      firstBlock,
      checksumsAt,
      pieceBytes: checksumsAt + alpha * blocks * CHECKSUM_BYTES
    }
  }

  async #damaged(): Promise<undefined> {
    await this.#onDamage()
    return undefined
  }
}
