// Reads one open file that others may be writing to. Content that ends without an error is what the file
// held at one moment, never a mixture of two states.
import type { BigIntStats } from 'node:fs'
import type { FileHandle } from 'node:fs/promises'
import { crc32 } from 'node:zlib'
import { FileChanged } from './omissions.ts'

const CHUNK_BYTES = 1024 * 1024

export interface Reading {
  /** The state of the file that the content belongs to. */
  stats: BigIntStats
  content: AsyncIterable<Uint8Array>
}

/** If given, a file that was written to is accepted as long as the bytes that were read stayed as they were. */
export type OnWritten = (bytesRead: number) => void

function wasWritten(before: BigIntStats, after: BigIntStats): boolean {
  return after.size !== before.size || after.mtimeNs !== before.mtimeNs
}

/** A write can hide from the size and the modification time, but not from the change time. */
function isUntouched(before: BigIntStats, after: BigIntStats): boolean {
  return !wasWritten(before, after) && after.ctimeNs === before.ctimeNs
}

/** The file from its start, up to `limit` bytes or its end. */
async function* chunksOf(file: FileHandle, limit: number): AsyncGenerator<Uint8Array> {
  for (let position = 0; position < limit;) {
    const buffer = Buffer.allocUnsafe(Math.min(limit - position, CHUNK_BYTES))
    const { bytesRead } = await file.read(buffer, 0, buffer.length, position)
    if (bytesRead === 0) return
    position += bytesRead
    yield buffer.subarray(0, bytesRead)
  }
}

async function startsWith(file: FileHandle, size: number, checksum: number): Promise<boolean> {
  let found = 0
  let length = 0
  for await (const chunk of chunksOf(file, size)) {
    found = crc32(chunk, found)
    length += chunk.length
  }
  return length === size && found === checksum
}

async function* streamed(file: FileHandle, before: BigIntStats, onWritten?: OnWritten): AsyncGenerator<Uint8Array> {
  const size = Number(before.size)
  let checksum = 0
  let length = 0
  for await (const chunk of chunksOf(file, size)) {
    checksum = crc32(chunk, checksum)
    length += chunk.length
    yield chunk
  }
  const after = await file.stat({ bigint: true })
  if (isUntouched(before, after)) {
    if (length < size) throw new Error(`it ends after ${length} of the ${size} bytes that it claims to have`)
    return
  }
  const written = wasWritten(before, after)
  if (length < size || (written && onWritten === undefined)) throw new FileChanged()
  // Only a second reading tells an append, a rename or a new mode from an overwrite.
  if (!(await startsWith(file, size, checksum))) throw new FileChanged()
  if (written) onWritten?.(size)
}

/** Up to one chunk and a byte, whatever size is claimed: files in /proc and the like claim a wrong one. */
async function wholeOf(file: FileHandle, claimed: number): Promise<Uint8Array> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(claimed + 1), 0, claimed + 1, 0)
  if (bytesRead === claimed) return buffer.subarray(0, bytesRead)
  const chunks = []
  for await (const chunk of chunksOf(file, CHUNK_BYTES + 1)) chunks.push(Buffer.from(chunk))
  return Buffer.concat(chunks)
}

async function* only(bytes: Uint8Array): AsyncGenerator<Uint8Array> {
  if (bytes.length > 0) yield bytes
}

/** A small file is read before any of it is handed on, so a write at that moment only costs a second try. */
export async function readOpenFile(file: FileHandle, stats: BigIntStats, onWritten?: OnWritten): Promise<Reading> {
  if (stats.size > CHUNK_BYTES) return { stats, content: streamed(file, stats, onWritten) }
  const bytes = await wholeOf(file, Number(stats.size))
  const after = await file.stat({ bigint: true })
  if (!isUntouched(stats, after)) return { stats: after, content: streamed(file, after, onWritten) }
  if (bytes.length > CHUNK_BYTES)
    throw new Error('it is longer than it claims to be; use `weft put -` to store a stream')
  return { stats, content: only(bytes) }
}
