import { createHash } from 'node:crypto'
import { base58btc } from 'multiformats/bases/base58'
import { expect } from 'vitest'
import { randomBelow, seededRandom } from '../../../protocols/coding/random.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { keyPairFromSeed, memberKeys } from '../../../protocols/format/keys.ts'

const seedOf = name => createHash('sha256').update(name).digest()

export const keysOf = name => memberKeys(seedOf(name))

/** A peer's key, and the libp2p peer ID that embeds it. */
export function peerOf(name) {
  const key = keyPairFromSeed(seedOf(name))
  return { key, id: base58btc.baseEncode(Buffer.from(`002408011220${key.publicKey}`, 'hex')) }
}

/** Matches a `WeftError` by its code and part of its message. */
export function refusal(code, message: string | RegExp = '') {
  return expect.objectContaining({
    name: 'WeftError',
    code,
    message: typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message)
  })
}

/** Copies of `bytes` with a bit flipped, a byte lost or added, or the end cut off. The same on every run. */
export function mutations(bytes, count) {
  const random = seededRandom('mutations')
  return Array.from({ length: count }, (_, i) => {
    const at = randomBelow(random, bytes.length)
    const [before, byte, after] = [bytes.subarray(0, at), bytes[at], bytes.subarray(at + 1)]
    return Buffer.concat(
      [
        [before, Buffer.of(byte ^ (1 << randomBelow(random, 8))), after],
        [before, after],
        [before, random(1), Buffer.of(byte), after],
        [before]
      ][i % 4]
    )
  })
}

/** What `parse` returns, or nothing if it refuses. Any error but a `WeftError` is a crash, and fails the test. */
export function unlessRefused(parse) {
  try {
    return parse()
  } catch (error) {
    if (error instanceof WeftError) return undefined
    throw error
  }
}
