import { z } from 'zod'
import { CODE_NAMES, type Code, type CodeSpec } from '../coding/code.ts'
import { makeCode } from '../coding/codes.ts'
import { count, malformed } from './cbor.ts'

export const BLOCK_BYTES = 16 * 1024
export const TAG_BYTES = 160
const ROW_UNIT = 16
const SEGMENT_BYTES = 2 * 1024 * 1024
/** Codes with much redundancy get shorter rows, to keep one encoded segment under this size. */
const ENCODED_SEGMENT_BYTES = 8 * 1024 * 1024

export const MAX_DATA_BYTES = 2 ** 42
export const MAX_INDEX_BYTES = 256 * 1024 * 1024
export const MAX_INDEX_SEGMENTS = 2048
/** The most that one slot holds of one segment, tags included. */
export const MAX_PIECE_BYTES = (SEGMENT_BYTES / BLOCK_BYTES) * (BLOCK_BYTES + TAG_BYTES)

/** What decides the size and place of every fragment. The header shows it, and the root vouches for it. */
export interface Shape {
  code: CodeSpec
  /** Bytes in each row of a full segment. */
  rowBytes: number
  dataBytes: number
  /** The index as coded, with the random bytes that open each of its segments. */
  indexBytes: number
}

const codeSpec: z.ZodType<CodeSpec> = z.object({
  name: z.enum(CODE_NAMES),
  n: count,
  k: count,
  d: count,
  alpha: count,
  hashTable: z.boolean(),
  systematic: z.boolean(),
  secrecy: count,
  repairTaps: count,
  liars: count
})

export const shapeSchema: z.ZodType<Shape> = z.object({
  code: codeSpec,
  rowBytes: z.int().min(BLOCK_BYTES).multipleOf(BLOCK_BYTES),
  dataBytes: count.max(MAX_DATA_BYTES),
  indexBytes: z.int().min(1).max(MAX_INDEX_BYTES)
})

/** The row length for new objects: the most blocks, by powers of two, that keep a segment within its limits. */
export function rowBytesFor({ spec, sourceRows }: Code): number {
  const most = Math.min(SEGMENT_BYTES / Math.max(sourceRows, spec.alpha), ENCODED_SEGMENT_BYTES / (spec.n * spec.alpha))
  return Math.max(BLOCK_BYTES, 2 ** Math.floor(Math.log2(most)))
}

/** The row length of a segment that carries `payloadBytes`. */
export function shrunkRowBytes(code: Code, payloadBytes: number): number {
  return Math.ceil(payloadBytes / code.dataRows / ROW_UNIT) * ROW_UNIT
}

export function blocksIn(rowBytes: number): number {
  return Math.ceil(rowBytes / BLOCK_BYTES)
}

/** A fragment is its row's bytes, then a tag for each block of them. */
export function fragmentBytesFor(rowBytes: number): number {
  return rowBytes + blocksIn(rowBytes) * TAG_BYTES
}

/** The inverse of `fragmentBytesFor`, or nothing if no row gives that length. */
export function rowBytesIn(fragmentBytes: number): number | undefined {
  const rowBytes = fragmentBytes - Math.ceil(fragmentBytes / (BLOCK_BYTES + TAG_BYTES)) * TAG_BYTES
  return rowBytes > 0 && rowBytes % ROW_UNIT === 0 && fragmentBytesFor(rowBytes) === fragmentBytes
    ? rowBytes
    : undefined
}

/** Consecutive segments with the same row length. */
export interface Run {
  rowBytes: number
  segments: number
}

/** An object's segments, numbered from 0: first the data's, then the index's. */
export class Layout {
  readonly shape: Shape
  readonly code: Code
  /** Payload of a full segment. */
  readonly segmentBytes: number
  readonly dataSegments: number
  readonly indexSegments: number
  readonly segments: number
  readonly runs: readonly Run[]

  constructor(shape: Shape) {
    this.shape = shape
    this.code = makeCode(shape.code)
    this.segmentBytes = shape.rowBytes * this.code.dataRows
    this.dataSegments = Math.ceil(shape.dataBytes / this.segmentBytes)
    this.indexSegments = Math.ceil(shape.indexBytes / this.segmentBytes)
    this.segments = this.dataSegments + this.indexSegments
    if (shape.rowBytes > rowBytesFor(this.code) || this.indexSegments > MAX_INDEX_SEGMENTS)
      throw malformed("object's layout")
    this.runs = [shape.dataBytes, shape.indexBytes]
      .flatMap(bytes => [
        { rowBytes: shape.rowBytes, segments: Math.floor(bytes / this.segmentBytes) },
        { rowBytes: shrunkRowBytes(this.code, bytes % this.segmentBytes), segments: 1 }
      ])
      .filter(run => run.segments > 0 && run.rowBytes > 0)
  }

  payloadBytes(segment: number): number {
    const left =
      segment < this.dataSegments
        ? this.shape.dataBytes - segment * this.segmentBytes
        : this.shape.indexBytes - (segment - this.dataSegments) * this.segmentBytes
    return Math.min(left, this.segmentBytes)
  }

  rowBytes(segment: number): number {
    return shrunkRowBytes(this.code, this.payloadBytes(segment))
  }

  fragmentBytes(segment: number): number {
    return fragmentBytesFor(this.rowBytes(segment))
  }

  /** Σ measure(row length) over the segments before `end`. */
  sum(measure: (rowBytes: number) => number, end: number = this.segments): number {
    let total = 0
    for (const run of this.runs) {
      const segments = Math.min(run.segments, end)
      total += segments * measure(run.rowBytes)
      end -= segments
    }
    return total
  }

  /** One fragment of every segment: the unit of repair traffic. A share is α of these. */
  get streamBytes(): number {
    return this.sum(fragmentBytesFor)
  }

  get shareBytes(): number {
    return this.shape.code.alpha * this.streamBytes
  }
}
