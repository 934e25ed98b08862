import { createCipheriv, createHash, randomBytes } from 'node:crypto'

/** A source of uniform bytes. Every call returns a new buffer. */
export type Random = (length: number) => Uint8Array

export const systemRandom: Random = length => randomBytes(length)

const BUFFER_BYTES = 4096

/** The AES-256-CTR keystream under SHA-256(seed), from a zero counter: equal seeds give equal bytes. */
export function seededRandom(seed: Uint8Array | string): Random {
  const cipher = createCipheriv('aes-256-ctr', createHash('sha256').update(seed).digest(), new Uint8Array(16))
  let buffered: Uint8Array = new Uint8Array(0)
  let at = 0
  return length => {
    if (at + length > buffered.length) {
      buffered = Buffer.concat([buffered.subarray(at), cipher.update(new Uint8Array(Math.max(length, BUFFER_BYTES)))])
      at = 0
    }
    const bytes = new Uint8Array(length)
    for (let i = 0; i < length; i++) bytes[i] = buffered[at++]
    return bytes
  }
}

/** Uniform in 0 … bound−1, by rejection from big-endian 48-bit numbers. */
export function randomBelow(random: Random, bound: number): number {
  const limit = 2 ** 48 - (2 ** 48 % bound)
  for (;;) {
    const value = random(6).reduce((sum, byte) => sum * 256 + byte, 0)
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
