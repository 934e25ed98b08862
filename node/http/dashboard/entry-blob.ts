// The sending half of ../api/entry-stream.ts. A Blob only refers to its files, so none is read into memory.
import type { PickedEntry } from './picked.ts'

const ENTRY_STREAM_TYPE = 'application/vnd.weft.entries'
const JSON_FRAME = 0
const DATA_FRAME = 1
const MAX_DATA_BYTES = 2 ** 30

const encoder = new TextEncoder()

function header(kind: number, length: number): ArrayBuffer {
  const view = new DataView(new ArrayBuffer(5))
  view.setUint8(0, kind)
  view.setUint32(1, length)
  return view.buffer
}

function jsonFrame(value: object): BlobPart[] {
  const body = encoder.encode(JSON.stringify(value))
  return [header(JSON_FRAME, body.length), body]
}

function entryFrames({ path, file }: PickedEntry): BlobPart[] {
  if (file === undefined) return jsonFrame({ entry: { path, type: 'folder', mode: 0o755, mtimeMs: null } })
  const parts = jsonFrame({ entry: { path, type: 'file', mode: 0o644, mtimeMs: file.lastModified } })
  for (let at = 0; at < file.size; at += MAX_DATA_BYTES) {
    const slice = file.size <= MAX_DATA_BYTES ? file : file.slice(at, at + MAX_DATA_BYTES)
    parts.push(header(DATA_FRAME, slice.size), slice)
  }
  return parts
}

/** By UTF-8 bytes, which is not the order of JavaScript's strings. */
function inPathOrder(entries: readonly PickedEntry[]): PickedEntry[] {
  return entries
    .map(entry => ({ entry, bytes: String.fromCharCode(...encoder.encode(entry.path)) }))
    .sort((a, b) => (a.bytes < b.bytes ? -1 : 1))
    .map(({ entry }) => entry)
}

export function sizeOf(entries: readonly PickedEntry[]): number {
  return entries.reduce((sum, { file }) => sum + (file?.size ?? 0), 0)
}

export function entryBlob(name: string, entries: readonly PickedEntry[]): Blob {
  return new Blob(
    [
      ...jsonFrame({ name, size: sizeOf(entries) }),
      ...inPathOrder(entries).flatMap(entryFrames),
      ...jsonFrame({ end: true })
    ],
    { type: ENTRY_STREAM_TYPE }
  )
}
