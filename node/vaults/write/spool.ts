import { createHash } from 'node:crypto'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { WeftError } from '../../../protocols/errors.ts'
import { asBuffer } from '../../../protocols/format/bytes.ts'
import { sizeOf, type Mounts, type TreeEntry } from '../../../protocols/vault/tree.ts'
import type { Disk, DiskFile } from '../../repo/disk.ts'

const BATCH_CHARACTERS = 256 * 1024

type Row = [
  string,
  TreeEntry['type'],
  number,
  number | null,
  string | null,
  number | null,
  number | null,
  number | null,
  StoredSpan[],
  (TreeEntry['attributes'] | null)?,
  TreeEntry['stale']?
]
type StoredSpan = [size: number, key?: string, pack?: number, offset?: number, length?: number]

function entryOf([path, type, mode, mtimeMs, target, uid, gid, hardLink, spans, attributes, stale]: Row): TreeEntry {
  return {
    path,
    type,
    mode,
    mtimeMs,
    target: target ?? undefined,
    uid: uid ?? undefined,
    gid: gid ?? undefined,
    hardLink: hardLink ?? undefined,
    attributes: attributes ?? undefined,
    stale,
    spans: spans.map(([size, key, pack = 0, offset = 0, length = 0]) =>
      key === undefined ? { size } : { size, ref: { pack, offset, length, key: Buffer.from(key, 'base64') } }
    )
  }
}

/** The entries that a scan has found, kept in a file until it is known whether anything changed, and what to repack. */
export class Spool {
  size = 0
  files = 0
  /** By pack: the sealed bytes that the entries refer to. */
  readonly usage = new Map<number, number>()
  readonly #file: DiskFile
  readonly #digest = createHash('sha256')
  readonly #batches: Array<{ length: number; checksum: number }> = []
  #rows: string[] = []
  #characters = 0
  #mounts?: Mounts

  static async create({ folder, disk }: { folder: string; disk: Disk }): Promise<Spool> {
    const path = join(folder, 'spool')
    await disk.rm(path, { force: true })
    const file = await disk.open(path, 'wx+', 0o600)
    await disk.rm(path, { force: true })
    return new Spool(file)
  }

  private constructor(file: DiskFile) {
    this.#file = file
  }

  /** Equal for equal content, wherever its chunks lie. */
  get digest(): string {
    return this.#digest.copy().digest().subarray(0, 16).toString('hex')
  }

  /** For the top entry. They are known only once all the others have been added. */
  setMounts(mounts: Mounts): void {
    this.#mounts = mounts
    if (mounts.paths.length > 0) this.#digest.update(JSON.stringify(mounts))
  }

  async add(entry: TreeEntry): Promise<void> {
    const { path, type, mode, mtimeMs, target, uid, gid, hardLink, spans, attributes, stale } = entry
    const stored = spans.map(({ size, ref }): StoredSpan =>
      ref === undefined ? [size] : [size, asBuffer(ref.key).toString('base64'), ref.pack, ref.offset, ref.length]
    )
    const head = JSON.stringify([path, type, mode, mtimeMs, target, uid, gid, hardLink]).slice(0, -1)
    const extras = stale === undefined ? [attributes] : [attributes, stale]
    const tail = (attributes ?? stale) === undefined ? '' : `,${JSON.stringify(extras).slice(1, -1)}`
    this.#digest.update(`${head}${stored.map(([size, key]) => key ?? size).join()}${tail}\n`)
    for (const { ref } of spans)
      if (ref !== undefined) this.usage.set(ref.pack, (this.usage.get(ref.pack) ?? 0) + ref.length)
    this.size += sizeOf(spans)
    if (type === 'file') this.files++

    const row = `${head},${JSON.stringify(stored)}${tail}]`
    this.#rows.push(row)
    this.#characters += row.length
    if (this.#characters >= BATCH_CHARACTERS) await this.#flush()
  }

  async *entries(): AsyncGenerator<TreeEntry> {
    await this.#flush()
    let position = 0
    for (const { length, checksum } of this.#batches) {
      const { buffer } = await this.#file.read(Buffer.alloc(length), 0, length, position)
      if (crc32(buffer) !== checksum)
        throw new WeftError(
          'unreadable',
          'The disk that holds the repo gave back other bytes than were written. Check it.'
        )
      position += length
      const entries = (JSON.parse(buffer.toString()) as Row[]).map(entryOf)
      if (entries.at(0)?.path === '' && entries[0].type === 'folder') entries[0].mounts = this.#mounts
      yield* entries
    }
  }

  async close(): Promise<void> {
    await this.#file.close()
  }

  async #flush(): Promise<void> {
    const batch = Buffer.from(`[${this.#rows.join()}]`)
    this.#rows = []
    this.#characters = 0
    this.#batches.push({ length: batch.length, checksum: crc32(batch) })
    await this.#file.writeFile(batch)
  }
}
