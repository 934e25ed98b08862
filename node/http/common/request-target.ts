import type { IncomingMessage } from 'node:http'

/**
 * Rewrites `GET http://host/path` as `GET /path`. The target's host replaces the Host header (RFC 9112, §3.2.2), so it
 * is the one that the guards see. `URL` is no use here: it would resolve dots in the path, and re-encode it.
 */
export function toOriginForm(request: Pick<IncomingMessage, 'url' | 'headers'>): string {
  const absolute = /^https?:\/\/([^/?]*)\/?(.*)$/is.exec(request.url ?? '')
  if (absolute !== null) {
    request.headers.host = absolute[1]
    request.url = `/${absolute[2]}`
  }
  return request.url ?? '/'
}
