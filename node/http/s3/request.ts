// A request as S3 reads it. `URL` is no use here: it would resolve dots in a key.
import type { IncomingMessage } from 'node:http'
import { nameFromBytes, nameToBytes } from '../../../protocols/format/names.ts'
import { toOriginForm } from '../common/request-target.ts'
import { S3Error } from './errors.ts'

export interface S3Request {
  method: string
  /** As it was sent. */
  rawPath: string
  /** Empty if the request names none. */
  bucket: string
  key: string
  /** Decoded, in order. */
  parameters: Array<[name: string, value: string]>
  query: Map<string, string>
  /** By lower-case name. Each character stands for one byte, and repeated ones are joined by commas. */
  headers: Map<string, string>
}

export function percentDecoded(text: string): string {
  if (/%(?![0-9a-f]{2})/i.test(text)) throw new S3Error('InvalidURI', 'A % must be followed by two hex digits.')
  const bytes = text.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))
  return nameFromBytes(Buffer.from(bytes, 'latin1'))
}

export function asHeaderValue(text: string): string {
  return nameToBytes(text).toString('latin1')
}

export function percentEncoded(text: string, keepsSlashes: boolean = false): string {
  return asHeaderValue(text).replace(
    keepsSlashes ? /[^\w.~/-]/g : /[^\w.~-]/g,
    byte => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`
  )
}

export function splitAt(text: string, separator: string): [before: string, after: string] {
  const at = text.indexOf(separator)
  return at < 0 ? [text, ''] : [text.slice(0, at), text.slice(at + separator.length)]
}

/** Nothing for the path style. */
function bucketInHost(host: string, domains: readonly string[]): string | undefined {
  const name = host.toLowerCase().replace(/:\d+$/, '')
  const domain = domains.includes(name) ? undefined : domains.find(each => name.endsWith(`.${each}`))
  return domain && name.slice(0, -domain.length - 1)
}

/** A host beneath one of `domains` names a bucket. */
export function parseRequest(
  message: Pick<IncomingMessage, 'method' | 'url' | 'headers' | 'rawHeaders'>,
  domains: readonly string[]
): S3Request {
  const [rawPath, rawQuery] = splitAt(toOriginForm(message), '?')
  if (!rawPath.startsWith('/')) throw new S3Error('InvalidURI', 'The path must start with a slash.')
  const headers = new Map<string, string>()
  for (let i = 0; i < message.rawHeaders.length; i += 2) {
    const [name, value] = [message.rawHeaders[i].toLowerCase(), message.rawHeaders[i + 1]]
    headers.set(name, headers.has(name) ? `${headers.get(name)},${value}` : value)
  }
  const parameters = rawQuery
    .split('&')
    .filter(pair => pair !== '')
    .map(pair => splitAt(pair.replaceAll('+', ' '), '=').map(percentDecoded) as [string, string])
  const path = percentDecoded(rawPath.slice(1))
  const hosted = bucketInHost(headers.get('host') ?? '', domains)
  const [bucket, key] = hosted === undefined ? splitAt(path, '/') : [hosted, path]
  if (bucket === '' && path !== '') throw new S3Error('InvalidURI', 'The path names no bucket.')
  return { method: message.method ?? '', rawPath, bucket, key, parameters, query: new Map(parameters), headers }
}

/** A whole number from `least` to `most`, if any is given. */
export function numberIn(
  text: string | undefined,
  what: string,
  least: number = 0,
  most: number = 2 ** 31 - 1
): number | undefined {
  if (text === undefined) return undefined
  if (/^\d{1,16}$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text)
  throw new S3Error('InvalidArgument', `${what} must be a whole number from ${least} to ${most}.`)
}
