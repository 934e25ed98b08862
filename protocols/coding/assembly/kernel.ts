// Bulk arithmetic over GF(2^8) modulo x^8 + x^4 + x^3 + x^2 + 1, in AssemblyScript with 128-bit SIMD.
//
// A product Σ c_i·x_i is evaluated by Horner's rule over the bits of the coefficients: for each bit,
// high to low, double the sum and add the inputs whose coefficient has that bit. Inputs are taken in
// groups, and all XORs of a group are tabulated once per strip ("four Russians"), so each bit costs
// one load per group, whatever the coefficients are.

/** Bytes of every row handled at once: eight vectors, which stay in registers. */
const STRIP: usize = 128
/** 256 strips fill 32 KiB, which stays in the first-level cache. */
const TABLE_ENTRIES: i32 = 256
const TABLE: usize = 1024
const PROGRAM: usize = TABLE + <usize>TABLE_ENTRIES * STRIP
const MAX_OUTPUTS: i32 = 64
const MAX_GROUPS: i32 = 16

/** Memory from here on belongs to the caller. */
export function firstFreeByte(): usize {
  return PROGRAM + <usize>(MAX_OUTPUTS * 8 * MAX_GROUPS * 4)
}

function twice(x: v128): v128 {
  return v128.xor(i8x16.add(x, x), v128.and(i8x16.lt_s(x, i8x16.splat(0)), i8x16.splat(0x1d)))
}

/** Entry e of the table becomes the XOR of the rows named by the bits of e. Entry 0 is zero. */
function tabulate(table: usize, rows: usize, stride: usize, count: i32): void {
  for (let half: usize = 0; half < STRIP; half += 64) {
    const zero = i8x16.splat(0)
    const base = table + half
    v128.store(base, zero, 0)
    v128.store(base, zero, 16)
    v128.store(base, zero, 32)
    v128.store(base, zero, 48)
    let to = base + STRIP
    for (let i = 0; i < count; i++) {
      const row = rows + <usize>i * stride + half
      const x0 = v128.load(row, 0)
      const x1 = v128.load(row, 16)
      const x2 = v128.load(row, 32)
      const x3 = v128.load(row, 48)
      const end = to
      for (let from = base; from < end; from += STRIP, to += STRIP) {
        v128.store(to, v128.xor(x0, v128.load(from, 0)), 0)
        v128.store(to, v128.xor(x1, v128.load(from, 16)), 16)
        v128.store(to, v128.xor(x2, v128.load(from, 32)), 32)
        v128.store(to, v128.xor(x3, v128.load(from, 48)), 48)
      }
    }
  }
}

/** Lists, for each output, bit and group, the address of the table entry to add. */
function compile(matrix: usize, columns: i32, outputs: i32, inputs: i32, groupSize: i32): void {
  let at = PROGRAM
  for (let output = 0; output < outputs; output++) {
    const row = matrix + <usize>(output * columns)
    for (let bit = 7; bit >= 0; bit--) {
      for (let first = 0, table = 0; first < inputs; first += groupSize, table += 1 << groupSize) {
        let entry = 0
        for (let i = min(groupSize, inputs - first) - 1; i >= 0; i--) {
          entry = (entry << 1) | (((<i32>load<u8>(row + <usize>(first + i))) >> bit) & 1)
        }
        store<u32>(at, <u32>(TABLE + <usize>(table + entry) * STRIP))
        at += 4
      }
    }
  }
}

function evaluate(out: usize, stride: usize, outputs: i32, groups: i32, accumulate: bool): void {
  let at = PROGRAM
  for (let output = 0; output < outputs; output++, out += stride) {
    let a0 = i8x16.splat(0)
    let a1 = a0
    let a2 = a0
    let a3 = a0
    let a4 = a0
    let a5 = a0
    let a6 = a0
    let a7 = a0
    for (let bit = 7; ; bit--) {
      const end = at + <usize>groups * 4
      do {
        const entry = <usize>load<u32>(at)
        a0 = v128.xor(a0, v128.load(entry, 0))
        a1 = v128.xor(a1, v128.load(entry, 16))
        a2 = v128.xor(a2, v128.load(entry, 32))
        a3 = v128.xor(a3, v128.load(entry, 48))
        a4 = v128.xor(a4, v128.load(entry, 64))
        a5 = v128.xor(a5, v128.load(entry, 80))
        a6 = v128.xor(a6, v128.load(entry, 96))
        a7 = v128.xor(a7, v128.load(entry, 112))
        at += 4
      } while (at < end)
      if (bit === 0) break
      a0 = twice(a0)
      a1 = twice(a1)
      a2 = twice(a2)
      a3 = twice(a3)
      a4 = twice(a4)
      a5 = twice(a5)
      a6 = twice(a6)
      a7 = twice(a7)
    }
    if (accumulate) {
      a0 = v128.xor(a0, v128.load(out, 0))
      a1 = v128.xor(a1, v128.load(out, 16))
      a2 = v128.xor(a2, v128.load(out, 32))
      a3 = v128.xor(a3, v128.load(out, 48))
      a4 = v128.xor(a4, v128.load(out, 64))
      a5 = v128.xor(a5, v128.load(out, 80))
      a6 = v128.xor(a6, v128.load(out, 96))
      a7 = v128.xor(a7, v128.load(out, 112))
    }
    v128.store(out, a0, 0)
    v128.store(out, a1, 16)
    v128.store(out, a2, 32)
    v128.store(out, a3, 48)
    v128.store(out, a4, 64)
    v128.store(out, a5, 80)
    v128.store(out, a6, 96)
    v128.store(out, a7, 112)
  }
}

