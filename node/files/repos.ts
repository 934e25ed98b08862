// What a tree must not carry into an object: a repo has its member's keys and every content ID, unencrypted.
// The dashboard applies the same rules to a picked folder, in its own repos.ts.
import { basename, dirname } from 'node:path'
import { asBuffer } from '../../protocols/format/bytes.ts'
import { fromPasted } from '../../protocols/format/pasted.ts'
import { partsOf, repoPaths } from '../repo/paths.ts'
import { SHARE_MARKER, SHARE_MARKER_START } from '../repo/share-marker.ts'
import { locationOf } from './system-path.ts'
import type { UserFiles } from './user-files.ts'

const PARTS = repoPaths('.')
const PART_NAMES = partsOf(PARTS).map(path => basename(path))
const KEY_NAME = basename(PARTS.recoveryKey)
const IDENTITY_NAME = basename(PARTS.identity)
/** So many programs have a file of this name that it is no sign of a repo. */
const CONFIG_NAME = basename(PARTS.config)
const MAX_PART_BYTES = 64 * 1024
const SHARE_FOLDER_PART = /^(WEFT-SHARES\.txt|RENEWED\.txt|incoming|more|[0-9a-f]{64}-[0-9a-f]{64}.+)$/

/** A larger file is a mailbox or a disk image, and going without it would be the greater harm. */
export const MAX_SEARCHED_BYTES = 1024 * 1024
/** Room for a key as `key export` prints it, with a label. A larger file is a document of the user's. */
const MAX_BARE_KEY_BYTES = 256
/** From its title to the last line of its contact, so with nothing that the user has added around it. */
const WHOLE_SHEET = /^WEFT RECOVERY SHEET\r?\n[^]{0,1024}\nweftcontact1(?:[a-z0-9]{60,72}\r?\n)*[a-z0-9]{0,72}\s*$/

/** An editor may have made the first letter of `weftkey1` a capital, or all of them. */
const KEY_SIGNS = ['key1', 'KEY1'].flatMap(sign => [Buffer.from(sign), Buffer.from([...sign].join('\0'))])
const KEY_BODY_CHARACTERS = 59
/** With room for UTF-16, line breaks and quoting. */
const KEY_BODY_BYTES = 512

function isKeyAt(bytes: Buffer, sign: Buffer, at: number): boolean {
  const lettersIn = (start: number, end: number): string =>
    bytes.toString('latin1', Math.max(0, start), end).replace(/[^a-z0-9]/gi, '')
  if (!/weft$/i.test(lettersIn(at - 8, at))) return false
  const body = lettersIn(at + sign.length, at + KEY_BODY_BYTES).slice(0, KEY_BODY_CHARACTERS)
  try {
    return fromPasted('key', `weftkey1${body}`).length > 0
  } catch {
    return false
  }
}

/** Whether a recovery key stands anywhere in some content. Its checksum tells one from an example. */
export function hasKey(content: Uint8Array): boolean {
  const bytes = asBuffer(content)
  return KEY_SIGNS.some(sign => {
    let at = bytes.indexOf(sign)
    while (at >= 0 && !isKeyAt(bytes, sign, at)) at = bytes.indexOf(sign, at + 1)
    return at >= 0
  })
}

/** Of content that has a key: whether it is only that or a recovery sheet, so that no work of the user's is left out with it. */
export function isOnlyKey(content: Uint8Array): boolean {
  return content.length <= MAX_BARE_KEY_BYTES || WHOLE_SHEET.test(asBuffer(content).toString('latin1'))
}

/** Also true of `db.damaged`, `identity.new` and the like. */
function isPartName(name: string): boolean {
  return PART_NAMES.some(part => name === part || name.startsWith(`${part}.`))
}

async function hasRepo(files: UserFiles, folder: string, names: readonly string[]): Promise<boolean> {
  // A part that cannot be read says nothing here, and is dealt with like any other unreadable file.
  const contentOf = async (name: string): Promise<Buffer> =>
    await files.startOf(locationOf(folder, name), MAX_PART_BYTES).then(
      ({ content }) => asBuffer(content),
      () => Buffer.alloc(0)
    )
  if (names.includes(IDENTITY_NAME)) {
    const identity = await contentOf(IDENTITY_NAME)
    // As CBOR has it: the field's name, and the head of its 32 bytes.
    if (identity.includes('\x68peerSeed\x58\x20')) return true
  }
  if (!names.includes(KEY_NAME) || !hasKey(await contentOf(KEY_NAME))) return false
  const isState = (name: string): boolean =>
    PART_NAMES.includes(name) && ![KEY_NAME, CONFIG_NAME, IDENTITY_NAME].includes(name)
  return names.some(isState) || names.every(isPartName)
}

/**
 * Those of a folder's names that are parts of a repo, or of a copy of one. Names alone make no repo, nor does a key among
 * other files, and what a user keeps beside one is no part of it.
 */
export async function repoPartsIn(files: UserFiles, folder: string, names: readonly string[]): Promise<string[]> {
  return (await hasRepo(files, folder, names)) ? names.filter(isPartName) : []
}

/** If a folder holds a peer's shares: the names of whatever else it has. */
export async function namesBesideShares(
  files: UserFiles,
  folder: string,
  names: readonly string[]
): Promise<string[] | undefined> {
  if (!names.includes(SHARE_MARKER)) return undefined
  const start = await files.startOf(locationOf(folder, SHARE_MARKER), SHARE_MARKER_START.length).catch(() => undefined)
  if (start === undefined || asBuffer(start.content).toString() !== SHARE_MARKER_START) return undefined
  return names.filter(name => !SHARE_FOLDER_PART.test(name))
}

/** The repo that `path` is a part of. */
export async function repoAround(files: UserFiles, path: string): Promise<string | undefined> {
  for (let inner = await files.realLocation(path); dirname(inner) !== inner; inner = dirname(inner)) {
    const folder = dirname(inner)
    if (isPartName(basename(inner)) && (await hasRepo(files, folder, await files.namesIn(folder).catch(() => []))))
      return folder
  }
  return undefined
}
