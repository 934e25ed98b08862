/** A finite field of at most 256 elements, named by the integers 0 … order−1. */
export interface Field {
  readonly order: number
  add: (a: number, b: number) => number
  neg: (a: number) => number
  mul: (a: number, b: number) => number
  /** `a` is not zero. */
  inv: (a: number) => number
  /** target += factor · source, in place. */
  addScaled: (target: Uint8Array, source: Uint8Array, factor: number) => void
}

function inverses(order: number, mul: Field['mul']): Uint8Array {
  const table = new Uint8Array(order)
  for (let a = 1; a < order; a++) {
    while (mul(a, table[a]) !== 1) table[a]++
  }
  return table
}

function binaryField(): Field {
  const products = new Uint8Array(256 * 256)
  for (let a = 0; a < 256; a++) {
    for (let b = 1; b < 256; b++) {
      const half = products[(a << 8) | (b >> 1)]
      products[(a << 8) | b] = (half << 1) ^ (half & 0x80 ? 0x11d : 0) ^ (b & 1 ? a : 0)
    }
  }
  const mul = (a: number, b: number): number => products[(a << 8) | b]
  const inverse = inverses(256, mul)
  return {
    order: 256,
    add: (a, b) => a ^ b,
    neg: a => a,
    mul,
    inv: a => inverse[a],
    addScaled(target, source, factor) {
      const base = factor << 8
      for (let i = 0; i < source.length; i++) target[i] ^= products[base | source[i]]
    }
  }
}

/** GF(2^8) modulo x^8 + x^4 + x^3 + x^2 + 1: the field of everything that Weft stores. */
export const GF256: Field = binaryField()

/** GF(p), for the papers' examples and experiments. */
export function primeField(p: number): Field {
  const composite = Array.from({ length: Math.max(0, p - 2) }, (_, i) => i + 2).some(divisor => p % divisor === 0)
  if (!Number.isInteger(p) || p < 2 || p > 256 || composite) throw new RangeError(`${p} is not a prime below 256`)
  const mul = (a: number, b: number): number => (a * b) % p
  const inverse = inverses(p, mul)
  return {
    order: p,
    add: (a, b) => (a + b) % p,
    neg: a => (p - a) % p,
    mul,
    inv: a => inverse[a],
    addScaled(target, source, factor) {
      for (let i = 0; i < source.length; i++) target[i] = (target[i] + factor * source[i]) % p
    }
  }
}
