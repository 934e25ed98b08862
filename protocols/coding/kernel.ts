import { KERNEL_BASE64 } from './kernel-binary.ts'
import type { Matrix } from './matrix.ts'

interface KernelExports {
  memory: { buffer: ArrayBuffer; grow: (pages: number) => number }
  firstFreeByte: () => number
  multiply: (
    matrix: number,
    outputs: number,
    inputs: number,
    rows: number,
    out: number,
    stride: number,
    width: number
  ) => void
  findCut: (gear: number, bytes: number, first: number, length: number, below: number) => number
  copyLines: (from: number, fromStride: number, to: number, toStride: number, count: number) => void
  innerProducts: (
    rows: number,
    stride: number,
    count: number,
    first: number,
    width: number,
    columns: number,
    out: number
  ) => void
}

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object
  Instance: new (module: object) => { exports: KernelExports }
}

export const LINE_BYTES = 16
export const GEAR_BYTES = 256 * 8
const STRIP_BYTES = 128
const PAGE_BYTES = 65536
/** Rows pass through the kernel in tiles of about this size, to stay in the second-level cache. */
const TILE_BYTES = 512 * 1024
const INNER_TILE_BYTES = 8192
/** Rows that `innerProducts` compares with at once. */
const LANES = 32

const kernel = new WebAssembly.Instance(new WebAssembly.Module(Buffer.from(KERNEL_BASE64, 'base64'))).exports
const MATRIX_AT = kernel.firstFreeByte()

function roundUp(bytes: number, unit: number): number {
  return Math.ceil(bytes / unit) * unit
}

/** An odd number of strips, so that the rows of one column fall in different cache sets. */
function strideFor(width: number): number {
  return (Math.ceil(width / STRIP_BYTES) | 1) * STRIP_BYTES
}

/** Copies the first `columns` columns of the matrix in, and makes room for `workBytes` at `workAt`. */
function load(matrix: Matrix, columns: number, workBytes: number): { memory: Uint8Array; workAt: number } {
  const workAt = roundUp(MATRIX_AT + matrix.length * columns, STRIP_BYTES)
  const missing = workAt + workBytes - kernel.memory.buffer.byteLength
  if (missing > 0) kernel.memory.grow(Math.ceil(missing / PAGE_BYTES))
  const memory = new Uint8Array(kernel.memory.buffer)
  matrix.forEach((row, i) => {
    memory.set(row.subarray(0, columns), MATRIX_AT + i * columns)
  })
  return { memory, workAt }
}

/** Cuts `bytes` into `count` equal rows. They alias it. */
export function splitRows(bytes: Uint8Array, count: number): Uint8Array[] {
  const width = bytes.length / count
  return Array.from({ length: count }, (_, i) => bytes.subarray(i * width, (i + 1) * width))
}

/**
 * outputs = matrix × rows over GF(2^8). The rows are equally long, and no output is shorter.
 * An output may be one of the rows.
 */
export function multiplyInto(matrix: Matrix, rows: readonly Uint8Array[], outputs: readonly Uint8Array[]): void {
  const width = rows[0].length
  if (
    outputs.length !== matrix.length ||
    matrix.some(row => row.length !== rows.length) ||
    rows.some(row => row.length !== width)
  ) {
    throw new RangeError('the matrix does not fit its rows')
  }
  const tile = Math.min(width, roundUp(TILE_BYTES / (rows.length + outputs.length), STRIP_BYTES))
  const stride = strideFor(tile)
  const { memory, workAt } = load(matrix, rows.length, (rows.length + outputs.length) * stride)
  const outAt = workAt + rows.length * stride
  for (let start = 0; start < width; start += tile) {
    const length = Math.min(tile, width - start)
    for (let i = 0; i < rows.length; i++) memory.set(rows[i].subarray(start, start + length), workAt + i * stride)
    kernel.multiply(MATRIX_AT, outputs.length, rows.length, workAt, outAt, stride, length)
    for (let i = 0; i < outputs.length; i++)
      outputs[i].set(memory.subarray(outAt + i * stride, outAt + i * stride + length), start)
  }
}

