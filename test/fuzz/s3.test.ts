import fc from 'fast-check'
import { expect, it } from 'vitest'
import { concat } from '../../node/base/byte-reader.ts'
import { checksumOf, joinedCrc } from '../../node/http/s3/checksums.ts'
import { S3Error } from '../../node/http/s3/errors.ts'
import { Payload } from '../../node/http/s3/payload.ts'
import { parseRequest, percentDecoded, percentEncoded } from '../../node/http/s3/request.ts'
import { authenticate } from '../../node/http/s3/signature.ts'
import { parseXml, textOf, xmlDocument } from '../../node/http/s3/xml.ts'
import { chunkedRequest } from '../node/http/s3/chunked.ts'
import { encoded, hash, S3Client } from '../support/s3.ts'
import { damage, randomFor, runsOf, scaled } from './mutate.ts'

const random = randomFor('s3')
const KEY = { accessKey: 'WEFTKEY', secretKey: 'secret', access: 'full', endpoint: 'http://127.0.0.1:1' }
const s3 = new S3Client(KEY)
const text = fc.string({ unit: 'grapheme' })

function received({ method, path, query, headers }) {
  const url = `${path}?${Object.entries(query)
    .map(pair => pair.map(encoded).join('='))
    .join('&')}`
  return { method, url, headers: {}, rawHeaders: Object.entries(headers).flat() }
}

function verified(message) {
  const request = parseRequest(message, [])
  return { request, signer: authenticate(request, name => (name === KEY.accessKey ? KEY : undefined), Date.now()) }
}

/** Nothing if it is refused as it should be. */
async function unlessRefused(work) {
  try {
    return await work()
  } catch (error) {
    if (!(error instanceof S3Error)) throw error
  }
}

it("accepts whatever Amazon's signer signs, and reads the same key and parameters", async () => {
  const query = fc.dictionary(fc.stringMatching(/^[a-z-]{1,4}$/), text, { noNullPrototype: true })
  await fc.assert(
    fc.asyncProperty(
      text,
      query,
      fc.stringMatching(/^\w[ -~]*\w$/),
      fc.constantFrom(undefined, 60),
      async (key, query, note, expiresIn) => {
        const { request } = verified(
          received(await s3.sign('GET', `box/${key}`, { query, headers: { 'x-amz-meta-a': note }, expiresIn }))
        )
        expect(request.key).toBe(key)
        expect(Object.fromEntries(request.query)).toMatchObject(query)
        expect(percentDecoded(percentEncoded(key))).toBe(key)
      }
    ),
    runsOf(200)
  )
})

it.each([undefined, 60])('refuses a damaged request, or reads it as it was signed (expires: %s)', async expiresIn => {
  const message = received(
    await s3.sign('PUT', 'box/a b', { query: { uploadId: '1' }, headers: { 'content-type': 'a/b' }, expiresIn })
  )
  const meaning = ({ request: { bucket, key, query, headers } }) => [
    bucket,
    key,
    query.get('uploadId'),
    headers.get('content-type')
  ]
  const damaged = each => Buffer.from(damage(random, Buffer.from(each))).toString('latin1')
  let refused = 0
  for (let i = 0; i < scaled(600); i++) {
    const at = i % (message.rawHeaders.length + 3)
    const url = at < message.rawHeaders.length ? message.url : damaged(message.url)
    const read = await unlessRefused(() =>
      verified({ ...message, url, rawHeaders: message.rawHeaders.map((each, j) => (j === at ? damaged(each) : each)) })
    )
    if (read === undefined) refused++
    else expect(meaning(read)).toEqual(['box', 'a b', '1', 'a/b'])
  }
  expect(refused).toBeGreaterThan(400)
})

it.each([true, false])(
  'refuses a damaged chunked body, or gives its bytes, however it is cut up (signed: %s)',
  async isSigned => {
    const trailer = { 'x-amz-checksum-sha1': hash('sha1', 'onetwo', 'base64') }
    const signed = await chunkedRequest(s3, 'box/a', ['one', 'two'], { isSigned, trailer })
    async function* cut(bytes, size) {
      for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size)
    }
    async function read(bytes, size) {
      const { request, signer } = verified(received(signed))
      return String(await concat(new Payload(request, signer, cut(bytes, size)).read()))
    }
    for (const size of [1, 2, 7, 1000]) expect(await read(Buffer.from(signed.body), size)).toBe('onetwo')
    const outcomes = new Set()
    for (let i = 0; i < scaled(500); i++)
      outcomes.add(await unlessRefused(() => read(damage(random, Buffer.from(signed.body)), 1 + (i % 40))))
    expect([...outcomes].filter(each => each !== 'onetwo')).toEqual([undefined])
  }
)

it('keeps any text as text in XML, and refuses or reads a damaged document', async () => {
  fc.assert(
    fc.property(fc.oneof(text, fc.stringMatching(/^[<>&"'\r\n \]a]*$/)), Key => {
      expect(textOf(parseXml(Buffer.from(xmlDocument('Delete', { Key })), 'Delete'), 'Key')).toBe(Key)
    }),
    runsOf(300)
  )
  const sample = Buffer.from(
    '<?xml version="1.0"?><Delete xmlns="a"><Object><Key>a&amp;<![CDATA[b]]></Key></Object></Delete>'
  )
  const roots = new Set()
  for (let i = 0; i < scaled(1000); i++)
    roots.add(await unlessRefused(() => parseXml(Buffer.from(damage(random, sample)), 'Delete').name))
  expect(roots).toEqual(new Set(['Delete', undefined]))
})

it.each(['CRC32', 'CRC32C', 'CRC64NVME'])('joins the %s of parts into that of the whole', async name => {
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.uint8Array({ maxLength: 5000, size: 'max' }), { minLength: 1, maxLength: 4 }),
      async parts => {
        const sums = await Promise.all(
          parts.map(async part => ({ ...(await checksumOf(name, [part])), size: part.length }))
        )
        expect(joinedCrc(name, sums)).toEqual(await checksumOf(name, parts))
      }
    ),
    runsOf(30)
  )
})
