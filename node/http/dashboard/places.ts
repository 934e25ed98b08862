// Where something is: as a person pastes it, as the peer takes it, and as the gateway does.
import { bytesOf } from './text.ts'

export interface Place {
  /** A whole ID, or a link. */
  head: string
  /** Empty for the top. */
  path: string
}

const QUOTES = /^[\s"'`“‘<]+(.*?)[\s"'`”’>]*$/s
const GATEWAY_URL = /^https?:\/\/[^?#\s]*?\/weft\/(weft(?:link)?1[^?#]*)/i
/** What mailers and chat programs put into a long word. */
const WRAPPING = /[\s\p{Cf}>=]|[.,;]$/gu
const OTHER_SECRETS = {
  weftinvite1: 'That is an invite, which opens no files. It goes with `weft join`.',
  weftcontact1: 'That is a contact, which opens no files. It goes with `weft join`.',
  weftkey1: 'That is a recovery key. Keep it to yourself: it opens all that its owner stores.'
}

/** A name that is not UTF-8 cannot be decoded here, and then the top is opened. */
function decoded(address: string): string {
  try {
    return decodeURIComponent(address)
  } catch {
    return address.split('/')[0]
  }
}

/** Takes `ID[/PATH]`, `LINK[/PATH]` or a gateway's address. Typos are left for the peer to find. */
export function parsePlace(pasted: string): Place {
  const text = pasted.trim().replace(QUOTES, '$1')
  const address = GATEWAY_URL.exec(text)?.[1]
  const [first, ...names] = (address === undefined ? text : decoded(address)).split('/')
  const head = first.replace(WRAPPING, '').toLowerCase()
  if (/^weft(link)?1\w*$/.test(head)) return { head, path: names.filter(name => name !== '').join('/') }
  throw new Error(
    Object.entries(OTHER_SECRETS).find(([prefix]) => head.includes(prefix))?.[1] ??
      'That is not an ID or a link. They start with `weft1` or `weftlink1`: check that you copied all of it.'
  )
}

export function isLink({ head }: Place): boolean {
  return head.startsWith('weftlink1')
}

export function within({ head, path }: Place, name: string): Place {
  return { head, path: [path, name].filter(part => part !== '').join('/') }
}

export function referenceTo({ head, path }: Place): string {
  return path === '' ? head : `${head}/${path}`
}

/** Byte for byte, so that names which are not UTF-8 have addresses too. */
export function gatewayPath(place: Place): string {
  const escaped = (character: string): string =>
    bytesOf(character)
      .map(byte => `%${byte.toString(16).padStart(2, '0')}`)
      .join('')
  return `/weft/${referenceTo(place).replace(/[^\w.~/-]/gu, escaped)}`
}
