// The stored form of a tree. A page has up to a thousand entries and a tree up to millions, so they are checked by hand.
import { z } from 'zod'
import { WeftError } from '../errors.ts'
import { asBuffer, fromHex, toHex } from '../format/bytes.ts'
import { fromCbor, malformed, toCbor, version1 } from '../format/cbor.ts'
import { ENTRY_TYPES, MAX_PATH_BYTES, type Stale } from '../format/entry.ts'
import { nameFromBytes, nameToBytes } from '../format/names.ts'
import { bytesOfAttributes, isAttributeName, MAX_ATTRIBUTES_BYTES, type Attributes } from './attributes.ts'
import { MAX_SEALED_BYTES } from './chunk.ts'
import { MAX_CHUNK_BYTES } from './chunker.ts'
import { sizeOf, type Child, type ChunkRef, type Mounts, type Span, type TreeEntry, type TreePage } from './tree.ts'

export const MAX_PAGE_BYTES = 1024 * 1024
export const MAX_PAGE_ITEMS = 1024
const MAX_HEIGHT = 16
const MAX_FILE_BYTES = 2 ** 43
export const MAX_PACK_BYTES = 2 ** 30
export const MAX_REASON_LENGTH = 512
export const MAX_MOUNTS = 10_000
export const MAX_MOUNTS_BYTES = 1024 * 1024
const PATH_TAG_BYTES = 8
const MAX_TIME_MS = 8e15
const MAX_ID = 2 ** 32 - 1

const pageSchema = z.object({ v: version1, height: z.int().min(0).max(MAX_HEIGHT), items: z.custom<unknown>() })

function integer(value: unknown, least: number, most: number = Number.MAX_SAFE_INTEGER): number {
  if (typeof value !== 'number' || !Number.isInteger(value) || value < least || value > most)
    throw malformed('tree page')
  return value
}

function optionalInteger(value: unknown, least: number, most?: number): number | undefined {
  return value === null ? undefined : integer(value, least, most)
}

function bytes(value: unknown, least: number, most: number): Uint8Array {
  if (!(value instanceof Uint8Array) || value.length < least || value.length > most) throw malformed('tree page')
  return value
}

function list(value: unknown, least: number, most: number = MAX_PAGE_ITEMS): unknown[] {
  if (!Array.isArray(value) || value.length < least || value.length > most) throw malformed('tree page')
  return value
}

function encodeRef({ pack, offset, length, key }: ChunkRef): unknown[] {
  return [pack, offset, length, key]
}

function parseRef([pack, offset, length, key]: readonly unknown[]): ChunkRef {
  return {
    pack: integer(pack, 0),
    offset: integer(offset, 0, MAX_PACK_BYTES),
    length: integer(length, 1, MAX_SEALED_BYTES),
    key: bytes(key, 32, 32)
  }
}

function encodeSpan({ size, ref, height = 0 }: Span): unknown {
  return ref === undefined ? size : [size, height, ...encodeRef(ref)]
}

function parseSpan(value: unknown): Span {
  if (typeof value === 'number') return { size: integer(value, 1, MAX_FILE_BYTES) }
  const [size, height, ...ref] = list(value, 6)
  if (height === 0) return { size: integer(size, 1, MAX_CHUNK_BYTES), ref: parseRef(ref) }
  return { size: integer(size, 1, MAX_FILE_BYTES), height: integer(height, 1, MAX_HEIGHT), ref: parseRef(ref) }
}

function parseAttributes(stored: unknown): Attributes {
  const attributes = list(stored, 1, MAX_ATTRIBUTES_BYTES).map((pair): Attributes[number] => {
    const [name, value] = list(pair, 2)
    if (typeof name !== 'string' || !isAttributeName(name)) throw malformed('tree page')
    return [name, asBuffer(bytes(value, 0, MAX_ATTRIBUTES_BYTES)).toString('base64')]
  })
  const isSorted = attributes.every(([name], i) => i === 0 || attributes[i - 1][0] < name)
  if (!isSorted || bytesOfAttributes(attributes) > MAX_ATTRIBUTES_BYTES) throw malformed('tree page')
  return attributes
}

function parseStale(stored: unknown): Stale {
  const [reason, at] = list(stored, 2)
  if (typeof reason !== 'string' || reason.length > MAX_REASON_LENGTH) throw malformed('tree page')
  return { reason, at: integer(at, 0, MAX_TIME_MS) }
}

function parseMounts(stored: unknown): Mounts {
  const [source, paths] = list(stored, 2)
  return {
    source: toHex(bytes(source, PATH_TAG_BYTES, PATH_TAG_BYTES)),
    paths: list(paths, 0, MAX_MOUNTS).map(path => nameFromBytes(bytes(path, 1, MAX_PATH_BYTES)))
  }
}

