import type { Code } from '../coding/code.ts'
import type { Random } from '../coding/random.ts'
import { shrunkRowBytes, type Layout } from './layout.ts'
import { applyKeystream } from './seal.ts'

/**
 * A segment's source rows, end to end: the payload, padded and encrypted, then any random rows.
 * The padding is encrypted too, or a tiny object's fragments would show their coefficients.
 * `number` counts within the data or within the index.
 */
export function toSource(
  code: Code,
  key: Uint8Array,
  part: 'data' | 'index',
  number: number,
  payload: Uint8Array,
  random: Random
): Uint8Array {
  const rowBytes = shrunkRowBytes(code, payload.length)
  const paddedBytes = rowBytes * code.dataRows
  const encrypted = applyKeystream(
    key,
    part,
    number,
    paddedBytes === payload.length ? payload : Buffer.concat([payload], paddedBytes)
  )
  return code.sourceRows === code.dataRows
    ? encrypted
    : Buffer.concat([encrypted, random(rowBytes * (code.sourceRows - code.dataRows))])
}

/** The payload of verified source rows. */
export function fromSource(layout: Layout, key: Uint8Array, segment: number, source: Uint8Array): Uint8Array {
  const encrypted = source.subarray(0, layout.payloadBytes(segment))
  return segment < layout.dataSegments
    ? applyKeystream(key, 'data', segment, encrypted)
    : applyKeystream(key, 'index', segment - layout.dataSegments, encrypted)
}
