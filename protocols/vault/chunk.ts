import { promisify } from 'node:util'
import { brotliCompress, brotliCompressSync, brotliDecompress, brotliDecompressSync, constants } from 'node:zlib'
import type { Random } from '../coding/random.ts'
import { WeftError } from '../errors.ts'
import { malformed } from '../format/cbor.ts'
import { seal, SEAL_OVERHEAD, unseal } from '../format/seal.ts'
import { MAX_CHUNK_BYTES } from './chunker.ts'

const CODECS = { none: 0, brotli: 1 }
const NO_CONTEXT = new Uint8Array(0)
export const MAX_SEALED_BYTES = MAX_CHUNK_BYTES + 1 + SEAL_OVERHEAD
/** Larger chunks are worked on by another thread. For smaller ones, handing them over costs more. */
const OWN_THREAD_BYTES = 128 * 1024
const SAMPLE_BYTES = 2048
const SAMPLES = 8
/** Compression must save a twentieth to be worth undoing at each read. */
const WORTHWHILE = 0.95

const compressAside = promisify(brotliCompress)
const decompressAside = promisify(brotliDecompress)

function optionsFor({ length }: Uint8Array): object {
  const params = { [constants.BROTLI_PARAM_QUALITY]: 1, [constants.BROTLI_PARAM_SIZE_HINT]: length }
  return { params, chunkSize: Math.max(1024, length >> 1) }
}

/** Photos and films are most of what people store, and compressing them would be the slowest step. */
function looksCompressible(plain: Uint8Array): boolean {
  const step = Math.floor(plain.length / SAMPLES)
  const sample = Buffer.concat(
    Array.from({ length: SAMPLES }, (_, i) => plain.subarray(i * step, i * step + SAMPLE_BYTES))
  )
  return brotliCompressSync(sample, optionsFor(sample)).length < WORTHWHILE * sample.length
}

async function compressed(plain: Uint8Array): Promise<Uint8Array | undefined> {
  if (plain.length < 64) return undefined
  if (plain.length < OWN_THREAD_BYTES) return brotliCompressSync(plain, optionsFor(plain))
  return looksCompressible(plain) ? await compressAside(plain, optionsFor(plain)) : undefined
}

export async function sealChunk(key: Uint8Array, plain: Uint8Array, random: Random): Promise<Uint8Array> {
  const smaller = await compressed(plain)
  const pays = smaller !== undefined && smaller.length < WORTHWHILE * plain.length
  const body = pays ? [Uint8Array.of(CODECS.brotli), smaller] : [Uint8Array.of(CODECS.none), plain]
  return seal(key, Buffer.concat(body), NO_CONTEXT, random)
}

/** Refuses a chunk that would be longer than `maxBytes`, without making it. */
export async function openChunk(key: Uint8Array, sealed: Uint8Array, maxBytes: number): Promise<Uint8Array> {
  const opened = unseal(key, sealed, NO_CONTEXT)
  if (opened === undefined || opened.length < 2) throw malformed('chunk')
  const body = opened.subarray(1)
  if (opened[0] > CODECS.brotli)
    throw new WeftError(
      'newer-format',
      'This version is compressed in a way that only a newer Weft knows. Upgrade to read it.'
    )
  if (opened[0] === CODECS.none) {
    if (body.length > maxBytes) throw malformed('chunk')
    return body
  }
  const options = { maxOutputLength: maxBytes, chunkSize: Math.max(64, Math.min(maxBytes + 1, 16 * body.length)) }
  try {
    return maxBytes < OWN_THREAD_BYTES ? brotliDecompressSync(body, options) : await decompressAside(body, options)
  } catch (cause) {
    throw malformed('chunk', cause)
  }
}
