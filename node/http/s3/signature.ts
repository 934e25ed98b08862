// Signature Version 4, in a header or in a presigned URL.
import { createHash, createHmac, timingSafeEqual } from 'node:crypto'
import { DAY_MS, MINUTE_MS } from '../../base/units.ts'
import type { S3Key } from '../../repo/s3-keys.ts'
import { type S3Code, S3Error } from './errors.ts'
import { percentDecoded, percentEncoded, type S3Request, splitAt } from './request.ts'

const ALGORITHM = 'AWS4-HMAC-SHA256'
const SKEW_MS = 15 * MINUTE_MS
const LONGEST_LIFE_MS = 7 * DAY_MS
const CREDENTIAL = /^([^/]+)\/((\d{8})\/[^/]*\/s3\/aws4_request)$/

export interface Signer {
  key: S3Key
  /** The value of `x-amz-content-sha256` that the signature covers. */
  payload: string
  /** Checks the next signature in a chunked body's chain, over these hashes. */
  checkNext: (kind: 'PAYLOAD' | 'TRAILER', hashes: string[], signature: string) => void
}

/** What a request says of its own signature. */
interface Claim {
  credential?: string
  signedHeaders?: string
  signature?: string
  /** As in 20260630T140000Z. */
  time?: string
  payload?: string
  /** For a presigned URL. */
  lifeMs?: number
  malformed: S3Code
}

export function sha256Hex(bytes: Uint8Array | string): string {
  return createHash('sha256').update(bytes).digest('hex')
}

function hmac(key: Uint8Array | string, text: string): Buffer {
  return createHmac('sha256', key).update(text).digest()
}

function matches(expected: Buffer, given: string): boolean {
  return /^[0-9a-f]{64}$/.test(given) && timingSafeEqual(expected, Buffer.from(given, 'hex'))
}

function mismatch(): S3Error {
  return new S3Error('SignatureDoesNotMatch', 'The signature does not fit the request. Check the secret key.')
}

function onlyVersion4(): S3Error {
  return new S3Error('InvalidRequest', `The authorization mechanism is not supported. Use ${ALGORITHM}.`)
}

function claimInHeader({ headers }: S3Request, authorization: string): Claim {
  const [algorithm, rest] = splitAt(authorization, ' ')
  if (algorithm !== ALGORITHM) throw onlyVersion4()
  const fields = new Map(rest.split(',').map(field => splitAt(field.trim(), '=')))
  const payload = headers.get('x-amz-content-sha256')
  if (payload === undefined) throw new S3Error('InvalidRequest', 'The header x-amz-content-sha256 is missing.')
  return {
    credential: fields.get('Credential'),
    signedHeaders: fields.get('SignedHeaders'),
    signature: fields.get('Signature'),
    time: headers.get('x-amz-date') ?? new Date(headers.get('date') ?? '').toJSON()?.replace(/[-:]|\.\d+/g, ''),
    payload,
    malformed: 'AuthorizationHeaderMalformed'
  }
}

function claimInQuery({ query, headers }: S3Request): Claim {
  const malformed = 'AuthorizationQueryParametersError'
  const lifeMs = 1000 * Number(/^\d{1,9}$/.exec(query.get('X-Amz-Expires') ?? '')?.[0])
  if (query.get('X-Amz-Algorithm') !== ALGORITHM) throw new S3Error(malformed, `X-Amz-Algorithm must be ${ALGORITHM}.`)
  if (!(lifeMs <= LONGEST_LIFE_MS))
    throw new S3Error(malformed, 'X-Amz-Expires must be a number of seconds, a week at most.')
  return {
    credential: query.get('X-Amz-Credential'),
    signedHeaders: query.get('X-Amz-SignedHeaders'),
    signature: query.get('X-Amz-Signature'),
    time: query.get('X-Amz-Date'),
    payload: query.get('X-Amz-Content-Sha256') ?? headers.get('x-amz-content-sha256'),
    lifeMs,
    malformed
  }
}

