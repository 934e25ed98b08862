import { malformed } from '../../../protocols/format/cbor.ts'
import type { ContentId } from '../../../protocols/format/content-id.ts'
import { openChunk } from '../../../protocols/vault/chunk.ts'
import { MAX_PAGE_BYTES } from '../../../protocols/vault/pages.ts'
import { TreeReader, type ReadPage } from '../../../protocols/vault/tree-reader.ts'
import type { ChunkRef, Span, TreeEntry } from '../../../protocols/vault/tree.ts'
import { MAX_VERSION_BYTES, parseVersion, type Version } from '../../../protocols/vault/version.ts'
import { concat } from '../../base/byte-reader.ts'
import { childController, ownTurn } from '../../base/waiting.ts'
import type { ReadContext } from '../../objects/read/context.ts'
import { ObjectReader } from '../../objects/read/object-reader.ts'
import type { Scrutiny } from '../../objects/read/segment-reader.ts'
import { ChunkSource } from './chunk-source.ts'
import type { VersionContext } from './context.ts'
import { PackReaders } from './pack-readers.ts'

const ZERO_BYTES = 1024 * 1024
const PAGES_PER_TURN = 16

/** Nothing if the object is an ordinary one. */
export async function versionIn(object: ObjectReader): Promise<Version | undefined> {
  if (!(await object.index.isVersion())) return undefined
  if (object.dataBytes > MAX_VERSION_BYTES) throw malformed('version')
  return parseVersion(await concat(object.data(0, object.dataBytes)))
}

export async function fetchVersion(context: ReadContext, id: ContentId): Promise<Version | undefined> {
  const controller = childController(context.signal)
  try {
    return await versionIn(await ObjectReader.open({ ...context, signal: controller.signal }, id))
  } finally {
    controller.abort()
  }
}

/** The tree and the files of one version. It stops with its context's signal. */
export class VersionReader {
  readonly version: Version
  readonly packs: PackReaders
  readonly tree: TreeReader
  /** Of files. Pages have a source of their own, so that neither crowds the other out. */
  readonly chunks: ChunkSource

  /** `throughCache` may stand in front of the swarm. */
  constructor(
    context: VersionContext,
    version: Version,
    scrutiny: Scrutiny = {},
    throughCache = (read: ReadPage): ReadPage => read
  ) {
    this.version = version
    this.packs = new PackReaders(context, scrutiny)
    this.chunks = new ChunkSource(context, this.packs, version.packs)
    const pages = new ChunkSource(context, this.packs, version.packs)
    let pagesRead = 0
    async function readPage(ref: ChunkRef): Promise<Uint8Array> {
      // A crafted tree can come back to the same few pages for hours, and they are all in memory.
      if (++pagesRead % PAGES_PER_TURN === 0) await ownTurn()
      context.signal.throwIfAborted()
      return await openChunk(ref.key, await pages.read(ref), MAX_PAGE_BYTES)
    }
    this.tree = new TreeReader(version.root, throughCache(readPage))
  }

  /** A file's bytes from `start` up to, and not including, `end`. */
  content({ spans }: Pick<TreeEntry, 'spans'>, start: number, end: number): AsyncGenerator<Uint8Array> {
    return bytesOfSpans(this.tree, ref => this.chunks.read(ref), spans, start, end)
  }
}

export async function* bytesOfSpans(
  tree: Pick<TreeReader, 'spansOf'>,
  readSealed: (ref: ChunkRef) => Promise<Uint8Array>,
  spans: readonly Span[],
  start: number,
  end: number
): AsyncGenerator<Uint8Array> {
  if (start >= end) return
  for await (const [{ size, ref }, position] of tree.spansOf(spans, start, end)) {
    const from = Math.max(0, start - position)
    const to = Math.min(size, end - position)
    if (ref === undefined) {
      for (let at = from; at < to; at += ZERO_BYTES) yield new Uint8Array(Math.min(ZERO_BYTES, to - at))
      continue
    }
    const plain = await openChunk(ref.key, await readSealed(ref), size)
    if (plain.length !== size) throw malformed('chunk')
    yield plain.subarray(from, to)
  }
}