/** matrix × rows over GF(2^8), as one new buffer with the result rows end to end. */
export function multiplyRows(matrix: Matrix, rows: readonly Uint8Array[]): Uint8Array {
  const result = Buffer.allocUnsafe(matrix.length * rows[0].length)
  multiplyInto(matrix, rows, splitRows(result, matrix.length))
  return result
}

/**
 * Reads each block as a column of 16-byte lines, and returns matrix × block for each, end to end.
 * A block's length is a multiple of 16; lines that it lacks count as zero.
 */
export function multiplyLines(matrix: Matrix, blocks: readonly Uint8Array[]): Uint8Array {
  const blockBytes = blocks.reduce((longest, block) => Math.max(longest, block.length), LINE_BYTES)
  const lines = blockBytes / LINE_BYTES
  if (matrix.some(row => row.length < lines)) throw new RangeError('the matrix does not fit its blocks')
  const resultBytes = matrix.length * LINE_BYTES
  const batch = Math.min(blocks.length, roundUp(TILE_BYTES / blockBytes, STRIP_BYTES / LINE_BYTES))
  const stride = strideFor(batch * LINE_BYTES)
  const { memory, workAt } = load(matrix, lines, (lines + matrix.length) * stride + Math.max(blockBytes, resultBytes))
  const outAt = workAt + lines * stride
  const scratchAt = outAt + matrix.length * stride
  const result = new Uint8Array(blocks.length * resultBytes)
  for (let first = 0; first < blocks.length; first += batch) {
    const count = Math.min(batch, blocks.length - first)
    for (let i = 0; i < count; i++) {
      const block = blocks[first + i]
      memory.set(block, scratchAt)
      memory.fill(0, scratchAt + block.length, scratchAt + blockBytes)
      kernel.copyLines(scratchAt, LINE_BYTES, workAt + i * LINE_BYTES, stride, lines)
    }
    kernel.multiply(MATRIX_AT, matrix.length, lines, workAt, outAt, stride, count * LINE_BYTES)
    for (let i = 0; i < count; i++) {
      kernel.copyLines(outAt + i * LINE_BYTES, stride, scratchAt, LINE_BYTES, matrix.length)
      result.set(memory.subarray(scratchAt, scratchAt + resultBytes), (first + i) * resultBytes)
    }
  }
  return result
}

/** ⟨r_i, r_j⟩ over GF(2^8) for every pair of equally long rows. */
export function innerProducts(rows: readonly Uint8Array[]): Matrix {
  const {
    length: count,
    0: { length: width }
  } = rows
  const tile = Math.min(width, INNER_TILE_BYTES)
  const outBytes = Math.ceil(count / LANES) * count * LANES
  const { memory, workAt: outAt } = load([], 0, outBytes + (count + LANES) * tile)
  const rowsAt = outAt + outBytes
  memory.fill(0, outAt, rowsAt)
  for (let start = 0; start < width; start += tile) {
    const length = Math.min(tile, width - start)
    rows.forEach((row, i) => {
      memory.set(row.subarray(start, start + length), rowsAt + i * tile)
    })
    for (let first = 0; first < count; first += LANES)
      kernel.innerProducts(rowsAt, tile, count, first, length, rowsAt + count * tile, outAt + first * count)
  }
  const at = (i: number, j: number): number => memory[outAt + (j - (j % LANES)) * count + i * LANES + (j % LANES)]
  return rows.map((_, i) => Uint8Array.from(rows, (_, j) => (j <= i ? at(i, j) : at(j, i))))
}

/** How many of `bytes` come before the first place where the rolling hash is below `below`. `window` precedes them. */
export function findCut(gear: Uint8Array, window: Uint8Array, bytes: Uint8Array, below: number): number {
  const length = window.length + bytes.length
  const { memory, workAt } = load([gear], GEAR_BYTES, length)
  memory.set(window, workAt)
  memory.set(bytes, workAt + window.length)
  return kernel.findCut(MATRIX_AT, workAt, window.length, length, below) - window.length
}
