// S3 as its API reference describes it, for one bucket. Each step sends one random request, and says what must come of it.
import { crc32 } from 'node:zlib'
import { randomBelow } from '../../../../protocols/coding/random.ts'
import { randomFor } from '../../../fuzz/mutate.ts'
import { MiB, sampleBytes } from '../../../support/data.ts'
import { encoded, escapedXml, hash, md5, tags } from '../../../support/s3.ts'

const PLAIN = ['a', 'b', 'ab', '/', 'a/', '-']
const ODD = [...PLAIN, '.', '..', ' ', '+', '%2F', '&<', '?#', '\\', 'é', 'e\u0301', '😀', '\uff5e', '\n', '"']
const LARGE = sampleBytes(5 * MiB, 'part')
const byBytes = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b))
const fromUrl = text => decodeURIComponent(text.replaceAll('+', ' '))
const outcome = ({ status, code }) => code ?? status

export class Model {
  objects = new Map()
  uploads = new Map()
  #s3
  #bucket
  #random
  #pieces
  #keys

  /** With `hasOddKeys` false, keys are such as a server on a file system can store too. */
  constructor(s3, bucket, seed, hasOddKeys = true) {
    this.#s3 = s3
    this.#bucket = bucket
    this.#random = randomFor(`s3 ${seed}`)
    this.#pieces = hasOddKeys ? ODD : PLAIN
    const key = () =>
      hasOddKeys ? this.#text(1, 4) : `${this.#pick(['', 'a/', 'a/b/', 'ab/'])}${this.#pick(['x', 'y-', 'é z'])}`
    this.#keys = Array.from({ length: 24 }, key)
  }

