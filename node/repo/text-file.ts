import { createReadStream } from 'node:fs'
import { pipe } from 'it-pipe'
import { WeftError, type ErrorCode } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import { concat } from '../base/byte-reader.ts'
import { systemReason } from './surroundings.ts'

const MAX_TEXT_BYTES = 64 * 1024

/** Decodes text as editors save it: UTF-8 or UTF-16, with or without a byte-order mark. It must begin in ASCII. */
export function decodeText(bytes: Uint8Array): string {
  const littleEndian = (bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0)
  const bigEndian = (bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0
  if (littleEndian) return new TextDecoder('utf-16le').decode(bytes)
  return new TextDecoder(bigEndian ? 'utf-16be' : 'utf-8').decode(bytes)
}

async function* head(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  let length = 0
  for await (const chunk of chunks) {
    yield chunk
    if ((length += chunk.length) > MAX_TEXT_BYTES) return
  }
}

/** Reads a small file that a person may have saved, or stdin for `-`. */
export async function readTextFile(path: string, code: ErrorCode): Promise<string> {
  let bytes: Uint8Array
  try {
    const chunks: AsyncIterable<Uint8Array> = path === '-' ? process.stdin : createReadStream(path)
    bytes = await pipe(chunks, head, concat)
  } catch (cause) {
    throw new WeftError(code, `Cannot read ${quoted(path)}: ${systemReason(cause)}.`, { cause })
  }
  if (bytes.length > MAX_TEXT_BYTES)
    throw new WeftError(
      code,
      `${quoted(path)} is larger than ${MAX_TEXT_BYTES} bytes, so it is not the file that is needed here.`
    )
  return decodeText(bytes)
}

/** The patterns in a list that a person has saved, one to a line. */
export function patternsIn(text: string): string[] {
  return text.split(/\r\n|\r|\n/).filter(line => line.trim() !== '' && !line.startsWith('#'))
}
