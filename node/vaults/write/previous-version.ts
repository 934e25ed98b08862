import { messageOf } from '../../../protocols/errors.ts'
import { baseNameOf, comparePaths, isPlainName, parentOf } from '../../../protocols/format/entry.ts'
import type { TreeEntry } from '../../../protocols/vault/tree.ts'
import { childPath } from '../../files/system-path.ts'
import type { VersionReader } from '../read/version-reader.ts'
import type { VersionBuilder } from './version-builder.ts'

/** The version that a backup builds on, as a source of previous copies. What is lost of it does not fail the backup. */
export class PreviousVersion {
  readonly top: TreeEntry
  readonly at: number
  /** Whether some of its entries could not be listed. */
  hasGaps = false
  readonly #builder: VersionBuilder
  readonly #reader: VersionReader
  #entries?: AsyncGenerator<TreeEntry>
  #next?: IteratorResult<TreeEntry>

  constructor(builder: VersionBuilder, reader: VersionReader, at: number) {
    this.#builder = builder
    this.#reader = reader
    this.top = reader.version.top
    this.at = at
  }

  async find(path: string): Promise<TreeEntry | undefined> {
    return await this.#reader.tree.find(path).catch((error: unknown) => this.#noteGap(error))
  }

  beneath(folder: string): AsyncGenerator<TreeEntry> {
    return this.#listing(`${folder}/`, `${folder}/`)
  }

  /** Takes the next entry, unless it comes after `upTo`. The first call starts behind `after`. */
  async take(after: string, upTo: string | undefined): Promise<TreeEntry | undefined> {
    this.#entries ??= this.#listing('', `${after}\0`)
    const next = (this.#next ??= await this.#entries.next())
    if (next.done === true || (upTo !== undefined && comparePaths(next.value.path, upTo) > 0)) return undefined
    this.#next = undefined
    return next.value
  }

  /** The entry with the places that its chunks have for the new version. Nothing if a pack cannot be reused. */
  async reused(entry: TreeEntry): Promise<TreeEntry | undefined> {
    const whole = await this.#reader.tree.withAllSpans(entry).catch((error: unknown) => this.#noteGap(error))
    if (whole === undefined) return undefined
    const spans = whole.spans.map(({ size, ref }) => ({ size, ref: ref && this.#builder.refOf(ref.key) }))
    const isWhole = spans.every(({ ref }, i) => ref !== undefined || whole.spans[i].ref === undefined)
    return isWhole ? { ...whole, spans } : undefined
  }

  async *#listing(prefix: string, from: string): AsyncGenerator<TreeEntry> {
    try {
      for await (const entry of this.#reader.tree.withPrefix(prefix, from, gap => this.#noteGap(gap.error))) {
        // A version that was written over S3 can have paths that no file has.
        const name = baseNameOf(entry.path)
        if (isPlainName(name) && childPath(parentOf(entry.path), name) === entry.path) yield entry
      }
    } catch (error) {
      this.#noteGap(error)
    }
  }

  #noteGap(error: unknown): undefined {
    const { signal, log } = this.#builder.context
    signal.throwIfAborted()
    log.debug({ error: messageOf(error) }, 'a part of the last version cannot be listed')
    this.hasGaps = true
    return undefined
  }
}