  #below = bound => randomBelow(this.#random, bound)
  #pick = list => list[this.#below(list.length)]
  #text = (least, most) =>
    Array.from({ length: least + this.#below(most - least + 1) }, () => this.#pick(this.#pieces)).join('')
  #path = key => `${this.#bucket}/${key}`
  #body = () => Buffer.from(this.#random(this.#pick([0, 1, 1, 50, 50, 3000, 300_000])))
  #tagFor = key => this.#pick([this.objects.get(key)?.etag ?? '"0"', `"${'0'.repeat(32)}"`])

  /** Returns the request, what was answered, and what the reference asks for. */
  async step() {
    const name = this.#pick(
      'put put put get get head copy remove removeMany list list begin part part part complete abort parts'.split(' ')
    )
    const [asked, got, wanted] = await this[name](this.#pick(this.#keys))
    return { request: `${name} ${JSON.stringify(asked)}`, got, wanted }
  }

  #refusal(key, headers) {
    const there = this.objects.get(key)
    if (headers['if-none-match'] !== undefined && there !== undefined) return 'PreconditionFailed'
    if (headers['if-match'] === undefined) return undefined
    return there === undefined
      ? 'NoSuchKey'
      : [there.etag !== headers['if-match'] && 'PreconditionFailed'].find(Boolean)
  }

  async put(key) {
    const body = this.#body()
    const sum = Buffer.alloc(4)
    sum.writeUInt32BE(crc32(body))
    const [extra, flaw] = this.#pick([
      [{}],
      [{}],
      [{ 'content-md5': hash('md5', body, 'base64') }],
      [{ 'x-amz-checksum-crc32': sum.toString('base64') }],
      [{ 'content-md5': hash('md5', 'other', 'base64') }, 'BadDigest'],
      [{ 'content-md5': 'short' }, 'InvalidDigest'],
      [{ 'x-amz-checksum-sha256': hash('sha256', 'other', 'base64') }, 'BadDigest'],
      [{ 'if-none-match': '*' }],
      [{ 'if-match': this.#tagFor(key) }]
    ])
    const object = { body, etag: `"${md5(body)}"`, note: `n${this.#below(100)}` }
    const answer = await this.#s3.send('PUT', this.#path(key), {
      body,
      headers: { ...extra, 'x-amz-meta-note': object.note }
    })
    const refusal = flaw ?? this.#refusal(key, extra)
    if (refusal === undefined) this.objects.set(key, object)
    return [[key, extra], answer.code ?? answer.headers.etag, refusal ?? object.etag]
  }

  async get(key) {
    const there = this.objects.get(key)
    const size = there?.body.length ?? 0
    const [first, count] = [this.#below(size + 3), 1 + this.#below(size + 3)]
    const [headers, start, end] = this.#pick([
      [{}],
      [{ range: `bytes=${first}-${first + count - 1}` }, first, Math.min(size, first + count)],
      [{ range: `bytes=${first}-` }, first, size],
      [{ range: `bytes=-${count}` }, Math.max(0, size - count), size],
      [{ 'if-match': this.#tagFor(key) }],
      [{ 'if-none-match': this.#tagFor(key) }]
    ])
    const answer = await this.#s3.send('GET', this.#path(key), { headers })
    function wanted() {
      if (there === undefined) return 'NoSuchKey'
      if ((headers['if-match'] ?? there.etag) !== there.etag) return 'PreconditionFailed'
      if (headers['if-none-match'] === there.etag) return [304, md5(''), there.etag, undefined]
      if (start === undefined) return [200, md5(there.body), there.etag, undefined]
      return start >= size
        ? 'InvalidRange'
        : [206, md5(there.body.subarray(start, end)), there.etag, `bytes ${start}-${end - 1}/${size}`]
    }
    return [
      [key, headers, size],
      answer.code ?? [answer.status, md5(answer.bytes), answer.headers.etag, answer.headers['content-range']],
      wanted()
    ]
  }

  async head(key) {
    const there = this.objects.get(key)
    const { status, headers } = await this.#s3.send('HEAD', this.#path(key))
    const got = status === 200 ? [Number(headers['content-length']), headers.etag, headers['x-amz-meta-note']] : status
    return [key, got, there === undefined ? 404 : [there.body.length, there.etag, there.note]]
  }

  /** The reference leaves open the ETag of a copy of what came in parts. */
  async copy(key) {
    const from = this.#pick([key, this.#pick(this.#keys), this.#pick(this.#keys)])
    const [source, directive] = [this.objects.get(from), this.#pick(['COPY', 'REPLACE'])]
    const headers = {
      'x-amz-copy-source': this.#path(from).split('/').map(encoded).join('/'),
      'x-amz-metadata-directive': directive,
      'x-amz-meta-note': 'copied'
    }
    const answer = await this.#s3.send('PUT', this.#path(key), { headers })
    if (source === undefined) return [[from, key, directive], outcome(answer), 'NoSuchKey']
    if (from === key && directive === 'COPY') return [[from, key], outcome(answer), 'InvalidRequest']
    const etag = source.etag.includes('-') ? tags(answer.text, 'ETag')[0] : source.etag
    this.objects.set(key, { ...source, etag, note: directive === 'COPY' ? source.note : 'copied' })
    return [[from, key, directive], answer.code ?? tags(answer.text, 'ETag')[0], etag]
  }

  async remove(key) {
    this.objects.delete(key)
    return [key, outcome(await this.#s3.send('DELETE', this.#path(key))), 204]
  }

  async removeMany(key) {
    const keys = [...new Set([key, this.#pick(this.#keys)])].sort()
    const isWhole = this.#below(4) > 0
    const body = `<Delete>${keys.map(each => `<Object><Key>${escapedXml(each)}</Key></Object>`).join('')}${isWhole ? '</Delete>' : ''}`
    const answer = await this.#s3.send('POST', this.#bucket, {
      query: { delete: '' },
      body,
      headers: { 'content-md5': hash('md5', body, 'base64') }
    })
    if (isWhole) for (const each of keys) this.objects.delete(each)
    return [keys, answer.code ?? tags(answer.text, 'Key').sort(), isWhole ? keys : 'MalformedXML']
  }

  /** Follows a listing through all its pages. */
  async list(key) {
    const prefix = [...key].slice(0, this.#below(3)).join('')
    const delimiter = this.#pick(['', '/', '/', this.#text(1, 1)])
    const [isV2, most, after] = [this.#below(2) === 0, 1 + this.#below(5), this.#pick(['', '', this.#pick(this.#keys)])]
    const groupOf = each =>
      delimiter !== '' && each.includes(delimiter, prefix.length)
        ? each.slice(0, each.indexOf(delimiter, prefix.length) + delimiter.length)
        : each
    const rows = [...new Set([...this.objects.keys()].filter(each => each.startsWith(prefix)).map(groupOf))]
      .filter(each => byBytes(each, after) > 0)
      .sort(byBytes)
    const wanted = Array.from({ length: Math.max(1, Math.ceil(rows.length / most)) }, (_, page) =>
      rows.slice(page * most, (page + 1) * most)
    )

    const pages = []
    const terms = {
      prefix,
      delimiter,
      'max-keys': String(most),
      'encoding-type': 'url',
      ...(isV2 && { 'list-type': '2' })
    }
    for (let from: object = { [isV2 ? 'start-after' : 'marker']: after }; pages.length < 50;) {
      const { text, code } = await this.#s3.send('GET', this.#bucket, { query: { ...terms, ...from } })
      const groups = (text.match(/<CommonPrefixes>.*?<\/CommonPrefixes>/gs) ?? []).flatMap(each => tags(each, 'Prefix'))
      pages.push(code ?? [...tags(text, 'Key'), ...groups].map(fromUrl).sort(byBytes))
      if (tags(text, 'IsTruncated')[0] !== 'true') break
      from = isV2
        ? { 'continuation-token': tags(text, 'NextContinuationToken')[0] }
        : { marker: fromUrl(tags(text, 'NextMarker')[0] ?? tags(text, 'Key').at(-1)) }
    }
    return [{ ...terms, after }, pages, wanted]
  }

  async begin(key) {
    if (this.uploads.size < 2)
      this.uploads.set(await this.#s3.begin(this.#path(key), { 'x-amz-meta-note': 'parts' }), { key, parts: new Map() })
    const { text } = await this.#s3.send('GET', this.#bucket, { query: { uploads: '' } })
    return [key, tags(text, 'UploadId').sort(), [...this.uploads.keys()].sort()]
  }

  #upload(key) {
    return this.#below(8) > 0 && this.uploads.size > 0 ? this.#pick([...this.uploads]) : ['0'.repeat(32), { key }]
  }

  async part(anyKey) {
    const [id, { key, parts }] = this.#upload(anyKey)
    const number = parts === undefined ? 1 : this.#pick([1, 1, 2, 2, 7, 10_001])
    const body = number === 1 && parts !== undefined && this.#below(4) > 0 ? LARGE : this.#body()
    const answer = await this.#s3.part(this.#path(key), id, number, { body })
    const refusal = parts === undefined ? 'NoSuchUpload' : [number > 10_000 && 'InvalidArgument'].find(Boolean)
    if (refusal === undefined) parts.set(number, body)
    return [[key, number], answer.code ?? answer.headers.etag, refusal ?? `"${md5(body)}"`]
  }

  async complete(anyKey) {
    const [id, { key, parts }] = this.#upload(anyKey)
    const all = [...(parts?.keys() ?? [])].sort((a, b) => a - b)
    const numbers =
      all.length === 0 ? [1] : this.#pick([all, all.slice(0, 2), all.slice(-1), all.slice(0, 2).reverse(), [9]])
    const bodies = numbers.map(number => parts?.get(number))
    const answer = await this.#s3.complete(
      this.#path(key),
      id,
      numbers.map((number, i) => [number, `"${md5(bodies[i] ?? '')}"`])
    )
    const refusal = [
      parts === undefined && 'NoSuchUpload',
      numbers[0] > numbers[1] && 'InvalidPartOrder',
      bodies.includes(undefined) && 'InvalidPart',
      bodies.slice(0, -1).some(body => body?.length < 5 * MiB) && 'EntityTooSmall'
    ].find(Boolean)
    if (refusal !== undefined) return [[key, numbers], outcome(answer), refusal]
    const etag = `"${md5(Buffer.from(bodies.map(md5).join(''), 'hex'))}-${bodies.length}"`
    this.objects.set(key, { body: Buffer.concat(bodies), etag, note: 'parts' })
    this.uploads.delete(id)
    return [[key, numbers], answer.code ?? tags(answer.text, 'ETag')[0], etag]
  }

  async abort(anyKey) {
    const [uploadId, { key, parts }] = this.#below(3) === 0 ? this.#upload(anyKey) : ['0'.repeat(32), { key: anyKey }]
    this.uploads.delete(uploadId)
    return [
      key,
      outcome(await this.#s3.send('DELETE', this.#path(key), { query: { uploadId } })),
      parts === undefined ? 'NoSuchUpload' : 204
    ]
  }

  async parts(anyKey) {
    const [uploadId, { key, parts }] = this.#upload(anyKey)
    const { code, text } = await this.#s3.send('GET', this.#path(key), { query: { uploadId } })
    const wanted = parts && [...parts].sort(([a], [b]) => a - b).map(([, body]) => `"${md5(body)}"`)
    return [key, code ?? tags(text, 'ETag'), wanted ?? 'NoSuchUpload']
  }
}