function encodeMetadata({ metadata, attributes = [], stale, mounts }: TreeEntry): Record<string, unknown> {
  const stored = { ...metadata }
  if (attributes.length > 0) stored.attributes = attributes.map(([name, value]) => [name, Buffer.from(value, 'base64')])
  if (stale !== undefined) stored.stale = [stale.reason, stale.at]
  if (mounts !== undefined) stored.mounts = [fromHex(mounts.source), mounts.paths.map(path => nameToBytes(path))]
  return stored
}

type Metadata = Pick<TreeEntry, 'metadata' | 'attributes' | 'stale' | 'mounts'>

function parseMetadata(stored: unknown): Metadata {
  if (stored === null || Object.getPrototypeOf(stored) !== Object.prototype) throw malformed('tree page')
  const { attributes, stale, mounts, ...metadata } = stored as Record<string, unknown>
  const parsed: Metadata = { metadata }
  if (attributes !== undefined) parsed.attributes = parseAttributes(attributes)
  if (stale !== undefined) parsed.stale = parseStale(stale)
  if (mounts !== undefined) parsed.mounts = parseMounts(mounts)
  return parsed
}

/** [path, type, mode, mtime, spans or link target, uid, gid, hard link, metadata] */
export function encodeEntry(entry: TreeEntry): unknown[] {
  const { path, type, mode, mtimeMs, spans, target, uid = null, gid = null, hardLink = null } = entry
  const metadata = encodeMetadata(entry)
  const content = target === undefined ? spans.map(encodeSpan) : nameToBytes(target)
  return [nameToBytes(path), ENTRY_TYPES.indexOf(type), mode, mtimeMs, content, uid, gid, hardLink, metadata]
}

export function parseEntry(value: unknown): TreeEntry {
  const [path, kind, mode, mtimeMs, content, uid, gid, hardLink, metadata] = list(value, 9)
  const type = ENTRY_TYPES.at(integer(kind, 0))
  if (type === undefined)
    throw new WeftError(
      'newer-format',
      'This version has a kind of entry that only a newer Weft knows. Upgrade to read it.'
    )
  const spans = type === 'symlink' ? [] : list(content, 0, type === 'file' ? MAX_PAGE_ITEMS : 0).map(parseSpan)
  if (sizeOf(spans) > MAX_FILE_BYTES) throw malformed('tree page')
  return {
    path: nameFromBytes(bytes(path, 0, MAX_PATH_BYTES)),
    type,
    mode: integer(mode, 0, 0o7777),
    mtimeMs: optionalInteger(mtimeMs, -MAX_TIME_MS, MAX_TIME_MS) ?? null,
    spans,
    target: type === 'symlink' ? nameFromBytes(bytes(content, 1, MAX_PATH_BYTES)) : undefined,
    uid: optionalInteger(uid, 0, MAX_ID),
    gid: optionalInteger(gid, 0, MAX_ID),
    hardLink: optionalInteger(hardLink, 0),
    ...parseMetadata(metadata)
  }
}

function encodeChild({ firstPath, size, ref }: Child): unknown[] {
  return [nameToBytes(firstPath), size, ...encodeRef(ref)]
}

function parseChild(value: unknown): Child {
  const [firstPath, size, ...ref] = list(value, 6)
  return { firstPath: nameFromBytes(bytes(firstPath, 1, MAX_PATH_BYTES)), size: integer(size, 0), ref: parseRef(ref) }
}

export function encodeTreePage(page: TreePage): Uint8Array {
  const items = 'entries' in page ? page.entries.map(encodeEntry) : page.children.map(encodeChild)
  return toCbor(pageSchema, { v: 1, height: page.height, items })
}

export function parseTreePage(plain: Uint8Array): TreePage {
  const { height, items } = fromCbor(pageSchema, plain, 'tree page')
  return height === 0
    ? { height, entries: list(items, 0).map(parseEntry) }
    : { height, children: list(items, 1).map(parseChild) }
}

export function encodeSpanPage(height: number, spans: readonly Span[]): Uint8Array {
  return toCbor(pageSchema, { v: 1, height, items: spans.map(encodeSpan) })
}

/** The spans that `listing` stands for. Heights fall, so no page can lead back to itself. */
export function parseSpanPage(plain: Uint8Array, listing: Span): Span[] {
  const { height, items } = fromCbor(pageSchema, plain, 'tree page')
  const spans = list(items, 1).map(parseSpan)
  const fits =
    height === listing.height && sizeOf(spans) === listing.size && spans.every(span => (span.height ?? 0) < height)
  if (!fits) throw malformed('tree page')
  return spans
}
