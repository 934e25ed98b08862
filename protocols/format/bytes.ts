// Buffer compares for equality and converts hex natively, several times faster than `uint8arrays` does.
import { createHash } from 'node:crypto'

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
  const hash = createHash('sha256')
  for (const part of parts) hash.update(part)
  return hash.digest()
}

/** 16 bytes, in hex, that are equal for equal sets of equally long lines of ASCII. */
export function digestOfLines(lines: readonly string[]): string {
  return createHash('sha256').update(lines.toSorted().join(''), 'latin1').digest('hex').slice(0, 32)
}
