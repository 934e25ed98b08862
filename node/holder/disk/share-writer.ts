import { splitRows } from '../../../protocols/coding/kernel.ts'
import { blocksIn, rowBytesIn, Layout, type Run } from '../../../protocols/format/layout.ts'
import type { Manifest } from '../../../protocols/format/manifest.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import { ignore } from '../../base/environment.ts'
import type { Disk, DiskFile } from '../../repo/disk.ts'
import { checksumsFor, encodeTrailer, MAGIC, ShareReader } from './share-file.ts'
import type { Share, ShareInfo, Upload } from './share-store.ts'

/** Data is flushed in steps of this size, so that a commit never waits for a whole share to reach the disk. */
const FLUSH_BYTES = 8 * 1024 * 1024
/** Full and short segments, of the data and of the index. */
const MAX_RUNS = 4

function addRun(runs: Run[], { rowBytes, segments }: Run): Run[] {
  const last = runs.at(-1)
  return last?.rowBytes === rowBytes
    ? runs.with(-1, { rowBytes, segments: last.segments + segments })
    : [...runs, { rowBytes, segments }]
}

export interface WriterHooks {
  /** Moves the finished file into place. */
  adopt: (manifest: Manifest, slot: number, bytes: number) => Promise<ShareInfo>
  /** Told of an error from the disk, and of how long the file had become. */
  onFailure: (error: unknown, bytes: number) => void
}

export class ShareWriter implements Upload {
  bytes = 0
  readonly #disk: Disk
  readonly #path: string
  readonly #file: DiskFile
  readonly #alpha: number
  readonly #salt: number
  readonly #hooks: WriterHooks
  #runs: Run[] = []
  #blocks = 0
  #flushedAt = 0
  #isAdopted = false
  #flushing: Promise<void> = Promise.resolve()

  static async create(disk: Disk, path: string, alpha: number, salt: number, hooks: WriterHooks): Promise<ShareWriter> {
    return new ShareWriter(disk, path, await disk.open(path, 'wx+', 0o600), alpha, salt, hooks)
  }

  private constructor(disk: Disk, path: string, file: DiskFile, alpha: number, salt: number, hooks: WriterHooks) {
    this.#disk = disk
    this.#path = path
    this.#file = file
    this.#alpha = alpha
    this.#salt = salt
    this.#hooks = hooks
  }

  async append(piece: Uint8Array): Promise<void> {
    const rowBytes = rowBytesIn(piece.length / this.#alpha)
    if (rowBytes === undefined) throw new Refusal('malformed')
    this.#runs = addRun(this.#runs, { rowBytes, segments: 1 })
    if (this.#runs.length > MAX_RUNS) throw new Refusal('malformed')
    const checksums = checksumsFor(splitRows(piece, this.#alpha), rowBytes, this.#salt, this.#blocks)
    this.#blocks += this.#alpha * blocksIn(rowBytes)
    await this.#write(this.bytes === 0 ? [MAGIC, piece, checksums] : [piece, checksums])
    if (this.bytes - this.#flushedAt < FLUSH_BYTES) return
    await this.#watched(this.#flushing)
    this.#flushedAt = this.bytes
    // Awaited again later: the system reports a failed write only once, so that error must not be lost.
    this.#flushing = this.#file.datasync()
    this.#flushing.catch(ignore)
  }

  view(layout: Layout): Share {
    this.#requireAllOf(layout)
    return new ShareReader(this.#file, layout, this.#salt, { onDamage: async () => {}, close: async () => {} })
  }

  async commit(manifest: Manifest, slot: number): Promise<ShareInfo> {
    this.#requireAllOf(new Layout(manifest.header.value.shape))
    await this.#write([encodeTrailer({ v: 1, slot, salt: this.#salt, manifest })])
    await this.#watched(this.#flushing)
    await this.#watched(this.#file.datasync())
    await this.#watched(this.#file.close())
    const info = await this.#watched(this.#hooks.adopt(manifest, slot, this.bytes))
    this.#isAdopted = true
    return info
  }

  async discard(): Promise<void> {
    if (this.#isAdopted) return
    await this.#file.close().catch(ignore)
    await this.#disk.rm(this.#path, { force: true })
  }

  #requireAllOf(layout: Layout): void {
    if (
      layout.code.spec.alpha !== this.#alpha ||
      JSON.stringify(layout.runs.reduce(addRun, [])) !== JSON.stringify(this.#runs)
    )
      throw new Refusal('malformed')
  }

  async #write(parts: Uint8Array[]): Promise<void> {
    const length = parts.reduce((sum, part) => sum + part.length, 0)
    const { bytesWritten } = await this.#watched(this.#file.writev(parts, this.bytes))
    if (bytesWritten === 0) throw new Refusal('no-space')
    this.bytes += bytesWritten
    // A short write gives no reason. The next one does: the disk is full, or the file is as long as it may be.
    if (bytesWritten < length) await this.#write([Buffer.concat(parts).subarray(bytesWritten)])
  }

  async #watched<T>(write: Promise<T>): Promise<T> {
    try {
      return await write
    } catch (error) {
      this.#hooks.onFailure(error, this.bytes)
      throw error
    }
  }
}