function claimOf(request: S3Request): Claim {
  const authorization = request.headers.get('authorization')
  const isPresigned = request.query.has('X-Amz-Algorithm') || request.query.has('X-Amz-Signature')
  if (authorization !== undefined && isPresigned)
    throw new S3Error('InvalidArgument', 'A request is signed in its header or in its URL, not in both.')
  if (authorization !== undefined) return claimInHeader(request, authorization)
  if (isPresigned) return claimInQuery(request)
  if (request.query.has('AWSAccessKeyId')) throw onlyVersion4()
  throw new S3Error('AccessDenied', 'Every request must be signed. `weft s3 key add` makes a key.')
}

function checkTime(time: string, lifeMs: number | undefined, now: number): void {
  const [, ...fields] = /^(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)Z$/.exec(time) ?? []
  const at = Date.parse(`${fields.slice(0, 3).join('-')}T${fields.slice(3).join(':')}Z`)
  if (Number.isNaN(at)) throw new S3Error('AccessDenied', 'The request needs a valid Date or x-amz-date.')
  if (lifeMs === undefined && Math.abs(now - at) > SKEW_MS)
    throw new S3Error('RequestTimeTooSkewed', "The request's time is more than 15 minutes from this machine's.")
  if (at - now > SKEW_MS) throw new S3Error('AccessDenied', 'Request is not valid yet.')
  if (now > at + (lifeMs ?? Infinity)) throw new S3Error('AccessDenied', 'Request has expired.')
}

function checkCoverage({ headers }: S3Request, signed: readonly string[]): void {
  const mustBeSigned = [...headers.keys()].filter(name => name.startsWith('x-amz-') && name !== 'x-amz-content-sha256')
  const unsigned = ['host', ...mustBeSigned].find(name => !signed.includes(name))
  if (unsigned !== undefined) throw new S3Error('AccessDenied', `The header ${unsigned} is not signed.`)
}

function canonicalRequest(request: S3Request, path: string, signed: readonly string[], payload: string): Buffer {
  const order = (a: string, b: string): number => Number(a > b) - Number(a < b)
  const query = request.parameters
    .filter(([name]) => name !== 'X-Amz-Signature')
    .map(pair => pair.map(text => percentEncoded(text)))
    .sort((a, b) => order(a[0], b[0]) || order(a[1], b[1]))
    .map(pair => pair.join('='))
  const headers = signed.map(name => `${name}:${(request.headers.get(name) ?? '').replace(/[ \t]+/g, ' ')}\n`)
  return Buffer.from(
    [request.method, path, query.join('&'), headers.join(''), signed.join(';'), payload].join('\n'),
    'latin1'
  )
}

export function authenticate(
  request: S3Request,
  keyFor: (accessKey: string) => S3Key | undefined,
  now: number
): Signer {
  const {
    credential,
    signedHeaders,
    signature,
    time = '',
    payload = 'UNSIGNED-PAYLOAD',
    lifeMs,
    malformed
  } = claimOf(request)
  const [, accessKey, scope, day] = CREDENTIAL.exec(credential ?? '') ?? []
  if (accessKey === undefined || signedHeaders === undefined || signature === undefined)
    throw new S3Error(
      malformed,
      'A signature needs a credential for the service s3, its signed headers, and its value.'
    )
  const key = keyFor(accessKey)
  if (key === undefined)
    throw new S3Error('InvalidAccessKeyId', 'This peer has no such key. `weft s3 key ls` lists them.')
  checkTime(time, lifeMs, now)
  if (!time.startsWith(day)) throw new S3Error(malformed, "The credential's date is not the request's.")
  const signed = signedHeaders.split(';')
  checkCoverage(request, signed)

  const secret = scope.split('/').reduce<Uint8Array | string>(hmac, `AWS4${key.secretKey}`)
  const sign = (algorithm: string, ...lines: string[]): Buffer =>
    hmac(secret, [algorithm, time, scope, ...lines].join('\n'))
  // Most clients sign the path as S3 would encode it, and some as they send it.
  const paths = new Set([percentEncoded(percentDecoded(request.rawPath), true), request.rawPath])
  if (
    ![...paths].some(path =>
      matches(sign(ALGORITHM, sha256Hex(canonicalRequest(request, path, signed, payload))), signature)
    )
  )
    throw mismatch()

  let previous = signature
  function checkNext(kind: string, hashes: string[], next: string): void {
    if (!matches(sign(`${ALGORITHM}-${kind}`, previous, ...hashes), next)) throw mismatch()
    previous = next
  }
  return { key, payload, checkNext }
}
