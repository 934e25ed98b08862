// Every peer derives the same keys, parses the same statements and checks the same signatures, and here they share a
// processor. So these pure functions of the product remember their answers, by their exact inputs, for one life.

/** By file, the functions that the bundle passes through those of the same name below. */
export const REMEMBERED = {
  'protocols/format/keys.ts': ['deriveKey', 'keyPairFromSeed', 'verifySignature'],
  'protocols/format/cbor.ts': ['fromCbor'],
  'protocols/format/signed.ts': ['hashOf'],
  'protocols/integrity/tags.ts': ['Tagger']
}

/** For each function or schema. A year would fill the memory. */
const MOST_ANSWERS = 3000

let tables = new WeakMap()

export function forget() {
  tables = new WeakMap()
}

const textOf = bytes => Buffer.prototype.latin1Slice.call(bytes)

function remember(table, key, compute) {
  let answers = tables.get(table)
  if (answers === undefined) tables.set(table, (answers = new Map()))
  let answer = answers.get(key)
  if (answer !== undefined) return answer
  if (answers.size >= MOST_ANSWERS) answers.clear()
  answers.set(key, (answer = compute()))
  return answer
}

/** A caller may change what it has parsed. */
function copyOf(value) {
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value
  if (Array.isArray(value)) return value.map(copyOf)
  if (value.constructor !== Object) return structuredClone(value)
  const copy = { ...value }
  for (const key in copy) if (typeof copy[key] === 'object') copy[key] = copyOf(copy[key])
  return copy
}

export const deriveKey = derive => (secret, label, salt) =>
  remember(derive, `${label} ${secret.length} ${textOf(secret)}${salt === undefined ? '' : textOf(salt)}`, () =>
    derive(secret, label, salt)
  )

const VERDICTS = {}
const claimOf = (publicKey, message, signature) =>
  `${textOf(signature)}${publicKey}${signature.length} ${textOf(message)}`

export const verifySignature = verify => (publicKey, message, signature) =>
  remember(VERDICTS, claimOf(publicKey, message, signature), () => verify(publicKey, message, signature))

/** What a key has just signed is valid under it. */
export const keyPairFromSeed = make => seed =>
  remember(make, textOf(seed), () => {
    const pair = make(seed)
    const sign = message => {
      const signature = remember(pair, textOf(message), () => pair.sign(message))
      remember(VERDICTS, claimOf(pair.publicKey, message, signature), () => true)
      return Buffer.from(signature)
    }
    return { ...pair, sign }
  })

export const fromCbor = parse => (schema, bytes, what) =>
  bytes.length > 8192
    ? parse(schema, bytes, what)
    : copyOf(remember(schema, textOf(bytes), () => parse(schema, new Uint8Array(bytes), what)))

export const Tagger = Original =>
  function (key, rows) {
    return remember(Original, `${rows} ${textOf(key)}`, () => new Original(key, rows))
  }

/** What is parsed from equal bytes shares them. */
const hashes = new WeakMap()

export const hashOf = hash => signed =>
  hashes.get(signed.bytes) ?? hashes.set(signed.bytes, hash(signed)).get(signed.bytes)
