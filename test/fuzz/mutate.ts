// WEFT_FUZZ_SEED picks other cases, and WEFT_FUZZ_RUNS multiplies their number.
import { decode, encode } from 'cborg'
import { randomBelow, seededRandom } from '../../protocols/coding/random.ts'
import { WeftError } from '../../protocols/errors.ts'
import { verifySignature } from '../../protocols/format/keys.ts'

const SEED = process.env.WEFT_FUZZ_SEED ?? 'weft'
const RUNS = Number(process.env.WEFT_FUZZ_RUNS ?? 1)

export const randomFor = name => seededRandom(`${SEED} ${name}`)
export const pick = (random, items) => items[randomBelow(random, items.length)]
export const scaled = count => Math.ceil(count * RUNS)
/** For `fc.assert`. */
export const runsOf = count => ({ numRuns: scaled(count), seed: Buffer.from(randomFor('fast-check')(4)).readInt32BE() })

const NUMBERS = [
  0,
  1,
  2,
  3,
  -1,
  23,
  31,
  32,
  33,
  255,
  256,
  257,
  16_384,
  65_536,
  2 ** 28,
  2 ** 31,
  2 ** 32,
  2 ** 42,
  2 ** 42 + 1,
  2 ** 53 - 1,
  1 - 2 ** 53,
  2n ** 64n - 1n,
  0.5,
  1e300
]
const OTHERS = [
  null,
  true,
  false,
  '',
  'rskr',
  'msr',
  'mbr',
  '__proto__',
  '\0',
  'x'.repeat(5000),
  new Uint8Array(0),
  new Uint8Array(32),
  new Uint8Array(70_000),
  [],
  [[]],
  [null],
  {},
  { v: 2 },
  { toString: 1 }
]
/** CBOR heads that promise gigabytes, never end, or nest without end. */
const TRAPS = [
  '5affffffff',
  '5bffffffffffffffff',
  '7affffffff',
  '9affffffff',
  '9b001fffffffffffff',
  'baffffffff',
  '9f',
  'bf',
  '5f',
  'd82a',
  'f97e00',
  'ffffffff',
  '81'.repeat(20_000)
].map(hex => Buffer.from(hex, 'hex'))
const LABELS = [
  'header',
  'record',
  'grant',
  'pairing',
  'tombstone',
  'order',
  'report',
  'card',
  'decree',
  'keepers',
  'admission',
  'membership',
  'certificate',
  'succession'
]

/** Changes, cuts, repeats or adds some bytes. */
export function damage(random, bytes) {
  const at = randomBelow(random, bytes.length + 1)
  const [before, after] = [bytes.subarray(0, at), bytes.subarray(at)]
  const some = 1 + randomBelow(random, 8)
  return Buffer.concat(
    pick(random, [
      () => [before],
      () => [before, Buffer.of(after[0] ^ (1 << (some - 1))), after.subarray(1)],
      () => [before, random(some), after.subarray(some)],
      () => [before, random(some), after],
      () => [before, after.subarray(some)],
      () => [before, after, after],
      () => [before, pick(random, TRAPS), after.subarray(1)]
    ])()
  )
}

const statement = (label, body) => Buffer.concat([Buffer.from(`weft/1/${label}\0`), body])

/** Signs any bytes at all, as no format would. */
export const signAs = (label, key, body) => Buffer.concat([key.sign(statement(label, body)), body])

function mapIn(bytes) {
  try {
    const value = decode(bytes)
    return value?.constructor === Object ? value : undefined
  } catch {
    return undefined
  }
}

function absurd(random, value) {
  if (randomBelow(random, 3) === 0) return pick(random, [...OTHERS, ...NUMBERS])
  if (typeof value === 'number') return pick(random, [...NUMBERS, value + 1, value - 1])
  if (typeof value === 'boolean') return !value
  if (value instanceof Uint8Array) return pick(random, [random(value.length), damage(random, value)])
  if (Array.isArray(value))
    return pick(random, [
      value.slice(1),
      value.toReversed(),
      [...value, ...value],
      new Array(pick(random, [33, 257, 1025])).fill(value[0] ?? 0)
    ])
  return pick(random, OTHERS)
}

/**
 * Makes a function that replaces one field of some CBOR, at any depth, also within the statements that it holds. Those
 * that one of `keys` signed are signed again. Fields named in `spared` are left alone.
 */
export function forger(keys = [], spared = []) {
  const signers = new Map()
  function signerOf(bytes) {
    const name = Buffer.from(bytes.subarray(0, 64)).toString('hex')
    const signed = ({ label, key }) =>
      verifySignature(key.publicKey, statement(label, bytes.subarray(64)), bytes.subarray(0, 64))
    if (!signers.has(name)) signers.set(name, LABELS.flatMap(label => keys.map(key => ({ label, key }))).find(signed))
    return signers.get(name)
  }

  /** One function for each field within `value`, which gives `value` with that field changed. */
  function editsOf(random, value) {
    if (value instanceof Uint8Array) {
      const body = mapIn(value.subarray(64))
      const signer = body && signerOf(value)
      if (signer !== undefined)
        return editsOf(random, body).map(edit => () => signAs(signer.label, signer.key, encode(edit())))
      return editsOf(random, mapIn(value)).map(edit => () => encode(edit()))
    }
    if (typeof value !== 'object' || value === null) return []
    return Object.entries(value)
      .filter(([name]) => !spared.includes(name))
      .flatMap(([name, field]) => {
        const put = changed =>
          Array.isArray(value) ? value.with(Number(name), changed) : { ...value, [name]: changed }
        const without = () =>
          Array.isArray(value)
            ? value.toSpliced(Number(name), 1)
            : Object.fromEntries(Object.entries(value).filter(([each]) => each !== name))
        return [
          () => (randomBelow(random, 10) === 0 ? without() : put(absurd(random, field))),
          ...editsOf(random, field).map(edit => () => put(edit()))
        ]
      })
  }

  return (random, bytes) => {
    const value = decode(bytes)
    return encode(pick(random, [() => absurd(random, value), ...editsOf(random, value)])())
  }
}

/** Variants of some CBOR: one in three damaged, and the rest forged. */
export function* mutants(name, bytes, count, forge = forger()) {
  const random = randomFor(name)
  for (let i = 0; i < scaled(count); i++) yield i % 3 === 0 ? damage(random, bytes) : forge(random, bytes)
}

/** How many inputs `parse` takes and refuses. It refuses by a `WeftError`, `undefined` or `false`; any other error is a crash. */
export async function verdicts(inputs, parse) {
  const counts = { taken: 0, refused: 0 }
  for (const input of inputs) {
    try {
      counts[((await parse(input)) ?? false) === false ? 'refused' : 'taken']++
    } catch (cause) {
      if (!(cause instanceof WeftError) || cause.code === 'internal')
        throw new Error(`seed ${SEED}, case ${counts.taken + counts.refused}: ${cause.message}`, { cause })
      counts.refused++
    }
  }
  return counts
}
