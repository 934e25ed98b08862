import type { Stats } from 'node:fs'
import { chmod, link, lstat, mkdir, open, readdir, rename, rm, stat, utimes } from 'node:fs/promises'
import { randomUUID } from 'node:crypto'
import { basename, dirname } from 'node:path'
import { systemCode, WeftError } from '../../protocols/errors.ts'
import { nameFromBytes, nameToBytes, quoted } from '../../protocols/format/names.ts'
import { ignore } from '../base/environment.ts'
import type { Download } from '../contract/content.ts'
import { cannotWrite, PERMISSION_BITS, unpack, writeContent } from './unpack.ts'

/** These name an open file, whatever its kind, so they are written to and never replaced. */
const DESCRIPTOR = /^\/dev\/(stdout|stderr|fd\/\d+)$/

export interface SaveOptions {
  /** Replace files of the same names. Nothing else is ever removed. */
  force?: boolean
}

async function look (path: string, how: typeof lstat = lstat): Promise<Stats | undefined> {
  return await how(nameToBytes(path)).catch(() => undefined)
}

async function namesIn (folder: string): Promise<string[]> {
  return (await readdir(nameToBytes(folder), 'buffer')).map(nameFromBytes)
}

function exists (path: string): WeftError {
  return new WeftError('exists', `${quoted(path)} exists already.\nChoose another place with -o, or overwrite it with --force.`)
}

function storedName ({ name }: Download): string {
  if (name !== basename(name) || ['', '.', '..'].includes(name) || name.includes('\0')) {
    throw new WeftError('unwritable', `The stored name ${quoted(name)} cannot be a file's name. Choose one with -o.`)
  }
  return name
}

/** The renames that put `from` at `to`, merging folders. It fails before anything is touched if a file would replace a folder. */
async function movesFor (from: string, to: string, there: Stats | undefined): Promise<Array<[string, string]>> {
  if (there === undefined) return [[from, to]]
  if (there.isDirectory() !== (await lstat(nameToBytes(from))).isDirectory()) {
    if (there.isDirectory()) throw new WeftError('exists', `${quoted(to)} is a folder, and a file will not replace it. Move it away first.`)
    return [[from, to]]
  }
  if (!there.isDirectory()) return [[from, to]]
  const moves = []
  for (const name of await namesIn(from)) moves.push(await movesFor(`${from}/${name}`, `${to}/${name}`, await look(`${to}/${name}`)))
  return moves.flat()
}

async function move (from: string, to: string, force: boolean): Promise<void> {
  const [source, target] = [nameToBytes(from), nameToBytes(to)]
  if (force) {
    if (await look(to) !== undefined && (await lstat(source)).isDirectory()) await rm(target)
  } else {
    // A link fails if the name was taken meanwhile, where a rename would overwrite. Folders and some disks cannot be linked.
    const failure = await link(source, target).then(() => undefined, systemCode)
    if (failure === undefined) return
    if (await look(to) !== undefined) throw exists(to)
  }
  await rename(source, target)
}

async function saveInto (download: Download, target: string, there: Stats | undefined, force: boolean): Promise<void> {
  const merging = there?.isDirectory() === true && download.type === 'folder'
  if (there !== undefined && !force && !(merging && (await namesIn(target)).length === 0)) throw exists(target)
  const staging = `${merging ? target : dirname(target)}/.weft-${randomUUID().slice(0, 8)}.partial`
  await mkdir(nameToBytes(staging), 0o700)
  let folders
  try {
    folders = await unpack(download.entries(), `${staging}/content`, target)
    for (const [from, to] of await movesFor(`${staging}/content`, target, there)) await move(from, to, force)
  } finally {
    await rm(nameToBytes(staging), { recursive: true, force: true })
  }
  for (const { path, mode, mtimeMs } of folders.slice(merging ? 1 : 0).reverse()) {
    const location = nameToBytes(`${target}/${path}`)
    if (mtimeMs !== null) await utimes(location, new Date(mtimeMs), new Date(mtimeMs)).catch(ignore)
    await chmod(location, mode & PERMISSION_BITS).catch(ignore)
  }
}

/**
 * Writes a download to `path`, by default its stored name, and returns where it went. A file is put inside
 * `path` if that is a folder. Nothing appears under its final name until all of it has been read and verified.
 */
export async function saveTo (download: Download, path?: string, { force = false }: SaveOptions = {}): Promise<string> {
  let target = path?.replace(/(?<=.)\/+$/, '') ?? ''
  try {
    const named = path === undefined ? undefined : await look(target, stat)
    if (named !== undefined && (named.isCharacterDevice() || named.isFIFO() || DESCRIPTOR.test(target))) {
      const device = await open(nameToBytes(target), 'a')
      await writeContent(device, download).finally(async () => { await device.close() })
      return target
    }
    const inside = named?.isDirectory() === true && download.type !== 'folder'
    if (path?.endsWith('/') === true && !inside && download.type !== 'folder') {
      throw new WeftError('unwritable', `There is no folder ${quoted(path)}. Create it, or leave out the last slash to name a file.`)
    }
    if (path === undefined || inside) target = inside ? `${target}/${storedName(download)}` : storedName(download)
    await saveInto(download, target, named?.isDirectory() === true && !inside ? named : await look(target), force)
    return target
  } catch (error) {
    // A pipe's reader may stop listening at any time, and the caller decides whether that is a failure.
    throw systemCode(error) === 'EPIPE' ? error : cannotWrite(target, error)
  } finally {
    download.close()
  }
}
