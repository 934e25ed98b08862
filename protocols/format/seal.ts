import { createCipheriv, createDecipheriv } from 'node:crypto'
import type { Random } from '../coding/random.ts'

const NONCE_BYTES = 12
const TAG_BYTES = 16
export const SEAL_OVERHEAD = NONCE_BYTES + TAG_BYTES

/** AES-256-GCM, as nonce | ciphertext | tag. It opens only with the same `context`. */
export function seal(key: Uint8Array, plain: Uint8Array, context: Uint8Array, random: Random): Uint8Array {
  const nonce = random(NONCE_BYTES)
  const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(context)
  return Buffer.concat([nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()])
}

export function unseal(key: Uint8Array, sealed: Uint8Array, context: Uint8Array): Uint8Array | undefined {
  if (sealed.length < SEAL_OVERHEAD) return undefined
  try {
    const cipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(0, NONCE_BYTES))
    cipher.setAAD(context).setAuthTag(sealed.subarray(-TAG_BYTES))
    const plain = cipher.update(sealed.subarray(NONCE_BYTES, -TAG_BYTES))
    // It checks the tag, and in this mode has no bytes to add.
    cipher.final()
    return plain
  } catch {
    return undefined
  }
}

const SPACES = { data: 0, index: 1, pads: 2 }

/**
 * AES-256-CTR, which is its own inverse. The counter block is space (4 bytes) | segment (4) | line (8),
 * so no two places in an object share keystream.
 */
export function applyKeystream(
  key: Uint8Array,
  space: keyof typeof SPACES,
  segment: number,
  bytes: Uint8Array,
  firstLine: number = 0
): Uint8Array {
  const counter = Buffer.alloc(16)
  counter.writeUInt32BE(SPACES[space], 0)
  counter.writeUInt32BE(segment, 4)
  counter.writeUInt32BE(firstLine, 12)
  return createCipheriv('aes-256-ctr', key, counter).update(bytes)
}
