import { Readable } from 'node:stream'
import ZipStream from 'zip-stream'
import { WeftError } from '../../../protocols/errors.ts'
import type { ContentEntry, Download } from '../../contract/content.ts'
import { ZipNames } from './zip-names.ts'

/** The archive's table of contents stays in memory until its end. */
const MAX_ZIP_ENTRIES = 200_000
const EARLIEST_MS = Date.UTC(1980, 0, 2)
const LATEST_MS = Date.UTC(2043, 11, 30)

async function addAll(zip: ZipStream, top: string, entries: AsyncIterable<ContentEntry>): Promise<void> {
  const names = new ZipNames(top)
  for await (const { path, type, mode, mtimeMs, content } of entries) {
    // An unpacker that follows a link can be led anywhere.
    if (type === 'symlink') continue
    const name = names.add(path, type === 'folder')
    if (names.size >= MAX_ZIP_ENTRIES) throw new WeftError('too-large', `A zip has at most ${MAX_ZIP_ENTRIES} entries.`)
    const date = new Date(Math.min(LATEST_MS, Math.max(EARLIEST_MS, mtimeMs ?? Date.now())))
    const safeMode = type === 'folder' ? 0o755 : (mode & 0o755) | 0o600
    await new Promise<void>((resolve, reject) => {
      const source = content && Readable.from(content, { objectMode: false }).on('error', reject)
      const data = { name, date, mode: safeMode, type: type === 'folder' ? 'directory' : 'file' } as const
      zip.entry(source, data, error => (error ? reject(error) : resolve()))
    })
  }
  zip.finalize()
}

/** A folder as a zip, made as it is sent. Nothing is compressed: most of what people share is so already. */
export function zipOf(download: Download): AsyncIterable<Uint8Array> {
  const zip = new ZipStream({ store: true, forceLocalTime: true })
  addAll(zip, download.name, download.entries()).catch((error: Error) => zip.destroy(error))
  return zip as AsyncIterable<Uint8Array>
}
