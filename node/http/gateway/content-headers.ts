import contentDisposition from 'content-disposition'
import { contentType } from 'mime-types'
import { printable } from '../../../protocols/format/names.ts'

/** Types that cannot carry a script into the page. Browsers will not show some of them in a sandbox. */
const PASSIVE = /^(audio\/|video\/|image\/(?!svg)|application\/pdf)/

/**
 * Stored content is a stranger's. A sandbox gives it no script, no form and an origin of its own, and it may load
 * pictures and styles from its own object only. `bases` are that object's URLs.
 */
export function policyFor(type: string, bases: readonly string[]): string {
  const itself = bases.join(' ')
  const within = bases.map(base => `${base}/`).join(' ')
  const sources = [
    "default-src 'none'",
    `img-src ${itself} ${within} data:`,
    `media-src ${itself} ${within}`,
    `font-src ${within} data:`,
    `style-src ${within} 'unsafe-inline'`
  ].join('; ')
  return PASSIVE.test(type) && !type.includes('xml')
    ? sources
    : `sandbox allow-downloads; ${sources}; form-action 'none'; base-uri 'none'`
}

export function contentHeaders(
  name: string,
  query: URLSearchParams
): { 'content-type': string; 'content-disposition': string } {
  // Cut by characters: half of a surrogate pair cannot be encoded.
  const shown = [...printable(query.get('filename') ?? name).replace(/[/\\]/g, '_')].slice(0, 255).join('')
  const extension = /\.[^./]+$/.exec(shown)?.[0]
  return {
    'content-type': (extension !== undefined && contentType(extension)) || 'application/octet-stream',
    'content-disposition': contentDisposition(shown || 'download', {
      type: query.has('download') ? 'attachment' : 'inline',
      fallback: shown.replace(/[^\x20-\x7e]/g, '_') || true
    })
  }
}
