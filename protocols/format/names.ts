import { isUtf8 } from 'node:buffer'
import { asBuffer } from './bytes.ts'

// File names are bytes. In a string, each byte that is not part of valid UTF-8 stands as the
// lone surrogate U+DC00 + byte, which no valid name can contain, so the round trip is exact.
const ESCAPED_BYTE = /([\udc80-\udcff])/u

export function nameFromBytes(bytes: Uint8Array): string {
  const buffer = asBuffer(bytes)
  if (isUtf8(buffer)) return buffer.toString()
  let name = ''
  for (let at = 0; at < buffer.length;) {
    const length = [1, 2, 3, 4].find(each => isUtf8(buffer.subarray(at, at + each)))
    name += length === undefined ? String.fromCharCode(0xdc00 + buffer[at]) : buffer.toString('utf8', at, at + length)
    at += length ?? 1
  }
  return name
}

export function hasEscapedBytes(name: string): boolean {
  return ESCAPED_BYTE.test(name)
}

export function nameToBytes(name: string): Buffer {
  if (!hasEscapedBytes(name)) return Buffer.from(name)
  const parts = name.split(ESCAPED_BYTE)
  return Buffer.concat(
    parts.map((part, i) => (i % 2 === 1 ? Buffer.of(part.charCodeAt(0) - 0xdc00) : Buffer.from(part)))
  )
}

/** Control codes, line separators, the marks that reorder text, and escaped bytes. */
const UNSAFE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu

/** Text from a user or a peer, made safe for a terminal: whatever could act on it is shown as `\xNN` bytes. */
export function printable(text: string): string {
  return text.replace(UNSAFE, character => nameToBytes(character).toString('hex').replace(/../g, '\\x$&'))
}

/** Undoes `printable`, for a name copied from a listing. */
export function fromPrintable(text: string): string {
  const bytes = nameToBytes(text)
    .toString('latin1')
    .replace(/\\x([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))
  return nameFromBytes(Buffer.from(bytes, 'latin1'))
}

export function quoted(text: string): string {
  return `"${printable(text)}"`
}

/** For a command that the user may paste into a shell, where double quotes do not keep all text as text. */
export function asArgument(text: string): string {
  return /[$`"!]|\\(\\|$)/.test(text) ? `'${printable(text).replaceAll("'", `'\\''`)}'` : quoted(text)
}
