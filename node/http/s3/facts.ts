// What an object has beside its bytes: from a request's headers into the vault, and back.
import { createHash } from 'node:crypto'
import { lookup } from 'mime-types'
import { nameToBytes } from '../../../protocols/format/names.ts'
import { objectFacts, type ObjectFacts } from '../../../protocols/vault/journal.ts'
import { sizeOf } from '../../../protocols/vault/tree.ts'
import type { Item } from '../../vaults/buckets/view.ts'
import { S3Error } from './errors.ts'
import { type S3Request, splitAt } from './request.ts'

const MAX_KEY_BYTES = 1024
const MAX_METADATA_BYTES = 2048
const MAX_HEADER_BYTES = 8192
const METADATA = 'x-amz-meta-'
export const CONTENT_HEADERS = [
  'cache-control',
  'content-disposition',
  'content-encoding',
  'content-language',
  'content-type',
  'expires'
]

export function checkNewKey(key: string): void {
  if (nameToBytes(key).length > MAX_KEY_BYTES)
    throw new S3Error('KeyTooLongError', `A key has at most ${MAX_KEY_BYTES} bytes.`)
  if (/\p{Cs}/u.test(key)) throw new S3Error('InvalidURI', 'A key must be UTF-8.')
}

export function checkHeader(name: string, value: string): void {
  if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name) || /[^\t\x20-\x7e\x80-\xff]/.test(value))
    throw new S3Error('InvalidArgument', 'A header cannot hold such a name or value.')
}

function withoutChunking(codings: string): string {
  const all = codings.split(',').map(each => each.trim())
  return all.includes('aws-chunked') ? all.filter(each => each !== 'aws-chunked').join(',') : codings
}

/** Those of a request's headers that are kept with the object. */
export function headersToKeep({ headers }: Pick<S3Request, 'headers'>): string {
  const metadata = [...headers].filter(([name]) => name.startsWith(METADATA))
  if (
    metadata.reduce((sum, [name, value]) => sum + name.length - METADATA.length + value.length, 0) > MAX_METADATA_BYTES
  )
    throw new S3Error('MetadataTooLarge', `Metadata has at most ${MAX_METADATA_BYTES} bytes.`)
  const content = CONTENT_HEADERS.map(name => {
    const value = headers.get(name) ?? ''
    return [name, name === 'content-encoding' ? withoutChunking(value) : value]
  })
  const lines = [...content.filter(([, value]) => value !== ''), ...metadata].map(pair => pair.join(':'))
  if (lines.join('\n').length > MAX_HEADER_BYTES)
    throw new S3Error('RequestHeaderSectionTooLarge', `An object's headers have at most ${MAX_HEADER_BYTES} bytes.`)
  return lines.join('\n')
}

export function keptHeaders({ headers }: ObjectFacts): Record<string, string> {
  const kept = headers === '' ? [] : headers.split('\n').map(line => splitAt(line, ':'))
  return { 'content-type': 'binary/octet-stream', ...Object.fromEntries(kept) }
}

/** A backup knows no MD5. Its entries get an ETag in the form of a multipart upload's, which no client takes for one. */
export function factsOf({ metadata, spans, path }: Item): ObjectFacts {
  if (metadata?.s3 !== undefined) return objectFacts.parse(metadata.s3)
  const hash = createHash('sha256').update(String(sizeOf(spans)))
  for (const { size, ref } of spans) hash.update(ref?.key ?? `/${size}/`)
  return {
    etag: `${hash.digest('hex').slice(0, 32)}-1`,
    headers: `content-type:${lookup(path) || 'application/octet-stream'}`
  }
}

export function quotedTag({ etag }: Pick<ObjectFacts, 'etag'>): string {
  return `"${etag}"`
}

/** Clients send ETags with and without their quotes. */
export function hasTag(header: string, { etag }: Pick<ObjectFacts, 'etag'>): boolean {
  return header.split(',').some(tag => ['*', etag].includes(tag.trim().replaceAll('"', '')))
}

export function partSizes({ parts = [] }: ObjectFacts): number[] {
  return parts.flatMap((size, i) => (i % 2 === 0 ? new Array<number>(parts[i + 1]).fill(size) : []))
}

export function runsOf(sizes: readonly number[]): number[] {
  const runs: number[] = []
  for (const size of sizes) {
    if (runs.at(-2) === size) runs[runs.length - 1]++
    else runs.push(size, 1)
  }
  return runs
}
