import { concat } from 'uint8arrays/concat'
import { z } from 'zod'
import { bytesUpTo, fromCbor, toCbor } from './cbor.ts'
import { sha256, toHex } from './bytes.ts'
import { verifySignature, type KeyPair } from './keys.ts'

const SIGNATURE_BYTES = 64

export interface Signed<T> {
  readonly value: T
  /** Signature, then the CBOR that it covers. Passed on untouched, with any fields that this version ignores. */
  readonly bytes: Uint8Array
}

export interface SignedFormat<T> {
  /** Parses, and does not check the signature: who must have signed depends on where the statement is used. */
  readonly schema: z.ZodType<Signed<T>>
  sign: (value: T, key: KeyPair) => Signed<T>
  isSignedBy: (signed: Signed<T>, publicKey: string) => boolean
}

/** A kind of signed statement. The label is signed too, so that one kind never passes for another. */
export function signedFormat<T>(label: string, body: z.ZodType<T>, maxBytes: number): SignedFormat<T> {
  const message = (cbor: Uint8Array): Uint8Array => concat([Buffer.from(`weft/1/${label}\0`), cbor])
  return {
    schema: z.codec(
      bytesUpTo(maxBytes),
      z.custom<Signed<T>>(value => value !== undefined),
      {
        decode: bytes => ({ value: fromCbor(body, bytes.subarray(SIGNATURE_BYTES), label), bytes }),
        encode: signed => signed.bytes
      }
    ),
    sign(value, key) {
      const cbor = toCbor(body, value)
      return { value, bytes: Buffer.concat([key.sign(message(cbor)), cbor]) }
    },
    isSignedBy: ({ bytes }, publicKey) =>
      verifySignature(publicKey, message(bytes.subarray(SIGNATURE_BYTES)), bytes.subarray(0, SIGNATURE_BYTES))
  }
}

/** SHA-256 of what was signed, in hex. */
export function hashOf(signed: Signed<unknown>): string {
  return toHex(sha256(signed.bytes.subarray(SIGNATURE_BYTES)))
}
