import { constants, type BigIntStats, type Stats } from 'node:fs'
import { access, lstat, open, readdir, readlink, realpath, stat, type FileHandle } from 'node:fs/promises'
import { basename, resolve } from 'node:path'
import pMap from 'p-map'
import { WeftError } from '../../protocols/errors.ts'
import { nameFromBytes, nameToBytes, quoted } from '../../protocols/format/names.ts'
import type { Cancellable, ContentEntry, Source } from '../contract/content.ts'
import { reasonOf } from './system-errors.ts'

const CHUNK_BYTES = 1024 * 1024

export interface FromPathOptions extends Cancellable {
  /** If given, what cannot be stored is left out and reported here. Otherwise it is an error. */
  onSkip?: (path: string, reason: string) => void
}

type Found = ContentEntry & { size: number, inode: number, sortKey: Uint8Array }

function locationOf (top: string, path: string): string {
  return path === '' ? top : `${top.replace(/\/+$/, '')}/${path}`
}

function unreadable (location: string, reason: string, advice: string = ''): WeftError {
  return new WeftError('unreadable', `Cannot store ${quoted(location)}: ${reason}.${advice}`)
}

function kindOf (stats: Stats): string {
  return stats.isSocket() ? 'a socket' : stats.isFIFO() ? 'a pipe' : 'a device'
}

/** The entry, and a folder's children. Links are never followed, except the one that the user named. */
async function inspect (top: string, path: string): Promise<{ found: Found, children: string[] }> {
  const location = nameToBytes(locationOf(top, path))
  const stats = await (path === '' ? stat(location) : lstat(location))
  const common = { path, mode: stats.mode & 0o7777, mtimeMs: Math.round(stats.mtimeMs), size: 0, inode: stats.ino, sortKey: nameToBytes(path) }
  if (stats.isSymbolicLink()) return { found: { ...common, type: 'symlink', target: nameFromBytes(await readlink(location, 'buffer')) }, children: [] }
  if (stats.isDirectory()) {
    const children = (await readdir(location, 'buffer')).map(name => path === '' ? nameFromBytes(name) : `${path}/${nameFromBytes(name)}`)
    return { found: { ...common, type: 'folder' }, children }
  }
  if (!stats.isFile()) throw new Error(`it is ${kindOf(stats)}${path === '' ? '; use `weft put -` to store a stream' : ''}`)
  await access(location, constants.R_OK)
  return { found: { ...common, type: 'file', size: stats.size }, children: [] }
}

async function walk (top: string, { onSkip, signal }: FromPathOptions): Promise<Found[]> {
  const all: Found[] = []
  for (let level = ['']; level.length > 0;) {
    level = (await pMap(level, async path => {
      try {
        const { found, children } = await inspect(top, path)
        all.push(found)
        return children
      } catch (error) {
        if (path === '') throw unreadable(top, reasonOf(error))
        if (onSkip === undefined) throw unreadable(locationOf(top, path), reasonOf(error), '\nNothing was stored. Move it away, or leave such entries out with --skip-unreadable.')
        onSkip(locationOf(top, path), reasonOf(error))
        return []
      }
    }, { concurrency: 16, signal })).flat()
  }
  return all.sort((a, b) => Buffer.compare(a.sortKey, b.sortKey))
}

function changed (location: string): WeftError {
  return new WeftError('file-changed', `${quoted(location)} changed while it was being read.\nNothing was stored. Try again when nothing is writing to it.`)
}

/** Whether a folder on the way to an entry has become a link. */
async function leadsThroughLink (top: string, path: string): Promise<boolean> {
  const real = async (location: string): Promise<string> => nameFromBytes(await realpath(nameToBytes(location), 'buffer'))
  return await Promise.all([real(top), real(locationOf(top, path))]).then(([realTop, found]) => found !== resolve(realTop, path), () => true)
}

async function * contentOf (file: FileHandle, before: BigIntStats, location: string): AsyncGenerator<Uint8Array> {
  for (let left = Number(before.size); left > 0;) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(Math.min(left, CHUNK_BYTES))).catch((error: unknown) => { throw unreadable(location, reasonOf(error)) })
    if (bytesRead === 0) throw changed(location)
    left -= bytesRead
    yield buffer.subarray(0, bytesRead)
  }
  const after = await file.stat({ bigint: true })
  // Files in /proc and the like say that they are empty, and are not.
  const hasMore = before.size === 0n && (await file.read(new Uint8Array(1))).bytesRead > 0
  if (hasMore || after.size !== before.size || after.mtimeNs !== before.mtimeNs || after.ctimeNs !== before.ctimeNs) throw changed(location)
}

/** A file or a tree on disk, to give to `put`. It is listed now, so that whatever cannot be stored is named before any upload. */
export async function fromPath (path: string, options: FromPathOptions = {}): Promise<Source> {
  const found = await walk(path, options)
  async function * entries (): AsyncGenerator<ContentEntry> {
    for (const { size: _size, sortKey: _sortKey, inode, ...entry } of found) {
      if (entry.type !== 'file') {
        yield entry
        continue
      }
      const location = locationOf(path, entry.path)
      // It may have been swapped for a link or a pipe since the listing.
      const flags = constants.O_RDONLY | constants.O_NONBLOCK | (entry.path === '' ? 0 : constants.O_NOFOLLOW)
      const file = await open(nameToBytes(location), flags).catch((error: unknown) => { throw unreadable(location, reasonOf(error)) })
      try {
        const stats = await file.stat({ bigint: true })
        if (!stats.isFile() || (Number(stats.ino) !== inode && await leadsThroughLink(path, entry.path))) throw changed(location)
        yield { ...entry, mtimeMs: Number((stats.mtimeNs + 500_000n) / 1_000_000n), content: contentOf(file, stats, location) }
      } finally {
        await file.close()
      }
    }
  }
  return { name: basename(resolve(path)) || 'root', size: found.reduce((sum, entry) => sum + entry.size, 0), repeatable: true, entries }
}
