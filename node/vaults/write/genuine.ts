import { WeftError } from '../../../protocols/errors.ts'
import { sameBytes, toHex } from '../../../protocols/format/bytes.ts'
import { malformed } from '../../../protocols/format/cbor.ts'
import { openChunk } from '../../../protocols/vault/chunk.ts'
import type { VaultKeys } from '../../../protocols/vault/keys.ts'
import type { ChunkRef, TreeEntry } from '../../../protocols/vault/tree.ts'
import type { Version } from '../../../protocols/vault/version.ts'
import { childController } from '../../base/waiting.ts'
import type { VersionContext } from '../read/context.ts'
import { VersionReader } from '../read/version-reader.ts'

/** So many chunks are asked for together, so that their segments are fetched ahead. */
const BATCH = 4096

/**
 * Whether every chunk and page of a version has the content that its key names. A backup reuses chunks by their keys
 * alone, and a stolen machine can seal anything under the key of a file that it knows. This reads the whole version.
 */
export async function isGenuine(outer: VersionContext, keys: VaultKeys, version: Version): Promise<boolean> {
  function checked(ref: ChunkRef, plain: Uint8Array): Uint8Array {
    if (!sameBytes(keys.chunkKey(plain), ref.key)) throw malformed('chunk')
    return plain
  }
  const controller = childController(outer.signal)
  const context = { ...outer, signal: controller.signal }
  const { tree, chunks } = new VersionReader(context, version, {}, read => async ref => checked(ref, await read(ref)))
  const batch = new Map<string, { ref: ChunkRef; size: number }>()
  async function flush(): Promise<void> {
    for (const { ref } of batch.values()) chunks.expect(ref)
    for (const { ref, size } of batch.values()) checked(ref, await openChunk(ref.key, await chunks.read(ref), size))
    batch.clear()
  }
  async function check({ spans }: TreeEntry): Promise<void> {
    for await (const [{ ref, size }] of tree.spansOf(spans)) {
      if (ref !== undefined) batch.set(`${toHex(ref.key)} ${ref.pack} ${ref.offset} ${ref.length}`, { ref, size })
      if (batch.size >= BATCH) await flush()
    }
  }
  try {
    await check(version.top)
    for await (const entry of tree.withPrefix('')) await check(entry)
    await flush()
    return true
  } catch (error) {
    if (outer.signal.aborted || !(error instanceof WeftError)) throw error
    return false
  } finally {
    controller.abort()
  }
}
