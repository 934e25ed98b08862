// RFC 9110, §13.
import type { IncomingHttpHeaders } from 'node:http'

export interface Validators {
  /** Strong, and quoted. */
  etag: string
  /** In whole seconds' worth of milliseconds, if the entry has a time. */
  modifiedMs?: number
}

const HTTP_DATE =
  /^(?:\w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT|\w{6,9}, \d\d-\w{3}-\d\d \d\d:\d\d:\d\d GMT|(\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4}))$/

/** NaN unless it is in one of HTTP's three forms. Any comparison with NaN is false, so the header is ignored. */
function dateIn(header: string | undefined): number {
  const match = HTTP_DATE.exec(header ?? '')
  return match === null ? NaN : Date.parse(match[1] === undefined ? match[0] : `${match[0]} GMT`)
}

function lists(header: string, etag: string, allowWeak: boolean): boolean {
  return (
    header.trim() === '*' ||
    (header.match(/(?:W\/)?"[^"]*"/g) ?? []).some(tag => tag === etag || (allowWeak && tag === `W/${etag}`))
  )
}

/** The status that the preconditions of a GET or HEAD call for, if they do not let it go ahead. */
export function failedCondition(
  headers: IncomingHttpHeaders,
  { etag, modifiedMs = NaN }: Validators
): 304 | 412 | undefined {
  const { 'if-match': match, 'if-none-match': noneMatch } = headers
  if (match === undefined ? modifiedMs > dateIn(headers['if-unmodified-since']) : !lists(match, etag, false)) return 412
  return (noneMatch === undefined ? modifiedMs <= dateIn(headers['if-modified-since']) : lists(noneMatch, etag, true))
    ? 304
    : undefined
}

/** The Range header, unless If-Range says that the client's part is of something else. */
export function wantedRange(headers: IncomingHttpHeaders, { etag, modifiedMs }: Validators): string | undefined {
  const condition = headers['if-range']?.toString().trim()
  return condition === undefined || condition === etag || dateIn(condition) === modifiedMs ? headers.range : undefined
}
