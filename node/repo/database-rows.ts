// LevelDB does not check what it reads, so each row starts with a checksum of its key and its content.
import { crc32 } from 'node:zlib'

const CHECKSUM_BYTES = 4

export function rowOf(key: string, content: Uint8Array): Buffer {
  const row = Buffer.concat([new Uint8Array(CHECKSUM_BYTES), content])
  row.writeUInt32BE(crc32(content, crc32(key)))
  return row
}

export function contentOf(row: Buffer): Buffer {
  return row.subarray(CHECKSUM_BYTES)
}

/** Formats 1 and 2 leave the key out of the checksum. Such a row is `unkeyed`. */
export function conditionOf(key: string, row: Buffer): 'sound' | 'unkeyed' | 'damaged' {
  if (row.length <= CHECKSUM_BYTES) return 'damaged'
  if (row.readUInt32BE() === crc32(contentOf(row), crc32(key))) return 'sound'
  return row.readUInt32BE() === crc32(contentOf(row)) ? 'unkeyed' : 'damaged'
}
