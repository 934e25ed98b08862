// Buffer compares for equality and converts hex natively, several times faster than `uint8arrays` does.
import { createHash, hash } from 'node:crypto'

/** A view of the same memory with Buffer's methods. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}

export function toHex(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('hex')
}

export function fromHex(hex: string): Uint8Array {
  return Buffer.from(hex, 'hex')
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0
}

export function sha256(...parts: readonly Uint8Array[]): Uint8Array {
  // For short inputs, making a `Hash` costs more than the hashing.
  if (parts.length === 1) return hash('sha256', parts[0], 'buffer')
  const running = createHash('sha256')
  for (const part of parts) running.update(part)
  return running.digest()
}

/** 16 bytes, in hex, that are equal for equal sets of equally long lines of ASCII. */
export function digestOfLines(lines: readonly string[]): string {
  return hash('sha256', lines.toSorted().join('')).slice(0, 32)
}
