import { WeftError } from '../../protocols/errors.ts'
import type { Gap, OnGap } from '../../protocols/format/gaps.ts'
import { quoted } from '../../protocols/format/names.ts'
import { concat } from '../base/byte-reader.ts'
import type {
  ContentEntry,
  Download,
  DownloadInfo,
  EntriesOptions,
  GetOptions,
  Progress,
  PutResult,
  ReadReport,
  Source,
  Transfer
} from './content.ts'

const DEFAULT_NAME = 'data'

/** Nothing says whom a lost folder let in, so its stand-in lets in only its owner. */
export const STAND_IN = { type: 'folder', mode: 0o700, mtimeMs: null, standIn: true } as const

/**
 * Thrown by a file's content to take the file back: `put` goes on with the next entry, and the bytes that it
 * has had belong to none. It is an error so that a reader who does not know of it keeps no half of a file.
 */
export class EntryWithdrawn extends WeftError {
  constructor(path: string) {
    super('file-changed', `${quoted(path)} could not be read to its end.`)
  }
}

async function* once<T>(item: T): AsyncGenerator<T> {
  yield item
}

/** Whatever `put` was given, as a source. */
export function asSource(content: Uint8Array | AsyncIterable<Uint8Array> | Source, name?: string): Source {
  const file = (chunks: AsyncIterable<Uint8Array>): AsyncIterable<ContentEntry> =>
    once({ path: '', type: 'file', mode: 0o644, mtimeMs: null, content: chunks })
  if (content instanceof Uint8Array)
    return { name: name ?? DEFAULT_NAME, size: content.length, repeatable: true, entries: () => file(once(content)) }
  if (typeof content === 'object' && content !== null) {
    if (Symbol.asyncIterator in content) return { name: name ?? DEFAULT_NAME, entries: () => file(content) }
    if (typeof content.entries === 'function' && typeof content.name === 'string') {
      return {
        name: name ?? content.name,
        size: content.size,
        repeatable: content.repeatable,
        entries: () => content.entries()
      }
    }
  }
  throw new WeftError(
    'usage',
    '`put` takes a Uint8Array, an async iterable of them, or a source such as `await fromPath(path)`.'
  )
}

/** The result of a `put`, with the warnings of what it was given. Only the caller's process knows those. */
export function withWarningsOf(content: Uint8Array | AsyncIterable<Uint8Array> | Source, result: PutResult): PutResult {
  if (!('warnings' in content) || typeof content.warnings !== 'function') return result
  return { ...result, warnings: [...content.warnings(), ...result.warnings] }
}

/** The same entries, reporting their content as it is taken. */
export async function* withProgress(
  entries: AsyncIterable<ContentEntry>,
  totalBytes: number | undefined,
  onProgress: Transfer['onProgress']
): AsyncGenerator<ContentEntry> {
  let bytes = 0
  async function* counted(content: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of content) {
      yield chunk
      onProgress?.({ bytes: (bytes += chunk.length), totalBytes })
    }
  }
  for await (const entry of entries)
    yield entry.content === undefined || onProgress === undefined
      ? entry
      : { ...entry, content: counted(entry.content) }
}

/** The entries alone. A gap goes to `onGap`, and without that it is a failure. */
export async function* withoutGaps(
  parts: AsyncIterable<ContentEntry | Gap>,
  onGap?: OnGap
): AsyncGenerator<ContentEntry> {
  for await (const part of parts) {
    if (!('error' in part)) yield part
    else if (onGap === undefined) throw part.error
    else onGap(part)
  }
}

/** The same entries, with every failure passed through `explain`. */
export async function* guarded(
  entries: AsyncIterable<ContentEntry | Gap>,
  explain: (error: unknown) => WeftError,
  signal?: AbortSignal
): AsyncGenerator<ContentEntry | Gap> {
  async function* guard<T>(items: AsyncIterable<T>): AsyncGenerator<T> {
    try {
      for await (const item of items) {
        // What was fetched ahead would otherwise go on coming.
        signal?.throwIfAborted()
        yield item
      }
    } catch (error) {
      throw explain(error)
    }
  }
  for await (const entry of guard(entries))
    yield 'error' in entry || entry.content === undefined ? entry : { ...entry, content: guard(entry.content) }
}

export interface DownloadParts {
  info: DownloadInfo
  entries: AsyncIterable<ContentEntry | Gap>
  report: () => ReadReport
  close: () => void
}

/** `again` asks for a reference with the same options as this download, and these. */
export function toDownload(
  { info, entries, report, close }: DownloadParts,
  onProgress: Transfer['onProgress'],
  again: (reference: string, options: GetOptions) => Promise<Download>
): Download {
  let taken = false
  let resumed: Download | undefined
  const latest = (): ReadReport => resumed ?? report()
  function closeAll(): void {
    close()
    resumed?.close()
  }
  async function* resume(skipBytes: number, onGap?: OnGap): AsyncGenerator<ContentEntry> {
    if (info.resumable !== true) throw new WeftError('usage', 'Only a version of a vault can be read from the middle.')
    close()
    const shifted = (progress: Progress): void => onProgress?.({ ...progress, bytes: skipBytes + progress.bytes })
    resumed = await again(`${info.id}/${info.path}`, { at: undefined, skipBytes, onProgress: shifted })
    yield* resumed.entries({ onGap })
  }
  async function* take({ skipBytes = 0, onGap }: EntriesOptions = {}): AsyncGenerator<ContentEntry> {
    if (taken) throw new WeftError('usage', 'A download can be read once. Call `get` again.')
    taken = true
    try {
      yield* skipBytes > 0 ? resume(skipBytes, onGap) : withProgress(withoutGaps(entries, onGap), info.size, onProgress)
    } finally {
      closeAll()
    }
  }
  async function* chunks(): AsyncGenerator<Uint8Array> {
    for await (const entry of take()) {
      if (entry.content === undefined)
        throw new WeftError(
          'is-folder',
          `${quoted(info.name)} is a ${info.type}, not a file. Name a file within it, or save it to a path.`
        )
      yield* entry.content
    }
  }
  return {
    ...info,
    get fetchedBytes() {
      return latest().fetchedBytes
    },
    get liars() {
      return latest().liars
    },
    get method() {
      return latest().method
    },
    get leftOut() {
      return latest().leftOut
    },
    get stale() {
      return latest().stale
    },
    entries: take,
    bytes: async () => await concat(chunks()),
    close: closeAll,
    [Symbol.asyncIterator]: chunks
  }
}