/** Larger tables cost more to fill and save lookups, so they pay off with more outputs. */
function groupSizeFor(outputs: i32): i32 {
  if (outputs >= 20) return 6
  if (outputs >= 12) return 5
  if (outputs >= 5) return 4
  return outputs >= 2 ? 3 : 2
}

/**
 * out = matrix × rows. Rows lie `stride` apart on both sides; `width` is rounded up to a strip,
 * and the caller leaves room for that. `outputs` and `inputs` are at least 1.
 */
export function multiply(
  matrix: usize,
  outputs: i32,
  inputs: i32,
  rows: usize,
  out: usize,
  stride: usize,
  width: usize
): void {
  for (let firstOutput = 0; firstOutput < outputs; firstOutput += MAX_OUTPUTS) {
    const outputCount = min(MAX_OUTPUTS, outputs - firstOutput)
    const groupSize = groupSizeFor(outputCount)
    const batch = min(MAX_GROUPS, TABLE_ENTRIES >> groupSize) * groupSize
    for (let firstInput = 0; firstInput < inputs; firstInput += batch) {
      const inputCount = min(batch, inputs - firstInput)
      const groups = (inputCount + groupSize - 1) / groupSize
      compile(matrix + <usize>(firstOutput * inputs + firstInput), inputs, outputCount, inputCount, groupSize)
      for (let column: usize = 0; column < width; column += STRIP) {
        for (let group = 0; group < groups; group++) {
          const first = group * groupSize
          const from = rows + <usize>(firstInput + first) * stride + column
          tabulate(TABLE + <usize>(group << groupSize) * STRIP, from, stride, min(groupSize, inputCount - first))
        }
        evaluate(out + <usize>firstOutput * stride + column, stride, outputCount, groups, firstInput > 0)
      }
    }
  }
}

/** Copies `count` 16-byte lines, which lie `fromStride` apart, to places `toStride` apart. */
export function copyLines(from: usize, fromStride: usize, to: usize, toStride: usize, count: i32): void {
  for (let i = 0; i < count; i++, from += fromStride, to += toStride) {
    v128.store(to, v128.load(from))
  }
}

/**
 * Adds ⟨row i, row first + j⟩ to out[32·i + j], for every row i from `first` on and up to 32 values of j.
 * For each row, columns are summed in 256 buckets by that row's byte, so only the buckets need multiplying.
 * `columns` is scratch space of 32 × width bytes.
 */
export function innerProducts(
  rows: usize,
  stride: usize,
  count: i32,
  first: i32,
  width: usize,
  columns: usize,
  out: usize
): void {
  for (let j = 0; j < min(32, count - first); j++) {
    const row = rows + <usize>(first + j) * stride
    for (let c: usize = 0; c < width; c++) store<u8>(columns + (c << 5) + <usize>j, load<u8>(row + c))
  }
  for (let i = first; i < count; i++) {
    memory.fill(TABLE, 0, 256 * 32)
    for (let at = rows + <usize>i * stride, column = columns, end = at + width; at < end; at++, column += 32) {
      const bucket = (<usize>load<u8>(at)) << 5
      v128.store(bucket, v128.xor(v128.load(bucket, TABLE), v128.load(column)), TABLE)
      v128.store(bucket, v128.xor(v128.load(bucket, TABLE + 16), v128.load(column, 16)), TABLE + 16)
    }
    for (let lane: usize = 0; lane < 32; lane += 16) {
      // Horner's rule again: the upper half of the buckets has the top bit, and then joins the lower half.
      let sum = i8x16.splat(0)
      for (let half: usize = 128 * 32; half >= 32; half >>= 1) {
        sum = twice(sum)
        for (let bucket = TABLE + lane; bucket < TABLE + half; bucket += 32) {
          const upper = v128.load(bucket + half)
          sum = v128.xor(sum, upper)
          v128.store(bucket, v128.xor(v128.load(bucket), upper))
        }
      }
      const to = out + ((<usize>i) << 5) + lane
      v128.store(to, v128.xor(v128.load(to), sum))
    }
  }
}

/**
 * Rolls a gear hash over `length` bytes, with 256 words of 64 bits at `gear`. Returns the first position from `first`
 * on before which the hash's upper half is less than `below`, or `length` if there is none.
 */
export function findCut(gear: usize, bytes: usize, first: usize, length: usize, below: u32): usize {
  const limit: u64 = (<u64>below) << 32
  let hash: u64 = 0
  let at: usize = 0
  for (; at < first; at++) hash = (hash << 1) + load<u64>(gear + ((<usize>load<u8>(bytes + at)) << 3))
  for (; at < length && hash >= limit; at++) hash = (hash << 1) + load<u64>(gear + ((<usize>load<u8>(bytes + at)) << 3))
  return at
}
