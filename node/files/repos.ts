// What a tree must not carry into an object: a repo has its member's keys and every content ID, unencrypted.
// The dashboard applies the same rules to a picked folder, in its own repos.ts.
import { constants } from 'node:fs'
import { open } from 'node:fs/promises'
import { basename, dirname } from 'node:path'
import { asBuffer } from '../../protocols/format/bytes.ts'
import { repoPaths } from '../repo/paths.ts'
import { look, namesIn, realLocation } from './look.ts'
import { locationOf, systemPath } from './system-path.ts'

const { root: _, ...PARTS } = repoPaths('.')
const PART_NAMES = Object.values(PARTS).map(path => basename(path))
const KEY_NAME = basename(PARTS.recoveryKey)
const IDENTITY_NAME = basename(PARTS.identity)
/** So many programs have a file of this name that it is no sign of a repo. */
const CONFIG_NAME = basename(PARTS.config)

const RECOVERY_KEY = /weftkey1[a-z0-9]{59}/i
const KEY_BYTES = 67
/** Room for a key as `key export` prints it, with a label. A larger file is a document of the user's. */
const MAX_KEY_FILE_BYTES = 256
const MAX_PART_BYTES = 64 * 1024

/** So that UTF-16 reads like ASCII. */
function withoutZeros(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('latin1').replaceAll('\0', '')
}

async function startOf(location: string, bytes: number): Promise<string> {
  const file = await open(systemPath(location), constants.O_RDONLY | constants.O_NONBLOCK)
  try {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(bytes))
    return withoutZeros(buffer.subarray(0, bytesRead))
  } finally {
    await file.close()
  }
}

function hasSizeOfKey(location: string, size: number): boolean {
  return size >= KEY_BYTES && size <= (basename(location) === KEY_NAME ? MAX_PART_BYTES : MAX_KEY_FILE_BYTES)
}

/** Whether a file is a recovery key, under its own name or another. */
export async function isKeyFile(location: string, size: number): Promise<boolean> {
  return hasSizeOfKey(location, size) && RECOVERY_KEY.test(await startOf(location, size))
}

/** The same, for a file that has been read. */
export function isKeyContent(location: string, content: Uint8Array): boolean {
  return hasSizeOfKey(location, content.length) && RECOVERY_KEY.test(withoutZeros(content))
}

/** A part that cannot be read says nothing here, and is dealt with like any other unreadable file. */
async function textOfPart(folder: string, name: string): Promise<string> {
  const location = locationOf(folder, name)
  if ((await look(location))?.isFile() !== true) return ''
  return await startOf(location, MAX_PART_BYTES).catch(() => '')
}

/** Also true of `db.damaged`, `identity.new` and the like. */
function isPartName(name: string): boolean {
  return PART_NAMES.some(part => name === part || name.startsWith(`${part}.`))
}

/** Whether a folder with these names is a repo, or a copy of part of one. A key among other files does not make one. */
export async function isRepo(folder: string, names: readonly string[]): Promise<boolean> {
  const hasKey = names.includes(KEY_NAME)
  if (names.includes(IDENTITY_NAME)) return hasKey || (await textOfPart(folder, IDENTITY_NAME)).includes('peerSeed')
  if (!hasKey || !RECOVERY_KEY.test(await textOfPart(folder, KEY_NAME))) return false
  const hasState = names.some(name => PART_NAMES.includes(name) && name !== KEY_NAME && name !== CONFIG_NAME)
  return hasState || names.every(isPartName)
}

/** The repo that `path` is a part of. What a user keeps in a repo's folder under other names is no part of it. */
export async function repoAround(path: string): Promise<string | undefined> {
  for (let inner = await realLocation(path); dirname(inner) !== inner; inner = dirname(inner)) {
    const folder = dirname(inner)
    if (isPartName(basename(inner)) && (await isRepo(folder, await namesIn(folder).catch(() => [])))) return folder
  }
  return undefined
}
