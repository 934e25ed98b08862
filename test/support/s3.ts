import { createHash, createHmac } from 'node:crypto'
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { SignatureV4 } from '@smithy/signature-v4'
import { expect } from 'vitest'
import { HOLDS_NOTHING, startCast } from './cast.ts'

/** MinIO hangs up after a refusal, without saying so. */
const agent = new Agent({ keepAlive: process.env.WEFT_MODEL_S3 === undefined })

export const hash = (name, bytes, encoding = 'hex') => createHash(name).update(bytes).digest(encoding)
export const md5 = bytes => hash('md5', bytes)
export const encoded = text =>
  encodeURIComponent(text).replace(/[!'()*]/g, each => `%${each.charCodeAt(0).toString(16).toUpperCase()}`)
export const escapedXml = text => text.replace(/[&<>\r]/g, each => `&#${each.charCodeAt(0)};`)

function unescaped(text) {
  const named = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" }
  return text.replace(/&(#?)(\w+);/g, (_, isCode, name) =>
    isCode ? String.fromCodePoint(Number(`0${name}`)) : named[name]
  )
}

/** The text of every element of that name. */
export function tags(xml, name) {
  return [...xml.matchAll(new RegExp(`<${name}>([^<]*)</${name}>`, 'g'))].map(match => unescaped(match[1]))
}

class Sha256 {
  #hash
  constructor(secret?) {
    this.#hash = secret === undefined ? createHash('sha256') : createHmac('sha256', secret)
  }
  update = data => void this.#hash.update(data)
  digest = async () => this.#hash.digest()
}

export async function answerTo(outgoing) {
  const [response] = await once(outgoing, 'response')
  outgoing.on('error', () => {})
  const bytes = await buffer(response)
  const text = bytes.toString()
  const code = /^(<\?xml.*>\s*)?<Error>/.test(text) ? tags(text, 'Code')[0] : undefined
  return { status: response.statusCode, headers: response.headers, bytes, text, code }
}

/** A bare client, whose requests are signed by Amazon's own code. A path is `BUCKET/KEY`, not yet encoded. */
export class S3Client {
  url
  signer

  constructor({ endpoint, accessKey, secretKey }) {
    this.url = new URL(endpoint)
    expect(this.url.hostname).toBe('127.0.0.1')
    const credentials = { accessKeyId: accessKey, secretAccessKey: secretKey }
    this.signer = new SignatureV4({
      credentials,
      region: 'us-east-1',
      service: 's3',
      sha256: Sha256,
      uriEscapePath: false
    })
  }

  /** With `expiresIn`, it is presigned. */
  async sign(method, path, { query = {}, headers = {}, body = '', ...options } = {}) {
    const unsigned = {
      method,
      path: `/${path.split('/').map(encoded).join('/')}`,
      query,
      body,
      headers: { host: this.url.host, ...headers }
    }
    const name = new Set(['x-amz-content-sha256'])
    if (options.expiresIn === undefined) return await this.signer.sign(unsigned, options)
    unsigned.headers['x-amz-content-sha256'] = 'UNSIGNED-PAYLOAD'
    const signed = await this.signer.presign(unsigned, {
      ...options,
      unsignableHeaders: name,
      unhoistableHeaders: name
    })
    delete signed.headers['x-amz-content-sha256']
    return signed
  }

  open({ method, path, query, headers }) {
    const search = Object.entries(query).map(pair => pair.map(each => encoded(String(each))).join('='))
    const target = search.length === 0 ? path : `${path}?${search.join('&')}`
    return request({ host: '127.0.0.1', port: this.url.port, method, path: target, headers, agent })
  }

  async deliver(signed) {
    return await answerTo(this.open(signed).end(Buffer.from(signed.body)))
  }

  async send(method, path, options = {}) {
    return await this.deliver(await this.sign(method, path, options))
  }

  /** The same, for a request that must succeed. */
  async must(method, path, options = {}) {
    const answer = await this.send(method, path, options)
    expect([answer.status < 300, answer.code], `${method} ${path}: ${answer.text.slice(0, 400)}`).toEqual([
      true,
      undefined
    ])
    return answer
  }

  put(path, body, headers = {}) {
    return this.must('PUT', path, { body, headers })
  }

  async keys(bucket) {
    const keys = []
    for (let query: object | undefined = {}; query !== undefined;) {
      const { text } = await this.must('GET', bucket, { query: { ...query, 'list-type': '2', 'encoding-type': 'url' } })
      keys.push(...tags(text, 'Key').map(decodeURIComponent))
      const [token] = tags(text, 'NextContinuationToken')
      query = token && { 'continuation-token': token }
    }
    return keys
  }

  /** Each key with its content, as text. */
  async contents(bucket) {
    const contents = {}
    for (const key of await this.keys(bucket)) contents[key] = (await this.must('GET', `${bucket}/${key}`)).text
    return contents
  }

  async begin(path, headers = {}) {
    return tags((await this.must('POST', path, { query: { uploads: '' }, headers })).text, 'UploadId')[0]
  }

  part(path, uploadId, partNumber, options) {
    return this.send('PUT', path, { query: { uploadId, partNumber: String(partNumber) }, ...options })
  }

  /** `parts` are pairs of a number and an ETag. */
  complete(path, uploadId, parts, headers = {}) {
    const listed = parts.map(([number, etag]) => `<Part><PartNumber>${number}</PartNumber><ETag>${etag}</ETag></Part>`)
    const body = `<CompleteMultipartUpload>${listed.join('')}</CompleteMultipartUpload>`
    return this.send('POST', path, { query: { uploadId }, body, headers })
  }
}

export async function clientOf(peer, terms = {}) {
  await peer.parts.s3.serve(true)
  return new S3Client(await peer.addS3Key(terms))
}

export const SERVES_S3 = { ...HOLDS_NOTHING, api: true }

/** An owner who holds nothing and has the bucket `box`. With `isMaintained` false, nothing is folded unless a test asks. */
export async function bucketAmong(holders = 'A B C', { isMaintained = false, ...options } = {}) {
  const cast = await startCast()
  await cast.join(holders, { now: options.now })
  await cast.join('owner', { ...SERVES_S3, ...options })
  const owner = cast.peer('owner')
  if (!isMaintained) await owner.parts.chores.buckets.stop()
  const s3 = await clientOf(owner)
  await s3.must('PUT', 'box')
  return { cast, owner, s3 }
}

export async function inParts(s3, path, parts, headers = {}) {
  const id = await s3.begin(path, headers)
  const etags = []
  for (const [i, options] of parts.entries()) {
    const { text, headers } = await s3.part(path, id, i + 1, options)
    etags.push([i + 1, headers.etag ?? tags(text, 'ETag')[0]])
  }
  return { id, etags, complete: (more = {}) => s3.complete(path, id, etags, more) }
}
