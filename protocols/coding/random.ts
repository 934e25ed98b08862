import { createCipheriv, hash, randomBytes } from 'node:crypto'

/** A source of uniform bytes. Every call returns a new buffer. */
export type Random = (length: number) => Uint8Array

export const systemRandom: Random = length => randomBytes(length)

const BUFFER_BYTES = 4096

/** The AES-256-CTR keystream under SHA-256(seed), from a zero counter: equal seeds give equal bytes. */
export function seededRandom(seed: Uint8Array | string): Random {
  const cipher = createCipheriv('aes-256-ctr', hash('sha256', seed, 'buffer'), new Uint8Array(16))
  let buffered: Uint8Array = new Uint8Array(0)
  let at = 0
  return length => {
    if (at + length > buffered.length) {
      // Most streams are asked for a few bytes only, so the buffer starts small.
      const more = cipher.update(new Uint8Array(Math.max(length, Math.min(BUFFER_BYTES, 2 * buffered.length))))
      // Not a Buffer, whose slices are no copies.
      buffered = new Uint8Array(Buffer.concat([buffered.subarray(at), more]))
      at = 0
    }
    return buffered.slice(at, (at += length))
  }
}

/** Uniform in 0 … bound−1, by rejection from big-endian 48-bit numbers. */
export function randomBelow(random: Random, bound: number): number {
  const limit = 2 ** 48 - (2 ** 48 % bound)
  for (;;) {
    let value = 0
    for (const byte of random(6)) value = value * 256 + byte
    if (value < limit) return value % bound
  }
}

export function shuffled<T>(random: Random, items: readonly T[]): T[] {
  const result = [...items]
  for (let i = result.length - 1; i > 0; i--) {
    const j = randomBelow(random, i + 1)
    ;[result[i], result[j]] = [result[j], result[i]]
  }
  return result
}
