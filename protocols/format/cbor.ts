import { decodeOptions, encodeOptions } from '@ipld/dag-cbor'
import { decode, encode, Tokenizer, Type, type Token } from 'cborg'
import { z } from 'zod'
import { WeftError } from '../errors.ts'
import { fromHex, toHex } from './bytes.ts'

const MAX_ITEMS = 500_000
const ENCODING = { ...encodeOptions, ignoreUndefinedProperties: true }

/** Bounds the number of items: one byte of CBOR can cost a hundred in memory. */
class BoundedTokenizer extends Tokenizer {
  #itemsLeft: number

  constructor(bytes: Uint8Array) {
    super(bytes, decodeOptions)
    this.#itemsLeft = Math.min(bytes.length, MAX_ITEMS)
  }

  override next(): Token {
    const token = super.next()
    if (token.type === Type.array || token.type === Type.map) this.#itemsLeft -= Number(token.value)
    if (this.#itemsLeft < 0) throw new RangeError('too many items')
    return token
  }
}

/** Canonical DAG-CBOR of a value that fits `schema`. */
export function toCbor<T>(schema: z.ZodType<T>, value: T): Uint8Array {
  return encode(z.encode(schema, value), ENCODING)
}

/** Parses untrusted bytes. Fields that the schema does not name are ignored, so later versions can add some. */
export function fromCbor<T>(schema: z.ZodType<T>, bytes: Uint8Array, what: string): T {
  let raw: unknown
  try {
    // A plain view: slices of a Buffer would alias it, and keep all of it alive.
    const plain = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length)
    raw = decode(plain, { ...decodeOptions, tokenizer: new BoundedTokenizer(plain) })
  } catch (cause) {
    throw malformed(what, cause)
  }
  const parsed = schema.safeParse(raw)
  if (parsed.success) return parsed.data
  const version = (raw as { v?: unknown } | null)?.v
  if (typeof version === 'number' && version > 1) {
    throw new WeftError('newer-format', `This ${what} was made by a newer Weft. Upgrade to use it.`)
  }
  throw malformed(what, parsed.error)
}

export function malformed(what: string, cause?: unknown): WeftError {
  return new WeftError('bad-format', `The ${what} is malformed.`, { cause })
}

export function bytesUpTo(maxLength: number): z.ZodType<Uint8Array> {
  return z.custom<Uint8Array>(value => value instanceof Uint8Array && value.length <= maxLength)
}

export function bytesOf(length: number): z.ZodType<Uint8Array> {
  return z.custom<Uint8Array>(value => value instanceof Uint8Array && value.length === length)
}

/** Bytes when stored, hex in memory, where they serve as keys of maps. */
export function hexOf(length: number): z.ZodType<string> {
  return z.codec(bytesOf(length), z.string(), { decode: toHex, encode: fromHex })
}

export const version1 = z.literal(1)
export const count = z.int().min(0)
/** An Ed25519 public key or a SHA-256 hash. */
export const hex32 = hexOf(32)
export const peerIdText = z.string().regex(/^12D3KooW[1-9A-HJ-NP-Za-km-z]{44}$/)

/** For a field that format 1 leaves free: a value that does not fit counts as none, so a stored statement stays valid. */
export function lenient<T>(schema: z.ZodType<T>): z.ZodType<T | undefined> {
  const codec = z.codec(z.unknown(), z.custom<T | undefined>(), {
    decode: value => schema.safeParse(value).data,
    encode: value => value
  })
  return codec.optional()
}
